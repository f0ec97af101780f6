from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from glucoloop import Detection, Observation, Therapy
from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.controllers.adaptive.coupling import extra_margin_mgdl, weigh_normality
from glucoloop.dosing.personal import PersonalModels
from glucoloop.dosing.stack import ModelStage
from glucoloop.learning.response import prescribed_response
from glucoloop.predictors import Forecast
from glucoloop.sim.patients import select_patients

THERAPY = select_patients("adult#003")[0].therapy
BASAL_U = THERAPY.basal_u_per_h / 12


class Constant:
    """Always forecasts one value, and notes what it is shown."""

    horizon_min = 60

    def __init__(self, mgdl, normality=1.0):
        self.mgdl, self.normality = mgdl, normality

    def reset(self):
        pass

    def step(self, observation):
        SHOWN.append(observation)
        return Forecast(forecast_mgdl=[self.mgdl] * 12, normality=self.normality)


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


def test_trust_falls_smoothly_with_normality_and_aggressiveness_follows_the_direction():
    normality = np.linspace(0, 1, 101)
    rising, falling = (
        np.array([weigh_normality(each, 1.0, surprise, 300.0, 1.0) for each in normality])
        for surprise in (2.0, -2.0)
    )
    assert rising[0, 0] == 0
    assert 0 < np.diff(rising[:, 0]).min() < np.diff(rising[:, 0]).max() < 0.1
    assert (np.diff(rising[:, 1]) < 0).all()
    assert (np.diff(falling[:, 1]) > 0).all()
    assert falling[-1, 1] < 1 < rising[-1, 1]
    assert weigh_normality(0.0, 1.0, 2.0, 300.0, 0.0) == (0, 1, 0)


def test_a_blurred_or_wide_forecast_widens_the_margin():
    assert extra_margin_mgdl(0.2, np.nan) > extra_margin_mgdl(1.0, np.nan) == 0
    assert extra_margin_mgdl(np.nan, 50.0) > extra_margin_mgdl(np.nan, 10.0) > 0


def test_the_learned_forecast_moves_the_dose_unless_it_is_abnormal_or_switched_off():
    def total_u(mgdl, normality=1.0, **options):
        return run([125] * 12, Constant(mgdl, normality), **options)["given_u"].sum()

    assert total_u(170) > total_u(80) + 0.2
    assert total_u(170, normality=0.0) == total_u(80, normality=0.0)
    assert total_u(170, use_forecast=False) == total_u(80, use_forecast=False)
    assert total_u(170, 0.0, use_normality=False) == total_u(170, use_normality=False)
    assert total_u(2e3) == total_u(1e3)


def test_the_predictor_is_shown_usual_therapy():
    SHOWN.clear()
    rows = run([250] * 36, Constant(200))
    assert rows["given_u"].sum() > 36 * BASAL_U + 1
    assert {each.last_basal_u for each in SHOWN} == {BASAL_U}
    assert SHOWN[0].cgm_mgdl == 250
    assert SHOWN[-1].cgm_mgdl > 265


def test_insulin_on_board_limits_the_answer_to_a_stuck_high():
    rows = run([400] * 72)
    assert (rows["binding_limit"] == "insulin_on_board").mean() > 0.5
    assert rows["given_u"].sum() - 72 * BASAL_U < 0.4 * THERAPY.total_daily_u


def test_exercise_raises_the_target_and_cuts_insulin_for_hours():
    bout = {0: {"exercise_min": 60}}
    rest, active = run([150] * 60), run([150] * 60, news=bout)
    raised_mgdl = active["target_mgdl"] - rest["target_mgdl"]
    assert raised_mgdl[11] > raised_mgdl[30] > raised_mgdl[59] == 0
    assert active["given_u"][:12].sum() < min(12 * BASAL_U, rest["given_u"][:12].sum())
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
