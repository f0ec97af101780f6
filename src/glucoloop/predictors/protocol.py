"""What a predictor has to offer, and what it answers."""

from collections.abc import Sequence
from typing import Literal, Protocol, Self

import pandas as pd

from glucoloop.data.answers import Forecast
from glucoloop.data.signals import Observation
from glucoloop.learning.models import Stream


class Predictor(Protocol):
    """Forecasts one patient's CGM. Its options go to its constructor.

    It is saved as its attributes, which may be numbers, text, bytes, arrays, and lists and dicts of
    these. A class that holds anything else adds `state()` and `restore(state)` to convert.

    An optional class attribute `loop_options`, a dict, holds the options that it is trained with on
    a trial's run-in, where the arm does not give others.
    """

    horizon_min: int

    def fit(self, record: pd.DataFrame) -> None:
        """Learn from one patient's `record`: a row for every 5 minutes, and no true_ columns."""

    def reset(self) -> None:
        """Forget what was observed, and keep what was learned."""

    def step(self, observation: Observation[float]) -> Forecast:
        """The forecast from `observation.time`. Called every 5 minutes, also in a CGM gap."""


class BatchedPredictor(Protocol):
    """Is fitted and saved as a `Predictor` is, but streams many patients at once.

    It may add `forecast(record) -> Forecast`, a faster way to what streaming the record gives.
    """

    batched: Literal[True]
    horizon_min: int

    def fit(self, record: pd.DataFrame) -> None:
        """Learn from one patient's `record`, as a `Predictor` does."""

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Stream[Forecast]:
        """Start afresh, with `models`, one a patient. They may repeat, and must not change."""
