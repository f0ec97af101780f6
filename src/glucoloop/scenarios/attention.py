"""When a person would notice a low, and when they would overtreat it.

This is drawn for every step, low or not, so that all arms meet the same person.
"""

import numpy as np

from glucoloop.data.units import STEPS_PER_DAY, BoolArray
from glucoloop.scenarios.habits import PersonalHabits
from glucoloop.scenarios.scenario import Rescue
from glucoloop.scenarios.streams import Streams
from glucoloop.scenarios.week import STEPS_PER_WEEK

NOTICES_ANY, NOTICES_URGENT, NOTICES_NONE = range(3)
_OVERTREATED_EXTRA_PCT = (50, 250)
_NIGHT_OF_ROW = (np.arange(STEPS_PER_WEEK) + STEPS_PER_DAY // 2) // STEPS_PER_DAY


def is_perfect(settings: Rescue) -> bool:
    is_alert = settings.notice_probability == settings.wake_probability == 1
    return is_alert and not settings.overtreat_probability


class Attention:
    def __init__(self, settings: Rescue, habits: PersonalHabits, streams: Streams) -> None:
        self._notices = habits.own_chance("noticing lows", settings.notice_probability)
        self._wakes = habits.own_chance("waking for lows", settings.wake_probability)
        self._overtreats = habits.own_chance("overtreating", settings.overtreat_probability)
        self._rng = streams.for_run("attention")
        self._sunday_night = self._rng.random(1)  # it lies in two weeks

    def next_week(self, is_asleep: BoolArray) -> tuple[np.ndarray, np.ndarray]:
        """By step: which lows are noticed, and the % of a portion that is eaten too much."""
        nights = np.concatenate([self._sunday_night, self._rng.random(7)])
        self._sunday_night = nights[-1:]
        looks, hunger = self._rng.random((2, STEPS_PER_WEEK))
        sleeps_deeply = is_asleep & (nights >= self._wakes)[_NIGHT_OF_ROW]
        noticed = np.where(
            looks < self._notices,
            np.where(sleeps_deeply, NOTICES_URGENT, NOTICES_ANY),
            np.where(is_asleep, NOTICES_NONE, NOTICES_URGENT),
        )
        extra_pct = np.interp(hunger, (0, self._overtreats), _OVERTREATED_EXTRA_PCT)
        return noticed, np.where(hunger < self._overtreats, np.rint(extra_pct), 0)
