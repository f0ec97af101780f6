"""A 90% interval, each of whose ends moves while it runs so that 5% of the readings pass it.

This is adaptive conformal inference (Gibbs and Candès 2021), on a factor that never falls below 1.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from glucoloop.data.glucose_levels import LIFE_THREATENING_HIGH_MGDL, LIFE_THREATENING_LOW_MGDL
from glucoloop.data.units import FloatArray
from glucoloop.runtime.compiled import compiled, inlined

# The horizons at which the ends are known, in steps. Straight lines join them.
ANCHORS = np.array([1, 2, 3, 6, 9, 12, 15, 18, 24, 30, 36, 42, 48, 56, 64, 72])
ANCHOR_COUNT, LONGEST_STEPS = len(ANCHORS), int(ANCHORS[-1])
TAIL_SHARE = 0.05
_RATE = 0.004  # for each reading beyond an end
# Ends that were fitted to the errors of the training days come out too close.
_FIRST_WIDENING, _WIDEST = 1.1, 4.0

_FIRST_SLOT = np.cumsum(ANCHORS) - ANCHORS
# Where each step ahead lies among the anchors: the one before it, and its share of the next.
_PLACES = np.interp(np.arange(1, LONGEST_STEPS + 1), ANCHORS, np.arange(ANCHOR_COUNT))
_BEFORE = np.minimum(_PLACES.astype(np.uint64), ANCHOR_COUNT - 2)
_AFTER, _SHARE_OF_AFTER = _BEFORE + 1, _PLACES - _BEFORE

INTERVAL = np.dtype(
    [
        ("rate", np.float64),
        ("steps", np.uint64),
        ("widening", np.float64, (2, ANCHOR_COUNT)),  # of the lower end and of the upper
        ("offsets_mgdl", np.float64, (2, ANCHOR_COUNT)),
        ("ends_mgdl", np.float32, (ANCHORS.sum(), 2)),  # for each anchor a ring, of those not due
    ]
)


def new_intervals(is_tracked: Sequence[bool]) -> np.ndarray:
    intervals = np.zeros(len(is_tracked), INTERVAL)
    intervals["rate"], intervals["widening"] = _RATE * np.array(is_tracked), _FIRST_WIDENING
    intervals["ends_mgdl"] = np.nan
    return intervals


@compiled
def add_interval(
    interval: Any, cgm_mgdl: float, steps_unread: int, reaches_mgdl: np.ndarray, mgdl: FloatArray
) -> None:
    """Call it in every step. `mgdl` has the rows forecast, lower and upper; the first is given.

    `reaches_mgdl` are how far the ends lie from the forecast: at each anchor down, and then up.
    """
    interval.steps += 1
    further = 0
    for anchor in range(ANCHOR_COUNT):
        # In a gap, the forecast is as unsure as one that reaches further.
        while further < ANCHOR_COUNT - 1 and ANCHORS[further] < ANCHORS[anchor] + steps_unread:
            further += 1
        slot = _FIRST_SLOT[anchor] + np.int64(interval.steps) % ANCHORS[anchor]
        for side in range(2):
            sign, widening = 2 * side - 1, interval.widening[side, anchor]
            beyond_mgdl = sign * (cgm_mgdl - interval.ends_mgdl[slot, side])
            if not math.isnan(beyond_mgdl):
                widening += interval.rate * ((beyond_mgdl > 0) - TAIL_SHARE)
                interval.widening[side, anchor] = widening = min(max(widening, 1.0), _WIDEST)
            offset_mgdl = sign * widening * reaches_mgdl[side * ANCHOR_COUNT + further]
            interval.offsets_mgdl[side, anchor] = offset_mgdl
            end_mgdl = mgdl[0, ANCHORS[anchor] - 1] + offset_mgdl
            interval.ends_mgdl[slot, side] = possible_mgdl(end_mgdl)
    for side in range(2):
        offsets_mgdl = interval.offsets_mgdl[side]
        for step in range(LONGEST_STEPS):
            mgdl[1 + side, step] = possible_mgdl(mgdl[0, step] + joined(offsets_mgdl, step))


@inlined
def joined(at_anchors: Any, step: int) -> float:
    before = at_anchors[_BEFORE[step]]
    return float(before + _SHARE_OF_AFTER[step] * (at_anchors[_AFTER[step]] - before))


@inlined
def possible_mgdl(mgdl: float) -> float:
    """NaN stays NaN."""
    mgdl = LIFE_THREATENING_LOW_MGDL if mgdl < LIFE_THREATENING_LOW_MGDL else mgdl
    return LIFE_THREATENING_HIGH_MGDL if mgdl > LIFE_THREATENING_HIGH_MGDL else mgdl
