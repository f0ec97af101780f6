from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from glucoloop import Detection, Observation, Therapy
from glucoloop.controllers.adaptive import on_board
from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.dosing.personal import PersonalModels
from glucoloop.dosing.stack import ModelStage
from glucoloop.learning.response import prescribed_response
from glucoloop.predictors import Forecast
from glucoloop.sim.patients import select_patients

THERAPY = select_patients("adult#003")[0].therapy
BASAL_U = THERAPY.basal_u_per_h / 12


class Constant:
    """Always forecasts one value, and notes what it is shown."""

    horizon_min = 240

    def __init__(self, mgdl, normality=1.0, reach_mgdl=50.0):
        self.mgdl, self.normality, self.reach_mgdl = mgdl, normality, reach_mgdl

    def reset(self):
        pass

    def step(self, observation):
        SHOWN.append(observation)
        mgdl = np.full(48, float(self.mgdl))
        ends = {"lower_mgdl": mgdl - self.reach_mgdl, "upper_mgdl": mgdl + self.reach_mgdl}
        return Forecast(forecast_mgdl=mgdl, normality=self.normality, **ends)


SHOWN = []


def run(readings_mgdl, predictor=None, news=None, spoil=None, **options):
    """A row for each reading from noon on. `news` maps a step to fields of its observation."""
    therapy = Therapy.stack([THERAPY])
    stage = ModelStage(therapy, [PersonalModels(prescribed_response(THERAPY), predictor)])
    controller, rows = AdaptiveMPC(**options), []
    controller.reset(therapy)
    if spoil:
        spoil(controller)
    given_u = 0.0
    for step, cgm_mgdl in enumerate(readings_mgdl):
        signals = dict((news or {}).get(step, {}))
        time = datetime(2024, 1, 1, 12) + timedelta(minutes=5 * step)
        seen = Observation.batch(time, cgm_mgdl, last_basal_u=given_u, **signals)
        dose = controller.step(stage.step(seen))
        given_u = dose.basal_u_per_h[0] / 12 + dose.bolus_u[0]
        rows.append({"given_u": given_u} | {k: each[0] for k, each in dose.diagnostics.items()})
    return pd.DataFrame(rows)


def total_u(predictor, **options):
    return run([140] * 12, predictor, **options)["given_u"].sum()


def test_the_learned_forecast_moves_the_dose_unless_it_is_switched_off():
    assert total_u(Constant(200)) > total_u(Constant(140)) + 1 > total_u(Constant(80)) + 1
    assert total_u(Constant(200), use_forecast=False, use_normality=False) == total_u(None)
    assert total_u(Constant(2e3)) == pytest.approx(total_u(Constant(1e3)))


def test_the_forecast_sets_the_bolus_at_a_meal():
    def bolus_u(mgdl):
        return run([120] * 3, Constant(mgdl), {2: {"carbs_g": 60}})["given_u"][2]

    assert bolus_u(220) > bolus_u(100) + 1


def test_without_habits_a_foreseen_rise_is_ignored_and_a_foreseen_fall_is_not():
    assert total_u(Constant(300), use_habits=False) < total_u(Constant(300)) - 1
    assert total_u(Constant(80), use_habits=False) < total_u(None)


def test_a_wide_interval_holds_insulin_back():
    narrow, wide = Constant(170, reach_mgdl=10), Constant(170, reach_mgdl=100)
    assert total_u(wide) < total_u(narrow) - 0.3
    assert total_u(wide, use_margin=False) == total_u(narrow, use_margin=False)


@pytest.mark.parametrize(("forecast_mgdl", "direction"), [(80, 1), (260, -1)])
def test_an_unusual_moment_costs_trust_and_acts_by_the_direction_of_the_miss(
    forecast_mgdl, direction
):
    def last(normality, **options):
        predictor = Constant(forecast_mgdl, normality)
        return run([160] * 12, predictor, pressing_distrust=0.5, **options).iloc[-1]

    rows = pd.DataFrame([last(each) for each in (1.0, 0.1, 0.03, 0.0)])
    assert (np.diff(rows["trust"]) < 0).all()
    kept = rows["trust"].iloc[-1] / rows["trust"].iloc[0]
    assert kept == pytest.approx(0.5 if direction > 0 else 0, abs=0.1)
    assert (direction * np.diff(rows["aggressiveness"]) > 0).all()
    assert (np.sign(np.diff(rows["target_mgdl"])) == (direction < 0)).all()
    assert last(0.0, use_normality=False)["given_u"] == last(1.0, use_normality=False)["given_u"]


def test_pressing_lowers_the_target_if_asked_to():
    def target_mgdl(**options):
        return run([160] * 12, Constant(80, normality=0.0), **options)["target_mgdl"].iloc[-1]

    assert target_mgdl(press_mgdl=20) == pytest.approx(target_mgdl() - 20, abs=2)


def test_a_normality_that_is_always_low_loses_its_say():
    meals = {step: {"carbs_g": 1} for step in range(0, 6 * 288, 96)}
    rows = run(
        [160] * 6 * 288, Constant(80, normality=0.0), meals, use_forecast=False, pressure_gain=1
    )
    pressure = np.log(rows["aggressiveness"])
    assert pressure[12] > 0.9
    assert 0 < pressure.iloc[-1] < 0.1


