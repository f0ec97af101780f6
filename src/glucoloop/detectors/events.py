"""Match alarms to meals and bouts. An alarm finds one event at most; any other alarm is false."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, BoolArray, FloatArray, IntArray
from glucoloop.detectors.labels import bouts_of, is_exercising, meals_of, steps_since
from glucoloop.detectors.protocol import MEAL

MEAL_FOUND_WITHIN_MIN = 90
LARGE_MEAL_G = 40.0
AFTER_EXERCISE_MIN = 30  # a false meal alarm until then counts as exercise taken for a meal


@dataclass(frozen=True)
class Matches:
    rows: IntArray  # of the alarm that found each event, or -1
    delay_min: FloatArray  # NaN for an event that was missed
    false_rows: IntArray


@dataclass(frozen=True)
class Events:
    """One patient's meals or bouts: the rows in which an alarm finds each."""

    first: IntArray
    last: IntArray
    size: FloatArray  # grams, or minutes
    is_scored: BoolArray  # by row

    @classmethod
    def of(cls, history: pd.DataFrame, kind: str, is_scored: BoolArray) -> Self:
        if kind == MEAL:
            first, size_g = meals_of(history)
            return cls(first, first + MEAL_FOUND_WITHIN_MIN // STEP_MIN, size_g, is_scored)
        # A row's steps are known a row later.
        first, end = bouts_of(is_exercising(history))
        return cls(first, end, (end - first) * float(STEP_MIN), is_scored)

    @property
    def days(self) -> float:
        return float(self.is_scored.sum() / STEPS_PER_DAY)

    @property
    def counts(self) -> BoolArray:
        """By event, whether it is scored."""
        return self.is_scored[self.first]

    def match(self, is_alarm: BoolArray) -> Matches:
        """An alarm goes to the largest event in reach that is not yet found."""
        found, false_rows = np.full(len(self.first), -1), []
        rows = np.flatnonzero(is_alarm)
        reaches = self.last.searchsorted(rows), self.first.searchsorted(rows, "right")
        for row, oldest, after in zip(*(each.tolist() for each in (rows, *reaches)), strict=True):
            if unfound := [each for each in range(oldest, after) if found[each] < 0]:
                found[max(unfound, key=self.size.__getitem__)] = row
            elif self.is_scored[row]:
                false_rows.append(row)
        delay_min = np.where(found < 0, np.nan, (found - self.first) * STEP_MIN)
        return Matches(found, delay_min, np.array(false_rows, np.int64))


def bouts_taken_for_meals(history: pd.DataFrame, false_rows: IntArray) -> int:
    """How many bouts have a false meal alarm in them, or soon after."""
    is_active = is_exercising(history)
    near = false_rows[steps_since(is_active)[false_rows] * STEP_MIN <= AFTER_EXERCISE_MIN]
    return len(np.unique(bouts_of(is_active)[0].searchsorted(near, "right")))
