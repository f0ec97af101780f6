from datetime import datetime, timedelta

import numpy as np
import pytest

from glucoloop import InputError, Observation, Therapy
from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.sim.patients import select_patients

THERAPY = select_patients("adult#003")[0].therapy
MEAL_U = 60 / THERAPY.carb_ratio_g_per_u

# The hour of the start, the readings, and the carbs at the last of them.
HIGH = (12, [200] * 12, 0)
HIGH_NIGHT = (1, [200] * 12, 0)
VERY_HIGH = (12, [400] * 36, 0)
ABOVE_ZONE = (12, [145] * 12, 0)
ABOVE_ZONE_NIGHT = (1, [145] * 12, 0)
LOWISH = (12, [105] * 24, 0)
LOWISH_NIGHT = (1, [105] * 24, 0)
LOW = (12, [74] * 2, 0)
RISE = (12, range(140, 180, 5), 0)
RISE_NIGHT = (1, range(140, 180, 5), 0)
MEAL = (12, [130], 60)
HIGH_MEAL = (12, [190], 60)


def total_u(name, story, **options):
    hour, readings_mgdl, carbs_g = story
    controller = CONTROLLERS.load(name)(**options)
    controller.reset(Therapy.stack([THERAPY]))
    total, last = 0.0, {}
    for step, cgm_mgdl in enumerate(readings_mgdl):
        time = datetime(2024, 1, 1, hour) + timedelta(minutes=5 * step)
        eaten_g = carbs_g * (step == len(readings_mgdl) - 1)
        dose = controller.step(Observation.batch(time, cgm_mgdl, carbs_g=eaten_g, **last))
        last = {"last_basal_u": dose.basal_u_per_h[0] / 12, "last_bolus_u": dose.bolus_u[0]}
        total += sum(last.values())
    return total


@pytest.mark.parametrize(
    ("name", "option", "less", "more", "story"),
    [
        ("basal-bolus", "basal_pct", 80, 120, HIGH),
        ("basal-bolus", "carb_ratio_pct", 120, 80, MEAL),
        ("basal-bolus", "correction_factor_pct", 120, 80, HIGH_MEAL),
        ("basal-bolus", "correct_above_mgdl", 200, 180, HIGH_MEAL),
        ("basal-bolus", "correct_to_mgdl", 140, 110, HIGH_MEAL),
        ("pid", "target_mgdl", 140, 100, HIGH),
        ("pid", "gain", 0.5, 1, HIGH),
        ("pid", "integral_time_min", 50, 500, LOWISH),
        ("pid", "derivative_time_day_min", 30, 90, RISE),
        ("pid", "derivative_time_night_min", 30, 90, RISE_NIGHT),
        ("pid", "min_integral_times_basal", 0, 1, LOWISH),
        ("pid", "max_integral_times_basal", 0.5, 1, HIGH),
        ("pid", "max_integral_times_basal", 1, 3, HIGH),
        ("pid", "insulin_feedback", 0, 2, (12, [200], 0)),  # it brings insulin forward
        ("pid", "meal_bolus_pct", 100, 150, MEAL),
        ("zone-mpc", "zone_low_day_mgdl", 120, 80, LOWISH),
        ("zone-mpc", "zone_high_day_mgdl", 160, 110, ABOVE_ZONE),
        ("zone-mpc", "zone_low_night_mgdl", 120, 80, LOWISH_NIGHT),
        ("zone-mpc", "zone_high_night_mgdl", 160, 110, ABOVE_ZONE_NIGHT),
        ("zone-mpc", "zone_shift_mgdl", 40, 0, LOWISH),
        ("zone-mpc", "zone_shift_mgdl", 0, -30, ABOVE_ZONE),
        ("zone-mpc", "more_insulin_weight", 20_000, 2000, HIGH),
        ("zone-mpc", "less_insulin_weight", 100, 100_000, LOW),
        ("zone-mpc", "rise_weight", 0, 5000, RISE),
        ("zone-mpc", "max_step_pct_of_daily", 0.05, 1, HIGH),
        ("zone-mpc", "night_max_times_basal", 1.1, 3, HIGH_NIGHT),
        ("zone-mpc", "on_board_target_mgdl", 190, 80, HIGH),
        ("zone-mpc", "meal_bolus_pct", 100, 150, MEAL),
        ("zone-mpc", "correct_above_mgdl", 180, 150, HIGH_MEAL),
        ("zone-mpc", "max_correction_u", 0.2, 2, HIGH_MEAL),
        ("adaptive-mpc", "target_mgdl", 150, 100, HIGH),
        ("adaptive-mpc", "carb_gain", 0.7, 1.3, MEAL),
        ("adaptive-mpc", "meal_bolus_pct", 80, 180, MEAL),
        ("adaptive-mpc", "aggressiveness", 0.5, 2, HIGH),
        ("adaptive-mpc", "on_board_limit_pct", 50, 200, VERY_HIGH),
    ],
)
def test_an_option_moves_insulin_the_way_that_its_name_says(name, option, less, more, story):
    assert total_u(name, story, **{option: less}) + 0.01 < total_u(name, story, **{option: more})


