from datetime import datetime

import pytest

from glucoloop import Observation, Therapy, metrics
from glucoloop.controllers import BasalBolus
from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.scenarios import preset
from glucoloop.sim.patients import select_patients
from glucoloop.trials.loop import simulate


def outcomes(controller, scenario, patients):
    record = simulate(CONTROLLERS.load(controller), preset(scenario), patients, days=14, seed=2)
    return metrics(record, "true_glucose_mgdl")


@pytest.mark.parametrize("controller", ["pid", "zone-mpc"])
@pytest.mark.parametrize("scenario", ["montaser-normal", "montaser-abnormal"])
def test_closed_loops_are_safe_in_every_age_group(controller, scenario):
    table = outcomes(controller, scenario, "all")
    assert table.groupby(table["patient"].str[:-4])["below_54_pct"].mean().max() < 1
    assert 20 < table["min_mgdl"].min() < table["max_mgdl"].max() < 600


@pytest.mark.parametrize(("scenario", "tir_pct"), [("montaser-normal", 88), ("unannounced", 70)])
def test_zone_mpc_keeps_adults_in_range(scenario, tir_pct):
    table = outcomes("zone-mpc", scenario, "adults")
    assert table["tir_pct"].mean() >= tir_pct
    assert table["below_70_pct"].mean() <= 1.5


def test_basal_bolus_corrects_at_meals_above_150_only():
    (patient,) = select_patients("adult#001")
    controller = BasalBolus()
    controller.reset(Therapy.stack([patient.therapy] * 3))
    dose = controller.step(Observation.batch(datetime.min, [150, 200, 200], carbs_g=[50, 50, 0]))
    assert list(dose.bolus_u) == pytest.approx([5, 5 + 60 / 8.7731066, 0])
