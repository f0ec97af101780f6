"""A base for detectors that see only the latest steps, and so stream as they detect."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from glucoloop.data.signals import Observation
from glucoloop.data.units import STEPS_PER_DAY, FloatArray
from glucoloop.detectors.protocol import Detection, Stream
from glucoloop.learning.history import signals_of_batch, signals_of_history
from glucoloop.learning.windows import MovingWindows, Windows, past_windows

_ROWS_AT_ONCE = 30 * STEPS_PER_DAY


class WindowedDetector(ABC):
    batched = True
    signals: Sequence[str]
    window_steps: int

    @abstractmethod
    def features(self, windows: Windows) -> FloatArray:
        """A row for each window. Nothing learned may enter, for a batch shares one call."""

    @abstractmethod
    def judge(self, features: FloatArray) -> Detection:
        """An entry for each row."""

    def features_of(self, record: pd.DataFrame) -> FloatArray:
        return np.concatenate(list(self._blocks(record)))

    def detect(self, record: pd.DataFrame) -> Detection:
        parts = [self.judge(block).given() for block in self._blocks(record)]
        return Detection(**{name: np.hstack([part[name] for part in parts]) for name in parts[0]})

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Stream:
        return _WindowedStream(models)

    def _blocks(self, record: pd.DataFrame) -> Iterator[FloatArray]:
        windows = past_windows(signals_of_history(record), self.signals, self.window_steps)
        for row in range(0, len(record), _ROWS_AT_ONCE):
            yield self.features({name: w[row : row + _ROWS_AT_ONCE] for name, w in windows.items()})


class _WindowedStream:
    def __init__(self, models: Sequence[WindowedDetector]) -> None:
        self._models = models
        self._windows = MovingWindows(models[0].signals, models[0].window_steps, len(models))

    def step(self, observation: Observation) -> Detection:
        windows = self._windows.push(signals_of_batch(observation, len(self._models)))
        return judged_apart(self._models, self._models[0].features(windows))


def judged_apart(models: Sequence[Any], features: FloatArray) -> Detection:
    """Each patient's row by their own model, so that nobody else can change its last bits."""
    parts = [model.judge(features[row, None]).given() for row, model in enumerate(models)]
    return Detection(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
