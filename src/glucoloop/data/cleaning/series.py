"""Gaps and windows of a series that has an entry for every step."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucoloop.data.units import BoolArray, FloatArray, IntArray


def neighbours(values: FloatArray) -> tuple[IntArray, IntArray]:
    """For each step, the nearest known one at or before it (or -1) and at or after it (or n)."""
    steps, is_known = np.arange(len(values)), ~np.isnan(values)
    before = np.maximum.accumulate(np.where(is_known, steps, -1))
    after = np.minimum.accumulate(np.where(is_known, steps, len(values))[::-1])[::-1]
    return before, after


def in_gap(values: FloatArray, longest: IntArray | int) -> BoolArray:
    """The steps between two known values with at most `longest` unknown ones between them."""
    before, after = neighbours(values)
    is_inside = np.isnan(values) & (before >= 0) & (after < len(values))
    return np.asarray(is_inside & (after - before - 1 <= longest))


def bridged(values: FloatArray, longest: IntArray | int) -> FloatArray:
    """`values` with straight lines across the gaps of at most `longest` steps."""
    known, result = np.flatnonzero(~np.isnan(values)), values.copy()
    if len(steps := np.flatnonzero(in_gap(values, longest))):
        result[steps] = np.interp(steps, known, values[known])
    return result


def trailing(values: FloatArray, length: int) -> FloatArray:
    """A row for each step: the `length` values that end with it, NaN before the start."""
    return sliding_window_view(np.append(np.full(length - 1, np.nan), values), length)


def latest_known(windows: FloatArray) -> tuple[FloatArray, IntArray]:
    """Each row's last known value (or NaN), and how many steps before the row's end it stands."""
    age = (~np.isnan(windows[:, ::-1])).argmax(axis=1)
    return windows[np.arange(len(windows)), -1 - age], age
