"""What Loop remembers of a patient, and the room in which it works out a forecast.

All series share one axis of 5-minute steps: 10 hours of past, the present at NOW, and the time
that a dose needs to act.
"""

import math
from typing import Any

import numpy as np

from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR, FloatArray
from glucoloop.runtime.compiled import inlined

NOW = 10 * STEPS_PER_HOUR
AHEAD_STEPS = 370 // STEP_MIN
END = NOW + AHEAD_STEPS
NEVER = -1  # in place of a step

TIMELINE = np.dtype(
    [
        ("sensitivity_mgdl_per_u", "f8"),
        ("carb_ratio_g_per_u", "f8"),
        ("glucose_mgdl", "f8", NOW + 1),  # NaN in a gap
        ("carbs_g", "f8", NOW + 1),
        ("insulin_effect_mgdl", "f8", END + 1),  # only its differences have a meaning
    ]
)

_CARB_ENTRY = np.dtype(
    [
        ("start", "i8"),
        ("grams", "f8"),
        ("observed_g", "f8"),
        ("observed_until", "i8"),  # it stops once all the grams have been observed
        ("weight", "f8"),
        ("observed_by_step_g", "f8", NOW + 1),
    ]
)

# The settings that a batch shares, and what the stages hand on for the patient in hand.
WORKSPACE = np.dtype(
    [
        ("insulin_acted", "f8", AHEAD_STEPS + 1),  # the share of a dose, by its age in steps
        ("longest_absorption_min", "f8"),
        ("is_integral", "i8"),
        ("carbs_on_board_g", "f8", END + 1),
        ("discrepancy_mgdl", "f8", NOW + 1),
        ("forecast_mgdl", "f8", END + 1),
    ]
)


def new_timelines(sensitivity_mgdl_per_u: FloatArray, carb_ratio_g_per_u: FloatArray) -> np.ndarray:
    timelines = np.zeros(len(carb_ratio_g_per_u), TIMELINE)
    timelines["sensitivity_mgdl_per_u"] = sensitivity_mgdl_per_u
    timelines["carb_ratio_g_per_u"] = carb_ratio_g_per_u
    timelines["glucose_mgdl"] = np.nan
    return timelines


def new_carb_entries() -> np.ndarray:
    """Room for one at every step."""
    return np.zeros(NOW + 1, _CARB_ENTRY)


@inlined
def advance(timeline: Any, cgm_mgdl: float, carbs_g: float) -> None:
    """Move on by a step, to this reading and this carb entry."""
    glucose_mgdl, entered_g = timeline.glucose_mgdl, timeline.carbs_g
    for step in range(NOW):
        glucose_mgdl[step] = glucose_mgdl[step + 1]
        entered_g[step] = entered_g[step + 1]
    glucose_mgdl[NOW], entered_g[NOW] = cgm_mgdl, carbs_g
    effect_mgdl = timeline.insulin_effect_mgdl
    present_mgdl = effect_mgdl[NOW + 1]  # taken off, so that a long run loses no digits
    for step in range(END):
        effect_mgdl[step] = effect_mgdl[step + 1] - present_mgdl
    effect_mgdl[END] -= present_mgdl


@inlined
def reading_before(timeline: Any, step: int) -> int:
    """The step of the last reading before `step`, or NEVER."""
    step -= 1
    while step >= 0 and math.isnan(timeline.glucose_mgdl[step]):
        step -= 1
    return step


@inlined
def reading_after(timeline: Any, step: int) -> int:
    """The step of the first reading after `step`, or one beyond NOW."""
    step += 1
    while step <= NOW and math.isnan(timeline.glucose_mgdl[step]):
        step += 1
    return step
