"""What a predictor has to offer, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, Self

import pandas as pd

from glucoloop.data.signals import Observation

PER_HORIZON = ("forecast_mgdl", "lower_mgdl", "upper_mgdl")
PER_FORECAST = ("normality", "crispness", "abnormal")


@dataclass(frozen=True, kw_only=True, slots=True)
class Forecast:
    """The CGM readings expected 5, 10, ... minutes from now. NaN means that there is no forecast.

    A one-patient predictor gives sequences and plain numbers. A batched one gives arrays with one
    more axis in front: the patients of a batch, or the rows of a record.
    """

    forecast_mgdl: Any
    lower_mgdl: Any = None  # with `upper_mgdl`, a 90% interval
    upper_mgdl: Any = None
    normality: Any = None  # from 0, unlike anything in the training data, to 1
    crispness: Any = None  # from 0, all local models weigh the same, to 1, one decides
    abnormal: Any = None  # true while normality stays low

    def given(self) -> dict[str, Any]:
        """The fields that this predictor fills."""
        values = {name: getattr(self, name) for name in (*PER_HORIZON, *PER_FORECAST)}
        return {name: each for name, each in values.items() if each is not None}


class Predictor(Protocol):
    """Forecasts one patient's CGM. Its options go to its constructor.

    It is saved as its attributes, which may be numbers, text, bytes, arrays, and lists and dicts of
    these. A class that holds anything else adds `state()` and `restore(state)` to convert.
    """

    horizon_min: int

    def fit(self, record: pd.DataFrame) -> None:
        """Learn from one patient's record: a row for every 5 minutes, and no true_ columns."""

    def reset(self) -> None:
        """Forget what was observed, and keep what was learned."""

    def step(self, observation: Observation[float]) -> Forecast:
        """The forecast from `observation.time`. Called every 5 minutes, also in a CGM gap."""


class Stream(Protocol):
    def step(self, observation: Observation) -> Forecast:
        """The forecasts of a whole batch. Called every 5 minutes, also in a CGM gap."""


class BatchedPredictor(Protocol):
    """Is fitted and saved as a `Predictor` is, but streams many patients at once.

    It may add `forecast(record) -> Forecast`, a faster way to what streaming the record gives.
    """

    batched: Literal[True]
    horizon_min: int

    def fit(self, record: pd.DataFrame) -> None: ...

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Stream:
        """Start afresh, with a model for each patient. They may repeat, and must not change."""
