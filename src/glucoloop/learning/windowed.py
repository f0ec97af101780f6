"""A base for models that see only the latest steps, and so stream as they read a whole record."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from glucoloop.data.answers import Answer
from glucoloop.data.signals import Observation
from glucoloop.data.units import STEPS_PER_DAY, FloatArray
from glucoloop.learning.history import signals_of_batch, signals_of_history
from glucoloop.learning.streaming import joined
from glucoloop.learning.windows import MovingWindows, Windows, past_windows

Part = TypeVar("Part", bound=Answer)

_ROWS_AT_ONCE = 30 * STEPS_PER_DAY


class _Windowed(ABC):
    batched = True
    signals: Sequence[str] = ("cgm_mgdl",)
    window_steps: int

    @abstractmethod
    def _answers(self, models: Sequence[Self], windows: Windows) -> Any:
        """The answer of a batch, whose models are `models`."""

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Any:
        return _Stream(models)

    def _blocks(self, record: pd.DataFrame) -> Iterator[Windows]:
        windows = past_windows(signals_of_history(record), self.signals, self.window_steps)
        for row in range(0, len(record), _ROWS_AT_ONCE):
            yield _rows(windows, slice(row, row + _ROWS_AT_ONCE))


class WindowedPredictor(_Windowed):
    horizon_min = 240

    @abstractmethod
    def predict(self, windows: Windows) -> Any:
        """A Forecast for each row of `windows`."""

    def forecast(self, record: pd.DataFrame) -> Any:
        return joined_answers(list(map(self.predict, self._blocks(record))))

    def _answers(self, models: Sequence[Self], windows: Windows) -> Any:
        served: dict[Self, list[int]] = {}  # one call serves all replicates of a patient
        for index, model in enumerate(models):
            served.setdefault(model, []).append(index)
        parts = [model.predict(_rows(windows, rows)) for model, rows in served.items()]
        order = [index for rows in served.values() for index in rows]
        return joined_answers(parts, slice(None) if order == sorted(order) else np.argsort(order))


class WindowedDetector(_Windowed):
    @abstractmethod
    def features(self, windows: Windows) -> FloatArray:
        """A row for each window. Nothing learned may enter, for a batch shares one call."""

    @abstractmethod
    def judge(self, features: FloatArray) -> Any:
        """A Detection for each row."""

    def features_of(self, record: pd.DataFrame) -> FloatArray:
        return np.concatenate(list(map(self.features, self._blocks(record))))

    def detect(self, record: pd.DataFrame) -> Any:
        return joined_answers([self.judge(self.features(each)) for each in self._blocks(record)])

    def _answers(self, models: Sequence[Self], windows: Windows) -> Any:
        # Row by row, so that nobody else can change a patient's last bits.
        features = self.features(windows)
        return joined_answers([each.judge(features[i, None]) for i, each in enumerate(models)])


class _Stream:
    def __init__(self, models: Sequence[_Windowed]) -> None:
        self._models = models
        self._windows = MovingWindows(models[0].signals, models[0].window_steps, len(models))

    def step(self, observation: Observation) -> Any:
        windows = self._windows.push(signals_of_batch(observation, len(self._models)))
        return self._models[0]._answers(self._models, windows)


def joined_answers(parts: Sequence[Part], order: Any = slice(None)) -> Part:
    if len(parts) == 1:
        return parts[0]
    fields = joined([each.given() for each in parts])
    return type(parts[0])(**{name: values[order] for name, values in fields.items()})


def _rows(windows: Windows, rows: Any) -> Windows:
    if isinstance(rows, list):
        rows = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else np.array(rows)
    return {name: each[rows] for name, each in windows.items()}
