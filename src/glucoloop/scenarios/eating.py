"""What upsets a meal plan: skipped, late and double meals, snacks, and ill-timed boluses.

Each function draws as much whatever the probabilities, so that a change to one moves nothing else.
"""

import math

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY
from glucoloop.scenarios.fields import MAX_SNACKS
from glucoloop.scenarios.week import EatenMeal, Week

_LATE_MEAL_MIN = (60, 180)
_SECOND_HELPING_AFTER_MIN = (30, 90)
_SECOND_HELPING_SHARE = (0.4, 0.9)
_EARLY_BOLUS_MIN = (10, 30)
_LATE_BOLUS_MIN = (15, 75)
_SNACK_HOURS = np.array([10.25, 15.5, 16.5, 21.25])
_SNACK_TIME_SD_MIN = 50
_SNACK_SIZE_LOG_SD = 0.45
_RIGHTLY_COUNTED_G = 50


def disturb(meals: list[EatenMeal], week: Week, rng: np.random.Generator) -> list[EatenMeal]:
    settings, habits = week.scenario.irregular_meals, week.habits
    skip = habits.chance("skipped meal", settings.skip_probability)
    late = habits.chance("late meal", settings.late_probability)
    double = habits.chance("second helping", settings.second_helping_probability)
    eaten = []
    for meal, draws in zip(meals, rng.random((len(meals), 6)).tolist(), strict=True):
        skips, is_late, doubles, lateness, pause, size = draws
        if skips < skip:
            continue
        step = meal.step + (steps_between(_LATE_MEAL_MIN, lateness) if is_late < late else 0)
        eaten.append(meal._replace(step=step))
        if doubles < double:
            step += steps_between(_SECOND_HELPING_AFTER_MIN, pause)
            share = between(_SECOND_HELPING_SHARE, size)
            carbs_g, announced_g = share * meal.carbs_g, share * meal.announced_g
            eaten.append(EatenMeal(step, carbs_g, announced_g, Event.MEAL.value))
    return eaten


def draw_snacks(week: Week, rng: np.random.Generator) -> list[EatenMeal]:
    settings, variation, habits = week.scenario.snacks, week.scenario.meal_variation, week.habits
    shape = (7, MAX_SNACKS)
    happens, slot, forgets, error = rng.random((4, *shape))
    lateness, size = rng.standard_normal((2, *shape))
    is_eaten = happens < settings.per_day * habits.tendency["snack"] / MAX_SNACKS
    minutes = 60 * _SNACK_HOURS[(slot * len(_SNACK_HOURS)).astype(np.intp)]
    minutes += habits.delay_min[:, None] + _SNACK_TIME_SD_MIN * lateness
    midnights = week.start + STEPS_PER_DAY * np.arange(7)[:, None]
    steps = midnights + np.maximum(np.rint(minutes / STEP_MIN), 0).astype(np.int64)
    carbs_g = settings.carbs_g * week.portion * np.exp(_SNACK_SIZE_LOG_SD * size)
    error_pct = np.interp(
        error, (0, 1), (variation.count_error_min_pct, variation.count_error_max_pct)
    )
    announced_g = carbs_g * (1 + error_pct / 100) * (forgets >= settings.unannounced_probability)
    columns = (each[is_eaten].tolist() for each in (steps, carbs_g, announced_g))
    return [
        EatenMeal(step, eaten_g, told_g, Event.SNACK.value)
        for step, eaten_g, told_g in zip(*columns, strict=True)
    ]


def miscount(meals: list[EatenMeal], week: Week, rng: np.random.Generator) -> list[EatenMeal]:
    settings = week.scenario.carb_counting
    bias = (1 + settings.bias_pct / 100) * week.habits.factor("counting", settings.bias_cv_pct)
    log_variance = math.log1p((settings.error_cv_pct / 100) ** 2)
    errors = rng.lognormal(-log_variance / 2, math.sqrt(log_variance), len(meals))
    doublings = np.log2([meal.carbs_g / _RIGHTLY_COUNTED_G for meal in meals])
    shares = bias * errors * (1 - settings.loss_per_doubling_pct / 100) ** np.maximum(doublings, 0)
    return [
        meal._replace(announced_g=share * meal.announced_g)
        for meal, share in zip(meals, shares.tolist(), strict=True)
    ]


def mistime(meals: list[EatenMeal], week: Week, rng: np.random.Generator) -> list[EatenMeal]:
    early = week.habits.chance("early bolus", week.scenario.bolus_timing.early_probability)
    late = week.habits.chance("late bolus", week.scenario.bolus_timing.late_probability)
    lateness = week.habits.factor("bolus lateness", week.scenario.bolus_timing.lateness_cv_pct)
    timed = []
    for meal, (which, extent) in zip(meals, rng.random((len(meals), 2)).tolist(), strict=True):
        delay_steps = 0
        if which < early:
            delay_steps = max(-steps_between(_EARLY_BOLUS_MIN, extent), week.start - meal.step)
        elif which >= 1 - late:
            delay_steps = max(round(lateness * steps_between(_LATE_BOLUS_MIN, extent)), 1)
        timed.append(meal._replace(bolus_delay_steps=delay_steps) if delay_steps else meal)
    return timed


def between(limits: tuple[float, float], share: float) -> float:
    return limits[0] + share * (limits[1] - limits[0])


def steps_between(limits_min: tuple[float, float], share: float) -> int:
    return round(between(limits_min, share) / STEP_MIN)
