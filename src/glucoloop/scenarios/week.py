"""What a week is made of: meals, bouts of exercise, and spells that come at random."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glucoloop.data.units import STEPS_PER_DAY, BoolArray, FloatArray
from glucoloop.scenarios.fields import ExerciseKind
from glucoloop.scenarios.habits import PersonalHabits
from glucoloop.scenarios.scenario import Scenario

STEPS_PER_WEEK = 7 * STEPS_PER_DAY

# Draws the course of one spell: a value other than 0 for each of its steps, a week's at most.
Course = Callable[[np.random.Generator], FloatArray]


class Week(NamedTuple):
    """What a week's meals and bouts are drawn for."""

    start: int  # its first step
    portion: float  # the factor on planned carbs
    scenario: Scenario
    habits: PersonalHabits


class EatenMeal(NamedTuple):
    step: int  # from the start of the run
    carbs_g: float
    announced_g: float  # 0 for a missed bolus
    event: int
    bolus_delay_steps: int = 0  # from the first bite to the announcement
    is_added: bool = False  # by an event; see script.py
    is_dropped: bool = False


class Bout(NamedTuple):
    step: int
    steps: int
    intensity: float
    announced: bool
    kind: ExerciseKind
    is_added: bool = False  # by an event; see script.py
    is_dropped: bool = False


class Spells:
    """A Poisson process of stretches of time, which may run on into the next week."""

    def __init__(self, rng: np.random.Generator, per_week: float, course: Course) -> None:
        self._rng, self._per_week, self._course = rng, per_week, course
        self._spill = np.zeros(STEPS_PER_WEEK)

    def next_week(self, may_start: BoolArray | None = None) -> FloatArray:
        """The value in each step: 0 between spells, and the stronger one's where two overlap."""
        values = np.concatenate([self._spill, np.zeros(STEPS_PER_WEEK)])
        starts = np.arange(STEPS_PER_WEEK) if may_start is None else np.flatnonzero(may_start)
        count = self._rng.poisson(self._per_week) if len(starts) else 0
        for start in starts[(self._rng.random(count) * len(starts)).astype(np.intp)].tolist():
            course = self._course(self._rng)
            present = values[start : start + len(course)]
            np.copyto(present, course, where=np.abs(course) > np.abs(present))
        self._spill = values[STEPS_PER_WEEK:]
        return values[:STEPS_PER_WEEK]


def skewed_steps(rng: np.random.Generator, median_steps: float, log_sd: float, most: int) -> int:
    """A log-normal length of at least one step."""
    return min(int(median_steps * rng.lognormal(0, log_sd)) + 1, most)


def plateau(steps: int, rise_steps: float, fall_steps: float) -> FloatArray:
    """A course that climbs to 1, stays there and comes down again."""
    elapsed = np.arange(1, steps + 1)
    return np.asarray(np.minimum(np.minimum(elapsed / rise_steps, elapsed[::-1] / fall_steps), 1))
