"""From probabilities to alarms: one as the threshold is reached, and no other until it is quiet."""

import numpy as np

from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.detectors.labels import steps_since
from glucoloop.detectors.protocol import EXERCISE, MEAL

QUIET_STEPS = {MEAL: 4, EXERCISE: 6}  # below the threshold, before the next alarm


def alarms_of(probability: FloatArray, threshold: float, kind: str) -> BoolArray:
    """Over a record."""
    is_above = probability >= threshold
    quiet_steps = np.append(np.inf, steps_since(is_above)[:-1])
    is_alarm: BoolArray = is_above & (quiet_steps >= QUIET_STEPS[kind])
    return is_alarm


class Debouncer:
    """`alarms_of`, a step at a time for a batch."""

    def __init__(self, thresholds: FloatArray, kind: str) -> None:
        self._thresholds, self._needed_steps = thresholds, QUIET_STEPS[kind]
        self.quiet_steps = np.full(len(thresholds), np.inf)

    def step(self, probability: FloatArray) -> BoolArray:
        is_above = probability >= self._thresholds
        is_alarm: BoolArray = is_above & (self.quiet_steps >= self._needed_steps)
        self.quiet_steps = np.where(is_above, 0, self.quiet_steps + 1)
        return is_alarm
