"""Reject spikes in CGM (Askari 2022, Algorithm 1)."""

import numpy as np

from glucoloop.data.cleaning.series import latest_known, neighbours, trailing
from glucoloop.data.units import BoolArray, FloatArray, IntArray

_RANGE_MGDL = (0.0, 400.0)
_JUMP_MGDL = 30.0  # in one step
_FINGERSTICK_MGDL = 18.0
_CARB_STEPS, _BOLUS_STEPS, _ACTIVITY_STEPS = 10, 7, 7
_SLOWEST_SENSOR_STEPS = 3
CAUSAL_WINDOW = 2 * _SLOWEST_SENSOR_STEPS + 1


def find_outliers(
    cgm_mgdl: FloatArray,
    period_steps: IntArray,
    *,
    carbs_g: FloatArray,
    bolus_u: FloatArray,
    is_active: BoolArray,
    fingerstick_mgdl: FloatArray,
) -> BoolArray:
    """A rise needs carbs to explain it; a fall needs a bolus or activity."""
    is_outlier = _is_out_of_range(cgm_mgdl)
    cgm_mgdl = np.where(is_outlier, np.nan, cgm_mgdl)
    is_outlier |= np.abs(fingerstick_mgdl - cgm_mgdl) > _FINGERSTICK_MGDL
    previous = np.append(-1, neighbours(cgm_mgdl)[0][:-1])
    elapsed = np.arange(len(cgm_mgdl)) - previous
    is_next = (previous >= 0) & (elapsed <= period_steps)
    slope = np.where(is_next, (cgm_mgdl - cgm_mgdl[previous]) / elapsed, np.nan)
    may_fall = _is_recent(bolus_u, _BOLUS_STEPS) | _is_recent(is_active, _ACTIVITY_STEPS)
    is_jump = (slope > _JUMP_MGDL) & ~_is_recent(carbs_g, _CARB_STEPS)
    is_jump |= (slope < -_JUMP_MGDL) & ~may_fall
    # There is no slope from a rejected reading, so the way back from a spike is kept.
    for step in np.flatnonzero(is_jump):
        is_outlier[step] |= not is_outlier[previous[step]]
    return is_outlier


def ends_in_outlier(windows: FloatArray) -> BoolArray:
    """The causal rule, for rows of the last CAUSAL_WINDOW raw values: it reads nothing but CGM.

    A jump is kept if it goes on a steep trend, or if it follows another jump: then it is either
    the way back from a spike or the proof that the move was real.
    """
    is_wild = _is_out_of_range(windows)
    windows = np.where(is_wild, np.nan, windows)
    reach = _SLOWEST_SENSOR_STEPS
    previous, age = latest_known(windows[:, -1 - reach : -1])
    columns = (CAUSAL_WINDOW - 2 - age)[:, None] + np.arange(-reach, 0)
    earlier, earlier_age = latest_known(np.take_along_axis(windows, columns, axis=1))
    slope = (windows[:, -1] - previous) / (age + 1)
    earlier_slope = (previous - earlier) / (earlier_age + 1)
    is_expected = np.abs(earlier_slope) > _JUMP_MGDL
    is_expected |= earlier_slope * np.sign(slope) > _JUMP_MGDL / 2
    return np.asarray(is_wild[:, -1] | ((np.abs(slope) > _JUMP_MGDL) & ~is_expected))


def _is_out_of_range(cgm_mgdl: FloatArray) -> BoolArray:
    return (cgm_mgdl < _RANGE_MGDL[0]) | (cgm_mgdl > _RANGE_MGDL[1])


def _is_recent(amounts: FloatArray | BoolArray, steps: int) -> BoolArray:
    return np.asarray((trailing(amounts.astype(np.float64), steps) > 0).any(axis=1))
