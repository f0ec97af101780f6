"""The truth about a step that needs no arithmetic, packed into one number until it is recorded."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.units import STEPS_PER_DAY, BoolArray, FloatArray
from glucoloop.scenarios.fields import BREAK_KINDS, EXERCISE_KINDS, BreakKind

ACTIVITIES = ("awake", "asleep", "everyday_walk", "stress", *EXERCISE_KINDS)
_ACTIVITY_BITS = 4
FAULT_FLAGS = (
    "true_cgm_dropout",
    "true_cgm_warm_up",
    "true_compression_low",
    "true_cgm_spike",
    "true_cgm_drift",
    "true_occlusion",
    "true_set_failure",
)
_FLAGS = ("true_sick", "true_unreported_exercise", "true_off_wrist", *FAULT_FLAGS)
_BIT_OF = {name: 1 << (_ACTIVITY_BITS + place) for place, name in enumerate(_FLAGS)}
_BREAKS = (None, *BREAK_KINDS)
_BREAK_SHIFT = _ACTIVITY_BITS + len(_FLAGS)


def mark(plan: np.ndarray, flag: str, rows: BoolArray | slice) -> None:
    plan["labels"][rows] |= _BIT_OF[flag]


def mark_activity(plan: np.ndarray, activity: np.ndarray) -> None:
    """`activity` is an index into ACTIVITIES for each step."""
    plan["labels"] |= activity


def mark_breaks(plan: np.ndarray, by_day: Sequence[BreakKind | None]) -> None:
    codes = np.array([_BREAKS.index(each) << _BREAK_SHIFT for each in by_day], np.uint32)
    plan["labels"] |= codes.repeat(STEPS_PER_DAY)


def unpack(packed: FloatArray, left_out: Collection[str]) -> dict[str, Any]:
    codes = packed.astype(np.uint32)
    columns: dict[str, Any] = {
        name: codes & bit > 0 for name, bit in _BIT_OF.items() if name not in left_out
    }
    if "true_activity" not in left_out:
        activity = (codes % (1 << _ACTIVITY_BITS)).astype(np.intp)
        columns["true_activity"] = pd.array(list(ACTIVITIES), dtype="str").take(activity)
    if "true_routine_break" not in left_out:
        kinds = (codes >> _BREAK_SHIFT).astype(np.intp)
        columns["true_routine_break"] = pd.array(list(_BREAKS), dtype="str").take(kinds)
    return columns
