"""What the papers' networks share: options, scaled windows, and traced graphs."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from glucoloop.data.units import FloatArray
from glucoloop.learning.keras_runtime import Weights, seeded, weights_of
from glucoloop.learning.keras_training import Trainer
from glucoloop.settings import Settings

_MOST_SD = 10.0


class TrainingOptions(Settings):
    """The options of every neural detector.

    Attributes:
        epochs: The most epochs to train for.
        seed: Seeds the training.
    """

    epochs: int = Field(default=30, ge=1, le=10_000)
    seed: int = Field(default=0, ge=0, le=2**31)


def scaling_of(values: FloatArray) -> FloatArray:
    """The means and SDs of the columns of training rows."""
    return np.array([np.nanmean(values, axis=0), np.nanstd(values, axis=0) + 1e-6])


def scaled(values: FloatArray, scaling: FloatArray) -> np.ndarray:
    """What is unknown becomes 0, the mean."""
    z = np.clip((values - scaling[0]) / scaling[1], -_MOST_SD, _MOST_SD)
    return np.where(np.isnan(z), 0, z).astype(np.float32)


def sequences_of(values: np.ndarray, steps: int) -> np.ndarray:
    """A view by row, step and column. Each window ends on its row, and starts in zeros."""
    padded = np.vstack([np.zeros((steps - 1, values.shape[1]), values.dtype), values])
    return sliding_window_view(padded, steps, axis=0).transpose(0, 2, 1)


def first_weights(build: Callable[..., Any], shape: tuple[Hashable, ...], seed: int) -> Weights:
    with seeded(seed):
        return weights_of(build(*shape))


@lru_cache(maxsize=4)
def trainer_of(build: Callable[..., Any], shape: tuple[Hashable, ...]) -> Trainer:
    """Tracing takes seconds, so its graph serves for training and for answering."""
    with seeded(0):
        return Trainer(build(*shape), "sparse_categorical_crossentropy")
