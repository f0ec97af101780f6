"""Exercise of several kinds, at the hours that a person favours."""

from collections.abc import Iterator, Sequence

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.scenarios.eating import between, steps_between
from glucoloop.scenarios.habits import IS_WEEKEND
from glucoloop.scenarios.week import Bout, EatenMeal, Week

# By kind: the range of the duration in minutes, and that of the intensity as a share of VO2max.
_KINDS = {
    "walk": ((30, 80), (0.35, 0.5)),
    "run": ((20, 60), (0.6, 0.8)),
    "cycle": ((30, 90), (0.45, 0.7)),
    "strength": ((30, 60), (0.4, 0.6)),
    "sport": ((45, 90), (0.5, 0.75)),
}
# The hours in which a workout may start, and how popular each slot is.
_WEEKDAY_SLOTS = ((6.25, 7.5), (11.5, 13.5), (16.5, 20.0))
_WEEKEND_SLOTS = ((8.5, 11.0), (11.0, 15.0), (15.0, 18.0))
_SLOT_POPULARITY = np.array([1.0, 1.0, 2.5])
_SNACK_G = (10, 30)
_SNACK_AHEAD_MIN = (0, 20)


def draw_workouts(week: Week, rng: np.random.Generator) -> Iterator[tuple[Bout, EatenMeal | None]]:
    """Each workout of a week, with the snack before it if there is one."""
    settings, habits = week.scenario.workouts, week.habits
    probability = habits.chance("workout", settings.per_week / 7)
    for day, draws in enumerate(rng.random((7, 10)).tolist()):
        happens, which, slot, when, length, effort, announces, eats, ahead, size = draws
        if happens >= probability:
            continue
        kind = settings.kinds[_pick([habits.liking[each] for each in settings.kinds], which)]
        slots = _WEEKEND_SLOTS if IS_WEEKEND[day] else _WEEKDAY_SLOTS
        hours = slots[_pick((_SLOT_POPULARITY * habits.workout_slot_liking).tolist(), slot)]
        first_min, last_min = (60 * hour + habits.delay_min[0] for hour in hours)
        step = week.start + day * STEPS_PER_DAY + steps_between((first_min, last_min), when)
        durations_min, intensities = _KINDS[kind]
        steps, intensity = steps_between(durations_min, length), between(intensities, effort)
        bout = Bout(step, steps, intensity, announces < settings.announced_probability, kind)
        snack_step = step - steps_between(_SNACK_AHEAD_MIN, ahead)
        snack_g = week.portion * between(_SNACK_G, size)
        snack = EatenMeal(snack_step, snack_g, 0.0, Event.SNACK.value)
        yield bout, snack if eats < settings.snack_probability else None


def _pick(weights: Sequence[float], draw: float) -> int:
    edges = np.cumsum(weights)
    return int(np.searchsorted(edges[:-1], draw * edges[-1]))
