"""The latest steps of some signals: for each row of a record, or for each patient of a batch."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucoloop.data.cleaning.series import trailing
from glucoloop.data.units import BoolArray, FloatArray, IntArray
from glucoloop.learning.history import Signals
from glucoloop.runtime.compiled import compiled

# By signal, a row for each window. The last column is the present; NaN is unknown.
Windows = dict[str, FloatArray]


def past_windows(signals: Signals, names: Sequence[str], steps: int) -> Windows:
    return {name: trailing(signals[name], steps) for name in names}


def future_values(values: FloatArray, steps: int) -> FloatArray:
    """For each entry, the `steps` entries that follow it."""
    return sliding_window_view(np.append(values[1:], np.full(steps, np.nan)), steps)


def spaced_rows(is_candidate: BoolArray, steps: int) -> IntArray:
    """The first candidate, and then each first one that lies `steps` or more after the last."""
    rows: list[int] = []
    for row in np.flatnonzero(is_candidate).tolist():
        if not rows or row >= rows[-1] + steps:
            rows.append(row)
    return np.array(rows, dtype=np.int64)


class MovingWindows:
    """`past_windows`, a step at a time."""

    def __init__(self, names: Sequence[str], steps: int, patients: int) -> None:
        self._windows = {name: np.full((patients, steps), np.nan) for name in names}

    def push(self, signals: Signals) -> Windows:
        for name, window in self._windows.items():
            window[:, :-1] = window[:, 1:]
            window[:, -1] = signals[name]
        return self._windows


def bridge_gaps(windows: FloatArray) -> FloatArray:
    """Join the readings in each window by straight lines, and hold the first and the last."""
    bridged = np.array(windows, order="C")
    _bridge(bridged)
    return bridged


@compiled
def _bridge(windows: FloatArray) -> None:
    for window in windows:
        known = -1
        for now in range(len(window)):
            if np.isnan(window[now]):
                continue
            slope = (window[now] - window[known]) / (now - known) if known >= 0 else 0.0
            for blank in range(known + 1, now):
                window[blank] = window[now] - slope * (now - blank)
            known = now
        for blank in range(known + 1, len(window)):
            window[blank] = window[known]
