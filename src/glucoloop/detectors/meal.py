"""The detector `meal`.

It reads neither insulin nor announced carbs. A bolus gives an announced meal away, and a model
that had learned so would miss the meals that matter.
"""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from glucoloop.data.answers import Detection
from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.detectors import labels
from glucoloop.detectors.alarms import MEAL_FALSE_ALARMS_PER_DAY, choose_threshold
from glucoloop.detectors.committee import Examples, fit_committees, probability_of
from glucoloop.detectors.inputs import clock, latest_first, stretch_means
from glucoloop.detectors.protocol import MEAL
from glucoloop.errors import InputError
from glucoloop.learning.windowed import WindowedDetector
from glucoloop.learning.windows import Windows
from glucoloop.settings import Settings

_LAGS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 24, 36, 48, 71])
_WEARABLE_EDGES = (0, 2, 5, 10, 18, 36)
_HARMONICS = 4
_GLUCOSE, _CLOCK, _WEARABLE = np.split(
    np.arange(len(_LAGS) + 1 + 2 * _HARMONICS + 2 * (len(_WEARABLE_EDGES) - 1)),
    np.cumsum([len(_LAGS) + 1, 2 * _HARMONICS]),
)
# Steps after a meal's start: the rows that teach what a meal looks like, and those that teach
# nothing, because it does not show yet or an alarm would still be right.
_SHOWS_FROM, _SHOWS_UNTIL, _UNCLEAR_UNTIL = 3, 9, 15
_SMALLEST_SHARE_OF_MEDIAN = 0.45  # a smaller snack does not show
_KEPT_SHARE_WITHOUT_MEAL = 0.35
_AFTER_EXERCISE_STEPS = 6
_COST_OF_EXERCISE_TAKEN_FOR_A_MEAL = 8.0
_PENALTY = 3.0
_SIZE_PENALTY = 300.0


class _Options(Settings):
    """The options of `meal`.

    Attributes:
        false_alarms_per_day: The threshold is the one that finds the most carbs within this rate.
        use_clock: Read the time of day too.
    """

    false_alarms_per_day: float = Field(default=MEAL_FALSE_ALARMS_PER_DAY, ge=0, le=10)
    use_clock: bool = True


class Meal(WindowedDetector):
    """Three small networks on 6 hours of CGM, the time of day, and the wearable while it is on."""

    signals = ("cgm_mgdl", "heart_rate_bpm", "last_steps", "minute_of_day")
    window_steps = int(_LAGS[-1]) + 1
    needs = ("cgm_mgdl",)

    def __init__(self, **options: Any) -> None:
        checked = _Options(**options)
        self.false_alarms_per_day, self.use_clock = checked.false_alarms_per_day, checked.use_clock

    def fit(self, record: pd.DataFrame) -> None:
        inputs = self.features_of(record)
        is_used = labels.usable_rows(record, "label_meal_g") & ~np.isnan(inputs[:, 0])
        labels.require_meals(record, is_used)
        starts, sizes_g = labels.meals_of(record)
        size_g = np.zeros(len(record))
        size_g[starts] = sizes_g
        since = labels.steps_since(size_g >= _SMALLEST_SHARE_OF_MEDIAN * np.median(sizes_g))
        shows = (since >= _SHOWS_FROM) & (since <= _SHOWS_UNTIL)
        is_clear = labels.steps_since(size_g > 0) > _UNCLEAR_UNTIL
        is_risky = labels.steps_since(labels.is_exercising(record)) <= _AFTER_EXERCISE_STEPS
        clear_share = np.where(is_risky, 1.0, _KEPT_SHARE_WITHOUT_MEAL)
        kept_share = np.where(shows, 1.0, is_clear * clear_share) * is_used
        cost = np.where(is_risky & ~shows, _COST_OF_EXERCISE_TAKEN_FOR_A_MEAL, 1.0)

        basic = np.append(_GLUCOSE, _CLOCK) if self.use_clock else _GLUCOSE
        is_mostly_worn = np.isnan(inputs[is_used][:, _WEARABLE]).any(axis=1).mean() < 0.5
        choices = [np.append(basic, _WEARABLE), basic] if is_mostly_worn else [basic]
        examples = Examples(inputs, shows, kept_share, cost)
        self.committees, unseen = fit_committees(examples, choices, _PENALTY)
        if not self.committees:
            raise InputError("too few rows lie after meals, or between them; give a longer record")
        self.meal_threshold = choose_threshold(
            unseen, record, is_used, MEAL, self.false_alarms_per_day
        )
        is_sized = shows & is_used
        meal_rows = np.flatnonzero(is_sized) - since[is_sized].astype(np.intp)
        self._fit_size(inputs, basic, is_sized, size_g[meal_rows])

    def features(self, windows: Windows) -> FloatArray:
        cgm_mgdl = latest_first(windows["cgm_mgdl"])
        lagged_mgdl = cgm_mgdl[:, _LAGS]
        gait = np.sqrt(latest_first(windows["last_steps"]).clip(0))
        return np.hstack(
            [
                lagged_mgdl[:, :-1] - lagged_mgdl[:, 1:],
                lagged_mgdl[:, :1],
                cgm_mgdl[:, :12].min(axis=1, keepdims=True),  # a rise from a low is its treatment
                clock(windows, _HARMONICS),
                stretch_means(latest_first(windows["heart_rate_bpm"]), _WEARABLE_EDGES),
                stretch_means(gait, _WEARABLE_EDGES),
            ]
        )

    def judge(self, features: FloatArray) -> Detection:
        size_g = features[:, self.size_columns] @ self.size_slopes + self.size_intercept_g
        return Detection(
            meal_probability=probability_of(self.committees, features),
            meal_g=np.minimum(np.maximum(size_g, self.size_range_g[0]), self.size_range_g[1]),
        )

    def _fit_size(
        self, inputs: FloatArray, columns: np.ndarray, is_sized: BoolArray, size_g: FloatArray
    ) -> None:
        from sklearn.linear_model import Ridge

        known = inputs[is_sized][:, columns]
        sd = known.std(axis=0) + 1e-3
        ridge = Ridge(_SIZE_PENALTY).fit(known / sd, size_g)
        self.size_columns, self.size_slopes = columns, ridge.coef_ / sd
        self.size_intercept_g = float(ridge.intercept_)
        self.size_range_g = np.quantile(size_g, [0.05, 0.95])
