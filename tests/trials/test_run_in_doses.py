from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glucoloop import Arm, Therapy, Trial, run_trial
from glucoloop.scenarios import preset
from glucoloop.sim.patients import select_patients
from glucoloop.trials.run_in import Person, PlannedRunIn, RunIn
from glucoloop.trials.run_in_doses import titrated_basal_u_per_h

PATIENTS = select_patients(["adult#001", "adult#006", "adolescent#001", "child#004"])


def records(scale, patients=PATIENTS, scenario="free-living"):
    usual = RunIn(days=14, scenario=scenario)
    people = [
        Person(each, replace(each.therapy, basal_u_per_h=scale * each.therapy.basal_u_per_h))
        for each in patients
    ]
    return PlannedRunIn(usual, None, usual, [], None).records(people)


@pytest.mark.parametrize("scale", [0.3, 0.6, 1.0, 1.6])
def test_the_run_in_is_lived_in_range_whatever_the_prescribed_basal_rate(scale):
    for record in records(scale).values():
        assert 95 < record["cgm_mgdl"].median() < 180
        assert record["cgm_mgdl"].ge(400).mean() < 0.1  # the child gets there after large meals


def test_a_fair_basal_rate_is_left_alone():
    therapy = Therapy.stack([each.therapy for each in PATIENTS[:1]])
    titrated_u_per_h = titrated_basal_u_per_h(PATIENTS[:1], therapy, preset("nominal"), 1)
    assert titrated_u_per_h == therapy.basal_u_per_h


def test_the_basal_rate_is_halved_or_raised_by_half_for_two_hours_at_a_time():
    patient = PATIENTS[0]
    basal_u = records(1.0, [patient], "nominal")[patient.name]["basal_u"].to_numpy()
    shares = basal_u.reshape(-1, 24).sum(axis=1) / (2 * patient.therapy.basal_u_per_h)
    np.testing.assert_allclose(np.abs(shares - 1), 0.5, atol=0.03)
    assert shares.mean() == pytest.approx(1, abs=0.1)


def test_a_run_in_does_not_depend_on_who_shares_it():
    name = PATIENTS[2].name
    alone, together = records(0.6, PATIENTS[2:3])[name], records(0.6)[name]
    pd.testing.assert_frame_equal(*(e.reset_index(drop=True) for e in (alone, together)))


def test_models_serve_one_whose_prescription_holds_the_cgm_at_its_ceiling():
    arms = [
        Arm("basal-bolus", options={"correct_at_meals": False}),
        Arm("adaptive-mpc", predictor="default"),
    ]
    trial = Trial(days=14, seed=11, patients="adult#s11-000017", scenario="real-life", arms=arms)
    results = run_trial(trial, workers=1)
    prescribed, adaptive = (rows for _, rows in results.traces().groupby("arm", sort=False))
    assert prescribed["cgm_mgdl"].median() > 350
    assert adaptive["normality"].lt(0.2).mean() < 0.25
    assert results.summary["tir_pct"][1] > 80
    assert results.summary["below_54_pct"][1] < 1
