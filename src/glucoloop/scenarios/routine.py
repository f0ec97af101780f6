"""Draw a person's meals and exercise, a week at a time."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_DAY, BoolArray
from glucoloop.scenarios.scenario import WEEKDAYS, Exercise, Meal, Scenario
from glucoloop.scenarios.streams import Streams

Plan = TypeVar("Plan", Meal, Exercise)

STEPS_PER_WEEK = 7 * STEPS_PER_DAY
REFERENCE_WEIGHT_KG = 70.0
_SMALLEST_SHARE_OF_PLAN = 0.1  # a normal draw must not make a meal or a bout vanish


class EatenMeal(NamedTuple):
    step: int  # from the start of the run
    carbs_g: float
    announced_g: float  # 0 for a missed bolus
    event: int


class Bout(NamedTuple):
    step: int
    steps: int
    intensity: float
    announced: bool


class Routine:
    """One person's life under a scenario. Runs start on a Monday at midnight.

    Nothing drawn for a week falls before that week, but it may fall in the next.
    """

    def __init__(
        self, scenario: Scenario, streams: Streams, *, weight_kg: float, is_adult: bool
    ) -> None:
        self._scenario = scenario
        self._streams = streams
        self._generators: dict[str, np.random.Generator] = {}
        self._week_start = -STEPS_PER_WEEK
        self._no_miss_before: float | None = None
        scaled = {"everyone": True, "nobody": False, "non-adults": not is_adult}
        by_weight = scaled[scenario.scale_meals_to_weight]
        self._portion = weight_kg / REFERENCE_WEIGHT_KG if by_weight else 1.0

    def next_week(self) -> tuple[list[EatenMeal], list[Bout]]:
        self._week_start += STEPS_PER_WEEK
        return self._draw_meals(), self._draw_bouts()

    def _draw_meals(self) -> list[EatenMeal]:
        variation = self._scenario.meal_variation
        planned_min, plans = _in_week(self._scenario.meals)
        rng = self._rng("meals")
        lateness, size = rng.standard_normal((2, len(plans)))
        error_pct = rng.uniform(
            variation.count_error_min_pct, variation.count_error_max_pct, len(plans)
        )
        minutes = np.array(planned_min) + variation.time_sd_min * lateness
        steps = self._week_start + np.maximum(np.rint(minutes / STEP_MIN), 0).astype(np.int64)
        share = np.maximum(1 + variation.size_cv_pct / 100 * size, _SMALLEST_SHARE_OF_PLAN)
        carbs_g = np.array([plan.carbs_g for plan in plans]) * self._portion * share
        announced_g = np.where(self._draw_misses(steps), 0.0, carbs_g * (1 + error_pct / 100))
        events = [Event[plan.label.upper()].value for plan in plans]
        return list(map(EatenMeal, steps.tolist(), carbs_g.tolist(), announced_g.tolist(), events))

    def _draw_misses(self, steps: np.ndarray) -> BoolArray:
        settings = self._scenario.missed_boluses
        missed = np.zeros(len(steps), dtype=np.bool_)
        if not settings.probability and not settings.per_week:
            return missed
        rng = self._rng("missed boluses")
        gap_steps = settings.min_gap_days * STEPS_PER_DAY
        if self._no_miss_before is None:
            self._no_miss_before = rng.random() * gap_steps  # the run joins a gap under way
        by_chance, rank = rng.random((2, len(steps)))
        for meal in np.argsort(steps, kind="stable").tolist():
            allowed = not gap_steps or steps[meal] >= self._no_miss_before
            if allowed and by_chance[meal] < settings.probability:
                missed[meal] = True
                self._no_miss_before = steps[meal] + gap_steps
        missed[np.argsort(rank + missed)[: settings.per_week]] = True
        return missed

    def _draw_bouts(self) -> list[Bout]:
        planned_min, plans = _in_week(self._scenario.exercise)
        if not plans:
            return []
        draws = self._rng("exercise").standard_normal((len(plans), 2)).tolist()
        bouts = []
        for minute, plan, (lateness, length) in zip(planned_min, plans, draws, strict=True):
            step = max(round((minute + plan.time_sd_min * lateness) / STEP_MIN), 0)
            share = max(1 + plan.duration_cv_pct / 100 * length, _SMALLEST_SHARE_OF_PLAN)
            steps = max(round(plan.duration_min * share / STEP_MIN), 1)
            bouts.append(Bout(self._week_start + step, steps, plan.intensity, plan.announced))
        return bouts

    def _rng(self, purpose: str) -> np.random.Generator:
        if purpose not in self._generators:
            self._generators[purpose] = self._streams.for_run(purpose)
        return self._generators[purpose]


def _in_week(plans: Sequence[Plan]) -> tuple[list[int], list[Plan]]:
    """Each occurrence of the plans in a week: its minute of the week, and its plan."""
    minutes, occurring = [], []
    for day, weekday in enumerate(WEEKDAYS):
        for plan in plans:
            if weekday in plan.days:
                minutes.append(day * MINUTES_PER_DAY + plan.time.hour * 60 + plan.time.minute)
                occurring.append(plan)
    return minutes, occurring
