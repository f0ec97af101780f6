"""From probabilities to alarms: one as the threshold is reached, and no other until it is quiet."""

import numpy as np
import pandas as pd

from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.detectors.events import Events
from glucoloop.detectors.labels import is_exercising, steps_since
from glucoloop.detectors.protocol import EXERCISE, MEAL

QUIET_STEPS = {MEAL: 4, EXERCISE: 6}  # below the threshold, before the next alarm
MEAL_FALSE_ALARMS_PER_DAY = 0.9
EXERCISE_FALSE_ALARMS_PER_DAY = 0.22
_SHARES_ABOVE = np.geomspace(0.0005, 0.35, 120)


def alarms_of(probability: FloatArray, threshold: float, kind: str) -> BoolArray:
    """Over a record."""
    is_above = probability >= threshold
    quiet_steps = np.append(np.inf, steps_since(is_above)[:-1])
    return np.asarray(is_above & (quiet_steps >= QUIET_STEPS[kind]))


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


def choose_threshold(
    score: FloatArray, history: pd.DataFrame, is_used: BoolArray, kind: str, false_per_day: float
) -> float:
    """Of those that keep false alarms on training rows within the limit: for meals the one that
    finds the most carbs, and for exercise the one with the best F1."""
    events, is_active = Events.of(history, kind, is_used), is_exercising(history)[is_used]
    candidates = np.unique(np.nanquantile(score[is_used], 1 - _SHARES_ABOVE))[::-1]
    merits = []
    for threshold in candidates:
        matches = events.match(alarms_of(score, threshold, kind))
        false_rate = len(matches.false_rows) / events.days
        if false_rate > 2 * false_per_day + 1:  # lower still, alarms merge and only seem fewer
            break
        if false_rate > false_per_day:
            merits.append(-false_rate)
        elif kind == MEAL:
            merits.append(events.size[events.counts & ~np.isnan(matches.delay_min)].sum())
        else:
            is_above = score[is_used] >= threshold
            merits.append(2 * (is_above & is_active).sum() / (is_above.sum() + is_active.sum()))
    return float(candidates[np.argmax(merits) if merits else 0])
