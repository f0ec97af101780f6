"""The truth about a step that needs no arithmetic, packed into one number until it is recorded."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.scenarios.scenario import EXERCISE_KINDS, Scenario

ACTIVITIES = ("awake", "asleep", "everyday_walk", "stress", *EXERCISE_KINDS)
_ACTIVITY_BITS = 4
_FAULT_FLAGS = (
    "true_cgm_dropout",
    "true_cgm_warm_up",
    "true_compression_low",
    "true_cgm_spike",
    "true_cgm_drift",
    "true_occlusion",
    "true_set_failure",
)
_FLAGS = ("true_sick", "true_unreported_exercise", "true_off_wrist", *_FAULT_FLAGS)
_BIT_OF = {name: 1 << (_ACTIVITY_BITS + place) for place, name in enumerate(_FLAGS)}


def mark(plan: np.ndarray, flag: str, rows: BoolArray | slice) -> None:
    plan["labels"][rows] |= _BIT_OF[flag]


def mark_activity(plan: np.ndarray, activity: np.ndarray) -> None:
    """`activity` is an index into ACTIVITIES for each step."""
    plan["labels"] |= activity


def unpack(packed: FloatArray, left_out: Collection[str]) -> dict[str, Any]:
    codes = packed.astype(np.uint16)
    columns: dict[str, Any] = {
        name: codes & bit > 0 for name, bit in _BIT_OF.items() if name not in left_out
    }
    if "true_activity" not in left_out:
        activity = (codes % (1 << _ACTIVITY_BITS)).astype(np.intp)
        columns["true_activity"] = pd.array(list(ACTIVITIES), dtype="str").take(activity)
    return columns


def idle_columns(scenario: Scenario) -> set[str]:
    """The columns of truth that belong to a part of the simulator which `scenario` leaves off."""
    variability = scenario.variability
    is_faulty = any(vars(scenario.faults).values())
    parts = {
        ("true_bolus_delay_min",): any(vars(scenario.bolus_timing).values()),
        ("true_sensitivity", "true_sick"): (
            variability.dawn_pct or variability.drift_sd_pct or variability.illnesses_per_year
        ),
        ("true_unreported_exercise",): scenario.workouts.per_week or is_faulty,
        ("true_activity", "true_off_wrist"): scenario.wearable.enabled,
        ("true_insulin_u", *_FAULT_FLAGS): is_faulty,
    }
    return {name for names, is_on in parts.items() if not is_on for name in names}
