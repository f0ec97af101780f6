"""What a detector has to offer, and what it answers."""

from collections.abc import Sequence
from typing import Literal, Protocol, Self

import pandas as pd

from glucoloop.data.answers import Detection
from glucoloop.data.signals import Observation
from glucoloop.learning.models import Stream

MEAL, EXERCISE = KINDS = ("meal", "exercise")


class Detector(Protocol):
    """Watches one patient. It takes options and is saved as a `Predictor` does and is.

    An alarm is raised when a probability reaches the attribute `meal_threshold` or
    `exercise_threshold`, or 0.5 without one.
    """

    def fit(self, record: pd.DataFrame) -> None:
        """Learn from one patient's `record`, with the columns label_meal_g and label_exercise."""

    def reset(self) -> None:
        """Forget what was observed, and keep what was learned."""

    def step(self, observation: Observation[float]) -> Detection:
        """What is found at `observation`. Called every 5 minutes, also while a device is off."""


class BatchedDetector(Protocol):
    """Is fitted and saved as a `Detector` is, but streams many patients at once.

    It may add `detect(record) -> Detection`, a faster way to what streaming the record gives.
    """

    batched: Literal[True]

    def fit(self, record: pd.DataFrame) -> None:
        """Learn from one patient's `record`, as a `Detector` does."""

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Stream[Detection]:
        """Start afresh, with `models`, one a patient. They may repeat, and must not change."""
