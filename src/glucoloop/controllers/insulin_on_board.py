"""Insulin that has been delivered and has yet to act."""

from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.runtime.compiled import compiled, inlined

HISTORY_STEPS = 8 * STEPS_PER_HOUR


@inlined
def remember(history: FloatArray, newest: float) -> None:
    """Push onto a history that holds the newest value first."""
    for age in range(len(history) - 1, 0, -1):
        history[age] = history[age - 1]
    history[0] = newest


@compiled
def on_board_u(history_u: FloatArray, action_h: float) -> float:
    """What is left of each dose. The action is a Beta(2, 3) curve, peaking after a third."""
    total_u = 0.0
    for age in range(len(history_u)):
        if history_u[age] == 0:
            continue
        elapsed = (age + 0.5) / (action_h * STEPS_PER_HOUR)
        if elapsed >= 1:
            break
        total_u += history_u[age] * (1 - elapsed) ** 3 * (1 + 3 * elapsed)
    return total_u