@pytest.mark.parametrize(
    ("name", "option", "story"),
    [
        ("pid", "derivative_time_day_min", RISE_NIGHT),
        ("pid", "derivative_time_night_min", RISE),
        ("zone-mpc", "zone_low_day_mgdl", LOWISH_NIGHT),
        ("zone-mpc", "zone_high_day_mgdl", ABOVE_ZONE_NIGHT),
        ("zone-mpc", "zone_low_night_mgdl", LOWISH),
        ("zone-mpc", "zone_high_night_mgdl", ABOVE_ZONE),
    ],
)
def test_an_option_for_day_or_night_leaves_the_other_alone(name, option, story):
    assert total_u(name, story, **{option: 120}) == pytest.approx(total_u(name, story))


def test_percentages_are_of_the_prescription():
    scaled = {"basal_pct": 150, "carb_ratio_pct": 50, "correction_factor_pct": 200}
    expected_u = THERAPY.basal_u_per_h / 8 + 2 * MEAL_U + 25 / THERAPY.correction_mgdl_per_u
    assert total_u("basal-bolus", HIGH_MEAL, **scaled) == pytest.approx(expected_u)
    for name in ("pid", "zone-mpc"):
        added_u = total_u(name, MEAL, meal_bolus_pct=150) - total_u(name, MEAL)
        assert added_u == pytest.approx(MEAL_U / 2)


def test_a_correction_never_takes_insulin_away():
    uncorrected_u = total_u("basal-bolus", HIGH_MEAL, correct_at_meals=False)
    assert total_u("basal-bolus", HIGH_MEAL, correct_to_mgdl=220) == uncorrected_u


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("pid", {"min_integral_times_basal": 2}, r"is above max_integral_times_basal \(1\)"),
        ("zone-mpc", {"zone_low_day_mgdl": 150}, r"\(150\) is above zone_high_day_mgdl \(140\)"),
        ("zone-mpc", {"zone_high_night_mgdl": 85}, r"zone_low_night_mgdl \(90\) is above"),
    ],
)
def test_ends_in_the_wrong_order_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        CONTROLLERS.load(name)(**options)


@pytest.mark.parametrize("name", CONTROLLERS.built_in)
def test_the_ranges_hold_the_default_and_their_corners_are_valid(name):
    controller = CONTROLLERS.load(name)
    ends = {
        option: (span["low"], span["high"]) if isinstance(span, dict) else span
        for option, span in controller.ranges.items()
    }
    defaults = controller().options
    assert all(low <= getattr(defaults, option) <= high for option, (low, high) in ends.items())
    coins = np.random.default_rng(0).integers(2, size=(2000, len(ends)))
    corners = [{k: ends[k][side] for k, side in zip(ends, sides, strict=True)} for sides in coins]
    for corner in corners:
        defaults.updated(**corner)
    story = (22, [*range(60, 300, 20), np.nan, *range(300, 60, -20)], 60)
    for corner in corners[:16]:
        assert 0 < total_u(name, story, **corner) < np.inf