def test_a_predictor_that_keeps_missing_loses_its_say():
    trust = run([130] * 200, Constant(250), use_normality=False, on_board_limit_pct=0)["trust"]
    assert trust[0] == 1
    assert trust[150] < 0.4


def test_time_near_a_low_raises_the_target():
    start_mgdl, end_mgdl = run([75] * 72)["target_mgdl"].iloc[[0, -1]]
    assert end_mgdl > start_mgdl + 5


def test_the_predictor_is_shown_usual_therapy():
    SHOWN.clear()
    rows = run([250] * 36, Constant(200))
    assert rows["given_u"].sum() > 36 * BASAL_U + 1
    assert {each.last_basal_u for each in SHOWN} == {BASAL_U}
    assert SHOWN[0].cgm_mgdl == 250
    assert SHOWN[-1].cgm_mgdl > 265


def test_a_failed_set_does_not_block_corrections_nor_pile_up_insulin():
    extra_u = run([400] * 144, on_board_limit_pct=30)["given_u"] - BASAL_U
    by_two_hours_u = extra_u.to_numpy().reshape(-1, 24).sum(axis=1)
    assert by_two_hours_u[2:].min() > 0.02 * THERAPY.total_daily_u
    # If the set is changed at any moment, no more than this is about to act.
    assert extra_u.rolling(48).sum().max() < 0.3 * THERAPY.total_daily_u


def test_insulin_is_written_off_only_while_a_great_high_does_not_fall():
    def left_u(readings_mgdl):
        amounts = np.zeros(1, on_board.ON_BOARD).view(np.recarray)[0]
        for step, mgdl in enumerate(readings_mgdl):
            on_board.follow(amounts, 10.0 * (step == 0), float(mgdl))
        return on_board.amount_u(amounts)

    # Two equal lags of T leave (1 + t/T) exp(-t/T), here at 4 hours.
    assert left_u([200] * 48) == pytest.approx(10 * (1 + 4 / 3) * np.exp(-4 / 3), rel=0.02)
    assert left_u(np.linspace(600, 260, 48)) == left_u([200] * 48)
    assert left_u([350] * 48) < 0.6 * left_u([200] * 48)


def test_exercise_raises_the_target_and_forbids_extra_insulin():
    bout = {0: {"exercise_min": 60}}
    rest, active = run([150] * 60), run([150] * 60, news=bout)
    raised_mgdl = active["target_mgdl"] - rest["target_mgdl"]
    assert raised_mgdl[11] > raised_mgdl[30] > raised_mgdl[59] == 0
    assert active["given_u"][:12].max() <= BASAL_U + 1e-9 < rest["given_u"][:12].mean()
    assert run([150] * 60, news=bout, use_exercise_evidence=False).equals(rest)


def test_a_detected_meal_gets_a_cautious_dose_unless_there_is_exercise():
    def given_u(alarm, exercise_min, **options):
        detection = Detection(meal_alarm=np.array([alarm]), meal_g=np.array([60.0]))
        last = {"detection": detection, "exercise_min": exercise_min}
        return run([130] * 12, news={11: last}, **options)["given_u"][11]

    assert 0.1 < given_u(True, 0) - given_u(False, 0) < 60 / THERAPY.carb_ratio_g_per_u
    assert given_u(True, 5) == given_u(False, 5)
    assert given_u(True, 0, use_meal_evidence=False) == given_u(False, 0)


def test_a_spike_in_the_readings_gets_no_insulin():
    rows = run([115] * 24 + [190] + [115] * 3)
    assert rows["given_u"][24:].max() <= BASAL_U + 1e-9


def test_hours_without_cgm_fall_back_on_usual_therapy():
    rows = run([250] * 6 + [np.nan] * 48 + [250] * 12, news={50: {"carbs_g": 45}})
    assert list(rows["fallback"].eq("no_cgm")) == [False] * 6 + [True] * 48 + [False] * 12
    assert rows["given_u"][6:30].max() <= BASAL_U + 1e-9
    expected_u = BASAL_U + 45 / THERAPY.carb_ratio_g_per_u * (rows.index[30:54] == 50)
    np.testing.assert_allclose(rows["given_u"][30:54], expected_u)


def test_without_a_forecast_it_rests_on_the_observer_and_says_so():
    meal = {2: {"carbs_g": 45}}
    rows = run([140] * 12, Constant(np.nan, np.nan), meal)
    assert rows["given_u"].equals(run([140] * 12, news=meal)["given_u"])
    assert list(rows["fallback"].eq("no_forecast")) == [False] * 2 + [True] * 10


def test_a_failed_solve_gives_the_basal_rate_or_none_when_low():
    def spoil(controller):
        controller._patients["planner"]["response"] = np.nan

    rows = run([200, 200, 65], spoil=spoil)
    assert set(rows["fallback"]) == {"failed_solve"}
    np.testing.assert_allclose(rows["given_u"], [BASAL_U, BASAL_U, 0], atol=1e-12)
