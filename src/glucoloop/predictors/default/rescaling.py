"""Widen a forecast's intervals until they would have held 90% of the last week's readings."""

from dataclasses import replace

import numpy as np

from glucoloop.data.answers import Forecast
from glucoloop.data.glucose_levels import LIFE_THREATENING_HIGH_MGDL, LIFE_THREATENING_LOW_MGDL
from glucoloop.data.units import STEPS_PER_DAY, BoolArray, FloatArray, IntArray
from glucoloop.runtime.compiled import compiled

_COVERAGE = 0.9
_MEMORY_STEPS = 7 * STEPS_PER_DAY
_TRUSTED_ERRORS = 2 * STEPS_PER_DAY  # fewer widen an interval only in proportion
_NARROWEST_MGDL = 0.1
# An error's size is the factor by which its interval would just have held it. Sizes are counted in
# bins, each shared between the two nearest so that no rounding error can make a factor jump.
_BIN_WIDTH, _BINS = 0.05, 62
_LARGEST_SIZE = 1 + _BIN_WIDTH * (_BINS - 2)  # bin 1 is centred on 1, and bin 0 takes all below
_FLOOR_COUNT = 0.001  # keeps the percentile unique where bins are empty


class Rescaling:
    """The recent errors of a batch's patients, at the horizons `anchors`, in steps.

    It never narrows an interval: on the rows that a model was trained on, errors are too small.
    """

    def __init__(self, anchors: IntArray, joined: FloatArray, is_rescaled: BoolArray) -> None:
        self._anchors, self._joined, self._is_rescaled = anchors, joined, is_rescaled
        shape = (len(is_rescaled), len(anchors))
        waiting = np.full((*shape, anchors.max(), 3), np.nan)
        places = np.full((*shape, _MEMORY_STEPS), np.nan, np.float32)
        counts = np.zeros((*shape, _BINS))
        self._memory = waiting, places, counts
        self._steps = 0

    def widened(self, forecast: Forecast, cgm_mgdl: FloatArray) -> Forecast:
        """`cgm_mgdl` is (step, patient), and `forecast` has a row for each of its entries."""
        mgdl = forecast.forecast_mgdl
        ends = (mgdl, forecast.lower_mgdl, forecast.upper_mgdl)
        made = np.stack([each[:, self._anchors - 1] for each in ends], axis=-1)
        made = made.reshape(*cgm_mgdl.shape, -1, 3)
        excess = _excess(made, cgm_mgdl, self._steps, self._anchors, *self._memory)
        self._steps += len(cgm_mgdl)
        excess = (excess * self._is_rescaled[:, None]).reshape(len(mgdl), -1) @ self._joined
        lower, upper = (each + excess * (each - mgdl) for each in ends[1:])
        return replace(
            forecast,
            lower_mgdl=np.maximum(lower, LIFE_THREATENING_LOW_MGDL),
            upper_mgdl=np.minimum(upper, LIFE_THREATENING_HIGH_MGDL),
        )


@compiled
def _excess(
    made: FloatArray,
    cgm_mgdl: FloatArray,
    steps_before: int,
    anchors: IntArray,
    waiting: FloatArray,
    places: np.ndarray,
    counts: FloatArray,
) -> FloatArray:
    """The factor less 1, for each step, patient and anchor. Updates the last three arguments."""
    excess = np.empty(made.shape[:3])
    for step, patient, anchor in np.ndindex(excess.shape):
        now, own = steps_before + step, counts[patient, anchor]
        due = waiting[patient, anchor, now % anchors[anchor]]
        week, slot = places[patient, anchor], now % _MEMORY_STEPS
        _count(own, week[slot], -1.0)
        week[slot] = _place(float(cgm_mgdl[step, patient]), due[0], due[1], due[2])
        _count(own, week[slot], 1.0)
        for end in range(3):
            due[end] = made[step, patient, anchor, end]
        excess[step, patient, anchor] = _percentile_excess(own)
    return excess


@compiled
def _place(cgm_mgdl: float, forecast_mgdl: float, lower_mgdl: float, upper_mgdl: float) -> float:
    """Where among the bins an error falls."""
    error_mgdl = cgm_mgdl - forecast_mgdl
    if np.isnan(error_mgdl):
        return np.nan
    reach_mgdl = upper_mgdl - forecast_mgdl if error_mgdl > 0 else forecast_mgdl - lower_mgdl
    size = min(abs(error_mgdl) / max(reach_mgdl, _NARROWEST_MGDL), _LARGEST_SIZE)
    return max(1 + (size - 1) / _BIN_WIDTH, 0.0)


@compiled
def _count(counts: FloatArray, place: float, weight: float) -> None:
    if not np.isnan(place):
        below = min(int(place), _BINS - 2)
        counts[below] += weight * (below + 1 - place)
        counts[below + 1] += weight * (place - below)


@compiled
def _percentile_excess(counts: FloatArray) -> float:
    errors = counts.sum()
    left, place = _COVERAGE * errors, 0
    while place < _BINS - 1 and left > counts[place] + _FLOOR_COUNT:
        left -= counts[place] + _FLOOR_COUNT
        place += 1
    beyond_one = place - 1.5 + left / (counts[place] + _FLOOR_COUNT)
    return float(max(beyond_one, 0.0) * _BIN_WIDTH * min(errors / _TRUSTED_ERRORS, 1.0))
