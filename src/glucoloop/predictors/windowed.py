"""A base for predictors that see only the latest steps, and so stream as they forecast."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from glucoloop.data.signals import Observation
from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.learning.history import signals_of_batch, signals_of_history
from glucoloop.learning.windows import MovingWindows, Windows, past_windows
from glucoloop.predictors.protocol import Forecast, Stream

_ROWS_AT_ONCE = 30 * STEPS_PER_DAY


class WindowedPredictor(ABC):
    batched = True
    horizon_min = 240
    signals: ClassVar[Sequence[str]] = ("cgm_mgdl",)
    window_steps: int

    @abstractmethod
    def predict(self, windows: Windows) -> Forecast:
        """A forecast for each row of `windows`."""

    def forecast(self, record: pd.DataFrame) -> Forecast:
        windows = past_windows(signals_of_history(record), self.signals, self.window_steps)
        blocks = [slice(row, row + _ROWS_AT_ONCE) for row in range(0, len(record), _ROWS_AT_ONCE)]
        return _predict_in_parts([(self, rows) for rows in blocks], windows, len(record))

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Stream:
        return _WindowedStream(models)


class _WindowedStream:
    def __init__(self, models: Sequence[WindowedPredictor]) -> None:
        self._patients = len(models)
        self._windows = MovingWindows(models[0].signals, models[0].window_steps, len(models))
        served: dict[int, list[int]] = {}
        for index, model in enumerate(models):
            served.setdefault(id(model), []).append(index)
        self._parts = [(models[rows[0]], np.array(rows)) for rows in served.values()]

    def step(self, observation: Observation) -> Forecast:
        windows = self._windows.push(signals_of_batch(observation, self._patients))
        return _predict_in_parts(self._parts, windows, self._patients)


def _predict_in_parts(
    parts: Sequence[tuple[WindowedPredictor, slice | np.ndarray]], windows: Windows, count: int
) -> Forecast:
    whole: dict[str, np.ndarray] = {}
    for model, rows in parts:
        part = model.predict({name: each[rows] for name, each in windows.items()})
        for name, values in part.given().items():
            if name not in whole:
                whole[name] = np.empty((count, *values.shape[1:]), values.dtype)
            whole[name][rows] = values
    return Forecast(**whole)
