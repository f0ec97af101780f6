import logging
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import glucoloop
from glucoloop import InputError, Observation, Therapy
from glucoloop.controllers import loop

THERAPY = Therapy(
    patient="someone",
    basal_u_per_h=1.0,
    carb_ratio_g_per_u=10.0,
    correction_mgdl_per_u=50.0,
    total_daily_u=45.0,
    weight_kg=70.0,
)
GAP = np.nan


def decisions(readings_mgdl, meals_g=None, therapy=THERAPY, **options):
    """A row for each step. The pump delivers the scheduled basal, whatever it is told."""
    controller, rows = loop.Loop(**options), []
    controller.reset(Therapy.stack([therapy]))
    for step, cgm_mgdl in enumerate(readings_mgdl):
        observation = Observation.batch(
            datetime(2024, 1, 1) + timedelta(minutes=5 * step),
            cgm_mgdl,
            carbs_g=(meals_g or {}).get(step, 0),
            last_basal_u=(step > 0) * options.get("basal_pct", 100) / 1200,
        )
        dose = controller.step(observation)
        found = {"rate": dose.basal_u_per_h, "bolus_u": dose.bolus_u, **dose.diagnostics}
        rows.append({name: values[0] for name, values in found.items()})
    return pd.DataFrame(rows)


def last(*arguments, **options):
    return decisions(*arguments, **options).iloc[-1]


@pytest.mark.parametrize(
    ("mgdl", "options", "reason", "rate", "bolus_u"),
    [
        (110, {}, "in_range", 1, 0),
        (110, {"basal_pct": 150}, "in_range", 1.5, 0),
        (157.5, {}, "above_range", 3, 0),  # one unit to the middle of the range, in half an hour
        (157.5, {"correction_factor_pct": 200}, "above_range", 2, 0),
        (157.5, {"sensitivity_source": "1800-rule"}, "above_range", 3.5, 0),
        (157.5, {"range_shift_mgdl": 25}, "above_range", 2, 0),
        (157.5, {"range_low_mgdl": 150, "range_high_mgdl": 160}, "in_range", 1, 0),
        (157.5, {"strategy": "automatic-bolus"}, "above_range", 1, 0.4),
        (357.5, {}, "above_range", 4, 0),
        (357.5, {"max_rate_times_basal": 2}, "above_range", 2, 0),
        (357.5, {"max_bolus_carbs_g": 5}, "above_range", 3, 0),  # twice 0.5 U may be on board
        (357.5, {"max_bolus_carbs_g": 5, "strategy": "automatic-bolus"}, "above_range", 1, 0.2),
        (90, {}, "below_range", 0, 0),
        (79, {}, "suspend", 0, 0),
        (79, {"suspend_threshold_mgdl": 70}, "below_range", 0, 0),
    ],
)
def test_the_dose_at_a_steady_glucose(mgdl, options, reason, rate, bolus_u):
    found = last([mgdl], **options)
    assert (found.reason, found.rate, found.bolus_u) == (reason, approx(rate), approx(bolus_u))
    assert (found.eventual_mgdl, found.insulin_on_board_u, found.cob_g) == approx((mgdl, 0, 0))


def test_a_steady_rise_goes_on_by_momentum_and_retrospective_correction():
    # Seven discrepancies of 2 are 14. Momentum replaces all of its first step and half its second.
    first, second = 14 / 6, 14 / 6 * 10 / 11
    expected_mgdl = 140 + 14 + (2 - first) + (2 - second) / 2
    assert last(range(100, 141, 2)).eventual_mgdl == approx(expected_mgdl)


def test_integral_correction_is_the_standard_one_at_first_and_nearly_twice_it_in_the_end():
    assert last([100, 110], integral_correction=True).eventual_mgdl == approx(120)
    gain = np.expm1(5 / 60)
    total = 7 * (1 - gain + gain * np.exp(-np.arange(37) / 12).sum())  # of 3 hours of sums
    first = total / 3 / 6  # spread over 180 minutes, and not 60
    expected_mgdl = 160 + total + (1 - first) + (1 - first * 34 / 35) / 2
    assert 1.9 < total / 7 < 2
    assert last(range(100, 161), integral_correction=True).eventual_mgdl == approx(expected_mgdl)


