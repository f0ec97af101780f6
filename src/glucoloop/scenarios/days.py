"""When a person sleeps, and when they are ill."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR, BoolArray, FloatArray
from glucoloop.scenarios.habits import PersonalHabits
from glucoloop.scenarios.streams import Streams
from glucoloop.scenarios.week import STEPS_PER_WEEK, Spells, plateau

_WEEKS_PER_YEAR = 365.25 / 7
_WAKE_MIN, _BED_MIN = 6.75 * 60, 23 * 60
_SLEEP_TIME_SD_MIN = 25
_DEAD_OF_NIGHT_STEPS = 7 * STEPS_PER_HOUR // 2  # what is done before 03:30 delays the bedtime
_UP_BEFORE_STEPS, _UP_AFTER_STEPS = 3, 6


class Condition(NamedTuple):
    """In each step of a week. Spells are placed by the usual one, so that no event moves them."""

    is_asleep: BoolArray
    sickness: FloatArray


def draw_sleep_jitter_min(rng: np.random.Generator) -> FloatArray:
    """Of bedtime and waking, in the eight nights that touch a week."""
    jitter_min = rng.normal(0, _SLEEP_TIME_SD_MIN, (8, 2))
    jitter_min[::7, 0] = 0.0  # these nights lie in two weeks, which have to agree on the bedtime
    return jitter_min


def sleep(
    habits: PersonalHabits,
    jitter_min: FloatArray,
    is_busy: BoolArray,
    shifted_row: Callable[[int], int] = int,
) -> BoolArray:
    """Whether the person sleeps in each step of a week. A meal or a bout cuts the night short."""
    is_asleep = np.zeros(STEPS_PER_WEEK, np.bool_)
    busy = np.flatnonzero(is_busy)
    for day, jitter in enumerate(jitter_min):
        midnight = day * STEPS_PER_DAY
        usual_min = np.array([_BED_MIN - 24 * 60, _WAKE_MIN]) + habits.delay_min[day % 7]
        usual_rows = midnight + np.rint((usual_min + jitter) / STEP_MIN).astype(np.intp)
        bed, wake = map(shifted_row, usual_rows.tolist())
        split = np.searchsorted(busy, midnight + _DEAD_OF_NIGHT_STEPS)
        if split > 0:
            bed = max(bed, busy[split - 1] + _UP_AFTER_STEPS)
        if split < len(busy):
            wake = min(wake, busy[split] - _UP_BEFORE_STEPS)
        is_asleep[max(bed, 0) : max(wake, 0)] = True
    return is_asleep


def illnesses(streams: Streams, per_year: float) -> Spells:
    """Of two to five days, with a severity from 0 to 1."""
    spells = Spells(streams.for_run("illness"), per_year / _WEEKS_PER_YEAR, _illness)
    spells.next_week()  # so that a run may begin in an illness
    return spells


def _illness(rng: np.random.Generator) -> FloatArray:
    steps = round(rng.uniform(2, 5) * STEPS_PER_DAY)
    return rng.uniform(0.5, 1) * plateau(steps, STEPS_PER_DAY / 2, STEPS_PER_DAY)
