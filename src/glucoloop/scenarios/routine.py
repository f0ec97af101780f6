"""Draw a person's meals and exercise, a week at a time."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_DAY, BoolArray, FloatArray
from glucoloop.scenarios import eating
from glucoloop.scenarios.days import illnesses
from glucoloop.scenarios.fields import WEEKDAYS
from glucoloop.scenarios.habits import personal_habits
from glucoloop.scenarios.scenario import Exercise, Meal, Scenario
from glucoloop.scenarios.streams import Streams
from glucoloop.scenarios.week import STEPS_PER_WEEK, Bout, EatenMeal, Week
from glucoloop.scenarios.workouts import draw_workouts

Plan = TypeVar("Plan", Meal, Exercise)

REFERENCE_WEIGHT_KG = 70.0
_EVENTS = {event.name.lower(): event.value for event in Event}
_SMALLEST_SHARE_OF_PLAN = 0.1  # a normal draw must not make a meal or a bout vanish


class Routine:
    """One person's life under a scenario. Runs start on a Monday at midnight.

    Nothing drawn for a week falls before that week, but it may fall in the next.
    """

    def __init__(
        self, scenario: Scenario, streams: Streams, *, weight_kg: float, is_adult: bool
    ) -> None:
        self._scenario = scenario
        self._rng = streams.for_run
        self._week_start = -STEPS_PER_WEEK
        self._no_miss_before: float | None = None
        self.habits = personal_habits(streams.patient, scenario.habits)
        per_year = scenario.variability.illnesses_per_year
        self._illnesses = illnesses(streams, per_year) if per_year else None
        self.sickness: FloatArray = np.zeros(STEPS_PER_WEEK)  # in each step of the week
        scaled = {"everyone": True, "nobody": False, "non-adults": not is_adult}
        by_weight = scaled[scenario.scale_meals_to_weight]
        self._portion = weight_kg / REFERENCE_WEIGHT_KG if by_weight else 1.0
        planned_min, plans = _in_week(scenario.meals)
        habitual_min, appetite = self.habits.at_meals(planned_min)
        planned_g = np.array([plan.carbs_g for plan in plans])
        self._meal_plan = habitual_min, planned_g, appetite, [_EVENTS[each.label] for each in plans]

    def next_week(self) -> tuple[list[EatenMeal], list[Bout]]:
        self._week_start += STEPS_PER_WEEK
        if self._illnesses:
            self.sickness = self._illnesses.next_week()
        scenario = self._scenario
        week = Week(self._week_start, self._portion, scenario, self.habits)
        meals, bouts = self._draw_planned_meals(), self._draw_planned_bouts()
        if any(vars(scenario.irregular_meals).values()):
            meals = eating.disturb(meals, week, self._rng("irregular meals"))
        if scenario.snacks.per_day:
            meals += eating.draw_snacks(week, self._rng("snacks"))
        if any(vars(scenario.carb_counting).values()):
            meals = eating.miscount(meals, week, self._rng("carb counting"))
        for missed in np.flatnonzero(self._draw_misses([meal.step for meal in meals])).tolist():
            meals[missed] = meals[missed]._replace(announced_g=0.0)
        if any(vars(scenario.bolus_timing).values()):
            meals = eating.mistime(meals, week, self._rng("bolus timing"))
        if scenario.workouts.per_week:
            for bout, snack in draw_workouts(week, self._rng("workouts")):
                if not self.sickness[bout.step - week.start]:
                    bouts.append(bout)
                    meals += [snack] if snack else []
        return meals, bouts

    def _draw_planned_meals(self) -> list[EatenMeal]:
        variation = self._scenario.meal_variation
        habitual_min, planned_g, appetite, events = self._meal_plan
        rng = self._rng("meals")
        lateness, size = rng.standard_normal((2, len(events)))
        error_pct = rng.uniform(
            variation.count_error_min_pct, variation.count_error_max_pct, len(events)
        )
        minutes = habitual_min + variation.time_sd_min * lateness
        steps = self._week_start + np.maximum(np.rint(minutes / STEP_MIN), 0).astype(np.int64)
        share = np.maximum(1 + variation.size_cv_pct / 100 * size, _SMALLEST_SHARE_OF_PLAN)
        carbs_g = planned_g * self._portion * share * appetite
        announced_g = carbs_g * (1 + error_pct / 100)
        return list(map(EatenMeal, steps.tolist(), carbs_g.tolist(), announced_g.tolist(), events))

    def _draw_misses(self, steps: list[int]) -> BoolArray:
        settings = self._scenario.missed_boluses
        missed = np.zeros(len(steps), dtype=np.bool_)
        if not settings.probability and not settings.per_week:
            return missed
        rng = self._rng("missed boluses")
        gap_steps = settings.min_gap_days * STEPS_PER_DAY
        if self._no_miss_before is None:
            self._no_miss_before = rng.random() * gap_steps  # the run joins a gap under way
        probability = self.habits.chance("missed bolus", settings.probability)
        by_chance, rank = rng.random((2, len(steps)))
        for meal in np.argsort(steps, kind="stable").tolist():
            allowed = not gap_steps or steps[meal] >= self._no_miss_before
            if allowed and by_chance[meal] < probability:
                missed[meal] = True
                self._no_miss_before = steps[meal] + gap_steps
        missed[np.argsort(rank + missed)[: settings.per_week]] = True
        return missed

    def _draw_planned_bouts(self) -> list[Bout]:
        planned_min, plans = _in_week(self._scenario.exercise)
        if not plans:
            return []
        draws = self._rng("exercise").standard_normal((len(plans), 2)).tolist()
        bouts = []
        for minute, plan, (lateness, length) in zip(planned_min, plans, draws, strict=True):
            step = max(round((minute + plan.time_sd_min * lateness) / STEP_MIN), 0)
            share = max(1 + plan.duration_cv_pct / 100 * length, _SMALLEST_SHARE_OF_PLAN)
            steps = max(round(plan.duration_min * share / STEP_MIN), 1)
            start = self._week_start + step
            bouts.append(Bout(start, steps, plan.intensity, plan.announced, plan.kind))
        return bouts


def _in_week(plans: Sequence[Plan]) -> tuple[list[int], list[Plan]]:
    """Each occurrence of the plans in a week: its minute of the week, and its plan."""
    minutes, occurring = [], []
    timed = [(plan, plan.days, plan.time.hour * 60 + plan.time.minute) for plan in plans]
    for day, weekday in enumerate(WEEKDAYS):
        for plan, days, minute in timed:
            if weekday in days:
                minutes.append(day * MINUTES_PER_DAY + minute)
                occurring.append(plan)
    return minutes, occurring
