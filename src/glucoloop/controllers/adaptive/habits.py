"""What the observer's forecast tends to miss at each time of day, learned as the days go by."""

import math
from typing import Any

import numpy as np

from glucoloop.controllers.adaptive.observer import HORIZON_STEPS
from glucoloop.controllers.adaptive.planner import CHECKPOINTS
from glucoloop.controllers.adaptive.tuning import TUNING
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, FloatArray
from glucoloop.runtime.compiled import compiled, inlined

_SLOT_MIN = 30
_SLOTS = MINUTES_PER_DAY // _SLOT_MIN
_SAMPLES_PER_DAY = _SLOT_MIN // STEP_MIN
_MEMORY_DAYS = 10
_KEPT = HORIZON_STEPS + 1
_USUAL_SHORTFALL_MGDL = TUNING.usual_shortfall_mgdl * np.minimum(CHECKPOINTS * STEP_MIN / 90, 1)

HABITS = np.dtype(
    [
        ("miss_mgdl", "f8", (2 * _SLOTS, len(CHECKPOINTS))),
        ("shortfall_mgdl", "f8", (2 * _SLOTS, len(CHECKPOINTS))),  # RMS, less the usual one
        ("samples", "f8", (2 * _SLOTS, len(CHECKPOINTS))),
        # The last forecasts and their situations, in a ring.
        ("forecasts_mgdl", "f8", (_KEPT, len(CHECKPOINTS))),
        ("situations", "i8", _KEPT),
        ("steps", "i8"),
    ]
)


@inlined
def situation_of(minute_of_day: int, is_after_meal: bool) -> int:
    """Once a meal is announced it is no longer to come, so that time has habits of its own."""
    return minute_of_day // _SLOT_MIN + (_SLOTS if is_after_meal else 0)


@compiled
def learn_habits(habits: Any, situation: int, now_mgdl: float, ahead_mgdl: FloatArray) -> None:
    """Score earlier forecasts and keep this one. Both are for usual therapy; NaN in a CGM gap."""
    habits.situations[habits.steps % _KEPT] = situation
    for point in range(len(CHECKPOINTS)):
        steps_ahead = CHECKPOINTS[point]
        kept_mgdl = math.nan if math.isnan(now_mgdl) else ahead_mgdl[point]
        habits.forecasts_mgdl[habits.steps % _KEPT, point] = kept_mgdl
        made = (habits.steps - steps_ahead) % _KEPT
        miss_mgdl = now_mgdl - habits.forecasts_mgdl[made, point]
        if habits.steps >= steps_ahead and not math.isnan(miss_mgdl):
            then = habits.situations[made]
            samples = min(habits.samples[then, point] + 1, _MEMORY_DAYS * _SAMPLES_PER_DAY)
            habits.samples[then, point] = samples
            weight = 1 / (samples + TUNING.habit_prior_days * _SAMPLES_PER_DAY)
            habits.miss_mgdl[then, point] += weight * (miss_mgdl - habits.miss_mgdl[then, point])
            weight = 1 / (samples + TUNING.shortfall_prior_days * _SAMPLES_PER_DAY)
            square = (habits.shortfall_mgdl[then, point] + _USUAL_SHORTFALL_MGDL[point]) ** 2
            square += weight * (min(miss_mgdl, 0.0) ** 2 - square)
            habits.shortfall_mgdl[then, point] = math.sqrt(square) - _USUAL_SHORTFALL_MGDL[point]
    habits.steps += 1
