import numpy as np
import pytest

from glucoloop.controllers.adaptive import observer
from glucoloop.controllers.adaptive.options import AdaptiveMPCOptions
from glucoloop.controllers.options import packed
from glucoloop.dosing.compensation import compensated_record
from glucoloop.learning.response import (
    fit_response,
    prescribed_response,
)
from glucoloop.scenarios import preset
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.patients import select_patients
from glucoloop.trials.run_in import Person, PlannedRunIn, RunIn

PATIENTS = select_patients(["adult#004", "adult#008", "adolescent#001", "child#007"])


@pytest.fixture(scope="module")
def run_ins():
    usual = RunIn(days=60, seed=7, scenario="montaser-train")
    people = [Person(each, each.therapy) for each in PATIENTS]
    return PlannedRunIn(usual, None, usual, [], None).records(people)


def true_peak_mgdl_per_u(patient, carbs_g=50):
    """The most that an extra unit lowers glucose, from the simulator itself."""
    scenario = preset("nominal", meals=[{"time": "00:00", "carbs_g": carbs_g}] if carbs_g else [])
    cohort, therapy = Cohort.started(scenario, [(patient, 0)] * 2, 1), patient.therapy
    boluses_u, falls_mgdl = cohort.now["carbs_g"] / therapy.carb_ratio_g_per_u + [0, 0.3], []
    for step in range(100):
        cohort.step(np.full(2, therapy.basal_u_per_h), boluses_u * (step == 0))
        falls_mgdl.append(-np.diff(cohort.now["cgm_mgdl"])[0] / 0.3)
    return max(falls_mgdl)


@pytest.mark.parametrize("patient", PATIENTS[:3], ids=lambda each: each.name)
def test_a_run_in_shows_the_patients_own_sensitivity(patient, run_ins):
    response = fit_response(run_ins[patient.name], patient.therapy)
    peak_mgdl = -response.insulin_effect_mgdl(np.eye(150)[0]).min()
    assert peak_mgdl == pytest.approx(true_peak_mgdl_per_u(patient), rel=0.25)


def test_a_sensitivity_that_depends_on_meals_is_fitted_between_its_two_values(run_ins):
    child = PATIENTS[3]
    response = fit_response(run_ins[child.name], child.therapy)
    peak_mgdl = -response.insulin_effect_mgdl(np.eye(150)[0]).min()
    assert true_peak_mgdl_per_u(child) < peak_mgdl < true_peak_mgdl_per_u(child, carbs_g=0)


def test_compensation_takes_out_most_of_what_the_varied_doses_did(run_ins):
    patient = PATIENTS[0]
    record, therapy = run_ins[patient.name], patient.therapy
    scenario = preset("montaser-train", stream="run-in")
    cohort, usual_mgdl = Cohort.started(scenario, [(patient, 0)], 7), []
    for _ in range(len(record)):
        usual_mgdl.append(cohort.now["cgm_mgdl"][0])
        bolus_u = cohort.now["carbs_g"] / therapy.carb_ratio_g_per_u
        cohort.step(np.array([therapy.basal_u_per_h]), bolus_u)
    compensated = compensated_record(record, therapy, fit_response(record, therapy))
    before, after = (
        (each["cgm_mgdl"] - usual_mgdl).abs().median() for each in (record, compensated)
    )
    assert after < 0.5 * before


def test_insulin_that_only_follows_carbs_leaves_the_prescribed_sensitivity(run_ins):
    patient = PATIENTS[1]
    prescribed = prescribed_response(patient.therapy)
    usual = compensated_record(run_ins[patient.name], patient.therapy, prescribed)
    assert fit_response(usual, patient.therapy)[:3] == pytest.approx(prescribed[:3], rel=1e-3)


def test_readings_at_the_sensors_ceiling_do_not_hide_insulins_effect(run_ins):
    record, therapy = run_ins[PATIENTS[0].name], PATIENTS[0].therapy
    stuck = record.assign(cgm_mgdl=record["cgm_mgdl"].mask(record["time"].dt.day % 10 < 5, 400.0))
    whole, half = (fit_response(each, therapy).insulin_mgdl_per_u for each in (record, stuck))
    assert half == pytest.approx(whole, rel=0.15)


def test_the_compiled_model_is_the_fitted_one():
    response = prescribed_response(PATIENTS[0].therapy)
    model = np.array([observer.new_model(response)], observer.MODEL)[0]
    (outlook,), (estimate,) = np.zeros(1, observer.OUTLOOK), np.zeros(1, observer.OBSERVER)
    observer.fill_outlook(outlook, model)
    effect_mgdl = [
        observer.forecast_effect(estimate["insulin"], outlook, 1.0, ahead) for ahead in range(1, 73)
    ]
    np.testing.assert_allclose(effect_mgdl, response.insulin_effect_mgdl(np.eye(73)[0])[1:])


def test_the_forecast_is_what_stepping_the_observer_comes_to():
    response, rng = prescribed_response(PATIENTS[0].therapy), np.random.default_rng(0)
    model = np.array([observer.new_model(response)], observer.MODEL)[0]
    (outlook,), (estimate,) = np.zeros(1, observer.OUTLOOK), np.zeros(1, observer.OBSERVER)
    observer.fill_outlook(outlook, model)
    estimate["state"], estimate["insulin"]["lags_u"] = rng.uniform(1, 9, 9), rng.random(3)
    forecasts_mgdl = [observer.forecast(estimate, outlook, ahead) for ahead in range(1, 73)]
    for forecast_mgdl in forecasts_mgdl:
        observer.advance(estimate, model, packed(AdaptiveMPCOptions())[0], 0.0, 0.0)
        assert forecast_mgdl == pytest.approx(estimate["state"][observer.GLUCOSE])
