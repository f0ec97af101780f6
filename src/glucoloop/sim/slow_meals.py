"""Fatty meals: the stomach empties slowly, and hours later insulin acts less (Wolpert 2013)."""

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import STEPS_PER_HOUR
from glucoloop.scenarios.eating import between
from glucoloop.scenarios.streams import Streams
from glucoloop.scenarios.week import STEPS_PER_WEEK, EatenMeal

_HOURS = (np.arange(10 * STEPS_PER_HOUR) + 0.5) / STEPS_PER_HOUR
# In the fattest meal, from its first bite: the shares of emptying and of sensitivity that are lost.
_LOSSES = np.array(
    [np.interp(_HOURS, (3, 6), (0.6, 0)), np.interp(_HOURS, (2, 4, 7, 10), (0, 0.25, 0.25, 0))]
)
_FATNESS = (0.5, 1.0)


class SlowMeals:
    def __init__(self, probability: float, streams: Streams) -> None:
        self._probability, self._streams = probability, streams
        self._spill = np.zeros_like(_LOSSES)

    def apply(self, plan: np.ndarray, week_start: int, meals: list[EatenMeal]) -> None:
        """Add the fat to a week's `plan`. It also slows whatever else is eaten meanwhile."""
        losses = np.concatenate([self._spill, np.zeros((2, STEPS_PER_WEEK))], axis=1)
        usual_rng, snack = self._streams.for_run("slow meals"), Event.SNACK.value
        for meal in meals:
            row = meal.step - week_start
            if not 0 <= row < STEPS_PER_WEEK or meal.event == snack:
                continue
            rng = self._streams.for_added("slow meals", meal.step) if meal.is_added else usual_rng
            happens, fatness = rng.random(), rng.random()
            if happens < self._probability and not meal.is_dropped:
                affected = losses[:, row : row + len(_HOURS)]
                np.maximum(affected, between(_FATNESS, fatness) * _LOSSES, out=affected)
        (slowing, resistance), self._spill = np.split(losses, [STEPS_PER_WEEK], axis=1)
        plan["emptying_lost_pct"] = np.rint(100 * slowing)
        plan["sensitivity_excess"] -= (1 + plan["sensitivity_excess"]) * resistance
