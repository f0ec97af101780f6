"""How the observer's forecasts and the learned ones have fared, at any time of day.

Forecasts and glucose are all for usual therapy, so that later doses do not count as misses.
"""

import math
from typing import Any

import numpy as np

from glucoloop.controllers.adaptive.observer import HORIZON_STEPS
from glucoloop.controllers.adaptive.planner import CHECKPOINTS, POINTS
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.runtime.compiled import compiled, inlined

# How far a 90% interval usually reaches below a forecast that is two hours or more ahead.
USUAL_SPREAD_MGDL = 50.0
_FIRST_SPREADS_MGDL = USUAL_SPREAD_MGDL * np.minimum(CHECKPOINTS * STEP_MIN / 120, 1) ** 0.7
_SPREAD_PER_SHORTFALL = 1.645 * math.sqrt(2)  # for normal errors, of which half are shortfalls
_KEPT = HORIZON_STEPS + 1
_MEMORY_STEPS, _PRIOR_STEPS = 7 * STEPS_PER_DAY, STEPS_PER_DAY
_USUAL_DISAGREEMENT_MGDL = 30.0  # a larger one counts no more, so that one odd day cannot decide
_FIRST_DISAGREEMENT = 0.1

TRACK_RECORD = np.dtype(
    [
        ("observer_mgdl", "f8", (_KEPT, POINTS)),  # the last forecasts, in a ring
        ("learned_mgdl", "f8", (_KEPT, POINTS)),
        ("steps", "i8"),
        ("observer_shortfall", "f8", POINTS),  # the mean square of how far glucose fell below it
        ("learned_shortfall", "f8", POINTS),
        # Means for a regression of the observer's misses on the difference between the forecasts.
        ("vindication", "f8"),
        ("disagreement", "f8"),
        ("miss_mgdl", "f8"),  # how far glucose is above the learned forecasts that were for now
    ]
)


def start(records: np.ndarray) -> None:
    """As if a day had shown usual errors, and the learned forecast always right."""
    records["observer_mgdl"] = records["learned_mgdl"] = np.nan
    shortfalls = (_FIRST_SPREADS_MGDL / _SPREAD_PER_SHORTFALL) ** 2
    records["observer_shortfall"] = records["learned_shortfall"] = shortfalls
    records["vindication"] = records["disagreement"] = _FIRST_DISAGREEMENT


@compiled
def score(record: Any, now_mgdl: float) -> None:
    """Move on a step, and score the forecasts that were for now. `now_mgdl` is NaN in a CGM gap."""
    record.steps += 1
    share = 1 / min(record.steps + _PRIOR_STEPS, _MEMORY_STEPS)
    total_miss_mgdl, scored = 0.0, 0
    for point in range(POINTS):
        made = (record.steps - CHECKPOINTS[point]) % _KEPT
        own_miss_mgdl = now_mgdl - record.observer_mgdl[made, point]
        miss_mgdl = now_mgdl - record.learned_mgdl[made, point]
        if not math.isnan(own_miss_mgdl):
            change = min(own_miss_mgdl, 0.0) ** 2 - record.observer_shortfall[point]
            record.observer_shortfall[point] += share * change
        if not math.isnan(miss_mgdl):
            total_miss_mgdl, scored = total_miss_mgdl + miss_mgdl, scored + 1
            change = min(miss_mgdl, 0.0) ** 2 - record.learned_shortfall[point]
            record.learned_shortfall[point] += share * change
            apart_mgdl = own_miss_mgdl - miss_mgdl
            weight = apart_mgdl / (apart_mgdl**2 + _USUAL_DISAGREEMENT_MGDL**2)
            record.vindication += share / POINTS * (weight * own_miss_mgdl - record.vindication)
            record.disagreement += share / POINTS * (weight * apart_mgdl - record.disagreement)
    record.miss_mgdl = total_miss_mgdl / max(scored, 1)


@inlined
def keep(record: Any, point: int, observer_mgdl: float, learned_mgdl: float) -> None:
    record.observer_mgdl[record.steps % _KEPT, point] = observer_mgdl
    record.learned_mgdl[record.steps % _KEPT, point] = learned_mgdl


@inlined
def earned_trust(record: Any) -> float:
    """The share of the learned forecast that would have made the best blend so far."""
    return float(min(max(record.vindication / record.disagreement, 0.0), 1.0))


@inlined
def spread_mgdl(shortfalls: FloatArray, point: int) -> float:
    """How far below a forecast its 90% interval would reach."""
    return _SPREAD_PER_SHORTFALL * math.sqrt(shortfalls[point])
