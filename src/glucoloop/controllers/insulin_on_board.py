"""Insulin that has been delivered and has yet to act."""

import numpy as np

from glucoloop.data.units import FloatArray
from glucoloop.runtime.compiled import compiled, inlined


@inlined
def remember(history: FloatArray, newest: float) -> None:
    """Push onto a history that holds the newest value first."""
    for age in range(len(history) - 1, 0, -1):
        history[age] = history[age - 1]
    history[0] = newest


@compiled
def on_board_u(ring_u: FloatArray, newest: int, action_steps: FloatArray) -> FloatArray:
    """What is left for each patient. The action is a Beta(2, 3) curve, peaking after a third.

    The ring has a row for each step, so that several patients are summed at once.
    """
    totals_u = np.zeros(len(action_steps))
    for age in range(len(ring_u)):
        row = (newest - age) % len(ring_u)
        for i in range(len(totals_u)):
            elapsed = (age + 0.5) / action_steps[i]
            left_u = ring_u[row, i] * (1 - elapsed) ** 3 * (1 + 3 * elapsed)
            totals_u[i] += left_u if elapsed < 1 else 0.0
    return totals_u
