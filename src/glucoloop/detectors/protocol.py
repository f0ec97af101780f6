"""What a detector has to offer, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, Self

import pandas as pd

from glucoloop.data.signals import Observation

MEAL, EXERCISE = KINDS = ("meal", "exercise")
ANSWERS = ("meal_probability", "meal_g", "exercise_probability")


@dataclass(frozen=True, kw_only=True, slots=True)
class Detection:
    """What a detector believes now. It leaves out what it does not look for; NaN is "cannot tell".

    A one-patient detector gives plain numbers. A batched one gives arrays, with an entry for each
    patient of a batch or each row of a record.
    """

    meal_probability: Any = None  # that a meal has lately begun
    meal_g: Any = None  # its size, if so
    exercise_probability: Any = None  # that a bout is under way

    def given(self) -> dict[str, Any]:
        return {name: each for name in ANSWERS if (each := getattr(self, name)) is not None}


class Detector(Protocol):
    """Watches one patient. It takes options and is saved as a `Predictor` does and is.

    An alarm is raised when a probability reaches the attribute `meal_threshold` or
    `exercise_threshold`, or 0.5 without one.
    """

    def fit(self, record: pd.DataFrame) -> None:
        """Learn from one patient's record, with the columns label_meal_g and label_exercise."""

    def reset(self) -> None:
        """Forget what was observed, and keep what was learned."""

    def step(self, observation: Observation[float]) -> Detection:
        """Called every 5 minutes, also in a CGM gap and while the wearable is off."""


class Stream(Protocol):
    def step(self, observation: Observation) -> Detection:
        """The detections of a whole batch."""


class BatchedDetector(Protocol):
    """Is fitted and saved as a `Detector` is, but streams many patients at once.

    It may add `detect(record) -> Detection`, a faster way to what streaming the record gives.
    """

    batched: Literal[True]

    def fit(self, record: pd.DataFrame) -> None: ...

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Stream:
        """Start afresh, with a model for each patient. They may repeat, and must not change."""
