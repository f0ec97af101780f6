"""What chance decided in a simulated run. A seed gives the same draws under every controller.

The dates of training, and of any pre-training, are left out of an evaluation on any of these signs:

- The same readings: hourly means differ by a median of 3 mg/dL or less. Between two simulations,
  90% must be within 1 mg/dL.
- The same sensor noise: the CGM's third differences have the same sign far more often than by
  chance.
- The same random meals: 80% of the meals, as eaten or as announced, have the same time and size.
  Meals that follow a fixed plan do not count.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from glucoloop.data.units import STEP_MIN, BoolArray, FloatArray, IntArray
from glucoloop.learning.history import MAX_STEPS

_STEP, _DAY, _WEEK = (np.timedelta64(*each) for each in ((STEP_MIN, "m"), (1, "D"), (7, "D")))
_SAME_G = 0.01
_SHARE_OF_MEALS = 0.8
# Two runs hardly ever share a drawn size, and often share a drawn time.
_FEWEST_MEALS = {"size": 2, "time": 20}
# The median third difference of glucose is about 0.02 mg/dL, and that of a noisy sensor 1 or more.
_NOISY_MGDL = 0.3


@dataclass(frozen=True)
class Meals:
    times: np.ndarray
    carbs_g: FloatArray
    drawn: str  # "size" or "time": what tells this run's meals from those of another seed

    @classmethod
    def of(cls, carbs_g: pd.Series, *, is_simulated: bool) -> Self | None:
        """`carbs_g` is indexed by time. None for a diary, and for meals that follow a plan."""
        carbs_g = carbs_g[carbs_g.between(_SAME_G, np.inf, "neither")].groupby(level=0).sum()
        times, sizes_g = carbs_g.index.to_numpy(), carbs_g.to_numpy(np.float64)
        if not len(times):
            return None
        # A planned size is round, or else scaled to the person and eaten again the next day.
        is_drawn = _is_unrounded(sizes_g) & ~carbs_g.round(6).duplicated(keep=False).to_numpy()
        if is_drawn.mean() > 0.5 and times[-1] - times[0] >= _DAY:
            return cls(times, sizes_g, "size")
        week_later = times[times + _WEEK <= times[-1]] + _WEEK  # every plan repeats weekly
        if is_simulated and len(week_later) and np.isin(week_later, times).mean() < 0.5:
            return cls(times, sizes_g, "time")
        return None

    def recur_in(self, carbs_g: pd.Series) -> bool:
        """`carbs_g` has an entry for each time of another record."""
        there_g = carbs_g.reindex(self.times).to_numpy()
        is_same = (np.abs(there_g - self.carbs_g) < _SAME_G)[~np.isnan(there_g)]
        return bool(is_same.sum() >= max(_FEWEST_MEALS[self.drawn], _SHARE_OF_MEALS * len(is_same)))

    def differ_in(self, carbs_g: pd.Series) -> bool:
        """Whether another record has meals at these times, with sizes of their own drawing."""
        there_g = carbs_g.reindex(self.times).to_numpy()
        is_other = (np.abs(there_g - self.carbs_g) >= _SAME_G)[_is_unrounded(there_g)]
        return bool(is_other.sum() > len(is_other) / 2)


def carbs_of(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """By time, one patient's carbs that no controller changes: as announced, and as eaten."""
    carbs_g = {"announced": rows["carbs_g"]}
    if "true_carbs_g" in rows:
        carbs_g["eaten"] = rows["true_carbs_g"] - rows.get("true_rescue_g", 0.0)
    return {name: each.groupby(rows["time"]).sum(min_count=1) for name, each in carbs_g.items()}


def _is_unrounded(sizes_g: FloatArray) -> BoolArray:
    return np.abs(sizes_g - sizes_g.round(2)) > 1e-6


@dataclass(frozen=True)
class Noise:
    """The sign of the CGM's third difference at each step from `first`; 0 where it is unknown.

    Glucose is too smooth to change these signs, so they belong to the sensor.
    """

    first: str
    signs: IntArray

    @classmethod
    def of(cls, cgm_mgdl: pd.Series) -> Self | None:
        """`cgm_mgdl` is indexed by time. None for a sensor without noise."""
        first = cgm_mgdl.index.min()
        steps = (cgm_mgdl.index - first).to_numpy() // _STEP
        on_grid_mgdl = np.full(min(steps.max() + 1, MAX_STEPS), np.nan)
        on_grid_mgdl[steps[steps < MAX_STEPS]] = cgm_mgdl[steps < MAX_STEPS]
        jerks_mgdl = np.diff(on_grid_mgdl, 3)
        known_mgdl = jerks_mgdl[~np.isnan(jerks_mgdl)]
        if not len(known_mgdl) or np.median(np.abs(known_mgdl)) < _NOISY_MGDL:
            return None
        return cls(first.isoformat(), np.sign(np.nan_to_num(jerks_mgdl)).astype(np.int8))

    def is_same(self, other: Self) -> bool:
        later = int((np.datetime64(other.first) - np.datetime64(self.first)) // _STEP)
        own, others = self.signs[max(later, 0) :], other.signs[max(-later, 0) :]
        products = own[: len(others)] * others[: len(own)]
        count = np.count_nonzero(products)
        # By chance the sum has an SD under 2 sqrt(count). Meals at fixed hours add a little.
        return bool(products.sum(dtype=np.int64) > 0.25 * count + 5 * np.sqrt(count))