def test_a_jump_of_the_sensor_is_not_carried_on():
    assert last([100, 100, 100, 141, 142]).eventual_mgdl == approx(142)


def test_a_meal_is_bolused_as_recommended():
    slow = {"absorption_time_min": 480}
    assert last([107.5], {0: 50}, absorption_time_min=60).bolus_u == approx(5)
    assert last([157.5], {0: 50}, absorption_time_min=60).bolus_u == approx(6)
    assert 1 < last([107.5], {0: 50}, **slow).bolus_u < 3  # all at once would cause a low
    assert last([107.5], {0: 50}, **slow).reason == "hold"
    assert last([75], {0: 50}).bolus_u == 0


def test_a_meal_is_bolused_by_the_carb_ratio_if_asked_or_without_a_reading():
    assert last([GAP], {0: 50}).bolus_u == 5
    assert last([GAP], {0: 150}, meal_bolus_pct=150).bolus_u == 10
    found = last([75], {0: 50}, meal_bolus="carb-ratio", meal_bolus_pct=80, carb_ratio_pct=200)
    assert (found.bolus_u, found.insulin_on_board_u, found.cob_g) == approx((2, 2, 50))


def test_carbs_on_board_follow_the_rise_and_never_lag_the_slowest_absorption():
    assert last([100, 110, 120, 130, 140], {0: 50}).cob_g == approx(50 - 40 / 5)
    unseen_g = decisions([100] * 60, {0: 50}).cob_g
    assert unseen_g.is_monotonic_decreasing
    assert unseen_g[30] == approx(50 - 50 * (1 - 2 / 1.35 * 0.5**2))  # half of 280 minutes
    assert unseen_g[58] == approx(0)


def test_in_a_gap_the_last_temp_basal_runs_out_and_the_schedule_resumes():
    found = decisions([60, *[GAP] * 9, 60])
    assert list(found.rate) == [0] * 8 + [1, 1, 0]  # the last decision is on a reading 10 min old
    assert list(found.reason) == ["suspend"] * 3 + ["no_cgm"] * 7 + ["suspend"]
    assert list(found.fallback.notna()) == list(found.eventual_mgdl.isna())


def test_each_guardrail_warns_once(caplog, monkeypatch):
    monkeypatch.setattr(loop, "_warned_of", set())
    with caplog.at_level(logging.WARNING):
        last([100])
        for mgdl_per_u in (8, 9):
            last([100] * 3, therapy=replace(THERAPY, correction_mgdl_per_u=mgdl_per_u))
        last([100], suspend_threshold_mgdl=105)
    sensitivity, threshold = caplog.messages
    assert "sensitivity of someone is 8 mg/dL/U, and Loop's guardrails allow 10 to" in sensitivity
    assert "suspend threshold of someone is 105 mg/dL" in threshold


def test_a_range_in_the_wrong_order_is_refused():
    with pytest.raises(InputError, match=r"range_low_mgdl: is above range_high_mgdl \(115\)"):
        loop.Loop(range_low_mgdl=120)


def test_it_beats_open_loop_therapy_through_faults_and_gives_its_reasons(simulate):
    record = simulate("faults", days=4, controller=loop.Loop)
    in_range_pct = [
        glucoloop.metrics(each, "true_glucose_mgdl")["tir_pct"].mean()
        for each in (record, simulate("faults", days=4))
    ]
    assert in_range_pct[0] > in_range_pct[1] + 3
    assert record["reason"].nunique() == 6
    assert record[["insulin_on_board_u", "cob_g"]].notna().all(axis=None)
    assert (record.loc[record["reason"] == "suspend", "basal_u"] == 0).all()
