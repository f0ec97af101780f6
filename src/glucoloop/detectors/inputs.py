"""Inputs that the detectors `meal` and `activity` share."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from glucoloop.data.units import MINUTES_PER_DAY, FloatArray
from glucoloop.learning.windows import Windows, bridge_gaps

_HELD_STEPS = 3  # a 15-minute sensor's empty rows are no gap


def latest_first(window: FloatArray) -> FloatArray:
    """With gaps bridged; all NaN if the signal has been missing for 15 minutes."""
    bridged = bridge_gaps(window)[:, ::-1]
    bridged[np.isnan(window[:, -_HELD_STEPS:]).all(axis=1)] = np.nan
    return bridged


def stretch_means(values: FloatArray, edges: Sequence[int]) -> FloatArray:
    """The mean of the columns from each edge to the next."""
    lengths = [end - start for start, end in pairwise(edges)]
    return np.asarray(np.add.reduceat(values[:, : edges[-1]], edges[:-1], axis=1) / lengths)


def clock(windows: Windows, harmonics: int) -> FloatArray:
    turns = windows["minute_of_day"][:, -1:] / MINUTES_PER_DAY * np.arange(1, harmonics + 1)
    return np.hstack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])
