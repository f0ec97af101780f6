"""A person's lasting habits. They depend on the patient's name, never on the seed."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from glucoloop.data.units import MINUTES_PER_DAY, FloatArray
from glucoloop.runtime.chance import MOST_SD, lasting_factor
from glucoloop.scenarios.fields import EXERCISE_KINDS
from glucoloop.scenarios.scenario import Habits
from glucoloop.scenarios.streams import trait_generator

_TENDENCIES = (
    "skipped meal",
    "late meal",
    "second helping",
    "snack",
    "missed bolus",
    "early bolus",
    "late bolus",
    "workout",
)
IS_WEEKEND = np.arange(7) >= 5
# Morning, midday and evening each have their own habitual hour and portion.
_PARTS_OF_DAY_END_MIN = (10.5 * 60, 16 * 60)
_SHARE_OF_WEEKEND_DELAY = np.array([1.0, 0.6, 0.4])


class PersonalHabits:
    def __init__(self, patient: str, settings: Habits) -> None:
        rng = trait_generator(patient, "habits")

        def spread(count: int) -> FloatArray:
            return np.clip(rng.standard_normal(count), -MOST_SD, MOST_SD)

        def factors(count: int, cv_pct: float) -> FloatArray:
            log_variance = math.log1p((cv_pct / 100) ** 2)
            return np.exp(math.sqrt(log_variance) * spread(count) - log_variance / 2)

        self._patient, self._settings = patient, settings
        shift_min = settings.time_sd_min * spread(1)
        weekend_min = settings.weekend_delay_min * rng.uniform(0.3, 1.7) * IS_WEEKEND
        # How much later than the scenario's clock each day of the week begins.
        self.delay_min: FloatArray = shift_min + weekend_min
        # These two are by day of the week and part of the day.
        self._meal_delay_min = (
            shift_min
            + settings.time_sd_min / 2 * spread(3)
            + np.outer(weekend_min, _SHARE_OF_WEEKEND_DELAY)
        )
        self._appetite = np.outer(
            1 + settings.weekend_extra_carbs_pct / 100 * IS_WEEKEND,
            factors(1, settings.appetite_cv_pct) * factors(3, settings.appetite_cv_pct),
        )
        tendencies = factors(len(_TENDENCIES), settings.frequency_cv_pct).tolist()
        self.tendency: dict[str, float] = dict(zip(_TENDENCIES, tendencies, strict=True))
        liking = factors(len(EXERCISE_KINDS), 3 * settings.frequency_cv_pct).tolist()
        self.liking: dict[str, float] = dict(zip(EXERCISE_KINDS, liking, strict=True))
        self.workout_slot_liking = factors(3, 3 * settings.frequency_cv_pct)

    def chance(self, tendency: str, probability: float) -> float:
        """This person's version of a probability. Never and always stay as they are."""
        if not self._settings.frequency_cv_pct:
            return probability
        return float(1 - (1 - probability) ** self.tendency[tendency])

    def own_chance(self, trait: str, probability: float) -> float:
        """As `chance`, for a trait that is drawn from a stream of its own."""
        return float(1 - (1 - probability) ** self.factor(trait, self._settings.frequency_cv_pct))

    def factor(self, trait: str, cv_pct: float) -> float:
        return lasting_factor(self._patient, trait, cv_pct) if cv_pct else 1.0

    def at_meals(self, planned_min: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        """For meals planned at these minutes of the week: the habitual minute, and the portion."""
        planned, slot = _slots(tuple(planned_min))
        return planned + self._meal_delay_min.take(slot), self._appetite.take(slot)


@lru_cache(maxsize=16)  # every episode of an environment asks the same
def _slots(planned_min: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The minutes, and each one's flat index in a table of days by parts of the day."""
    planned = np.array(planned_min, np.intp)
    day, minute = np.divmod(planned, MINUTES_PER_DAY)
    return planned, 3 * day + np.searchsorted(_PARTS_OF_DAY_END_MIN, minute)


personal_habits = lru_cache(maxsize=1024)(PersonalHabits)
