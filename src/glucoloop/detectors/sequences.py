"""What the papers' networks share: scaled windows, folds in time, and traced graphs."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucoloop.data.units import BoolArray, FloatArray, IntArray
from glucoloop.errors import InputError
from glucoloop.learning.keras_runtime import CompiledNetwork, load_keras, seeded, weights_of
from glucoloop.learning.keras_training import Split, Trainer

_MOST_SD = 10.0
_VALIDATION_SHARE = 0.15
_traced: WeakValueDictionary[Hashable, CompiledNetwork] = WeakValueDictionary()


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


def apart_from(held_out: IntArray, rows: IntArray, gap: int) -> IntArray:
    """Those of `rows` whose windows share no step with a block that is held out."""
    return np.asarray(rows[(rows < held_out[0] - gap) | (rows > held_out[-1] + gap)])


def last_rows_validate(is_used: BoolArray, gap: int) -> Split:
    rows = np.flatnonzero(is_used)
    validation = rows[-max(round(len(rows) * _VALIDATION_SHARE), 1) :]
    if not len(rows) or not len(training := apart_from(validation, rows, gap)):
        raise InputError(f"{len(rows)} rows are too few to train and validate on; give more")
    return Split(training, validation)


def start_of(build: Callable[..., Any], shape: tuple[Hashable, ...], seed: int) -> list[np.ndarray]:
    """A network's first weights."""
    load_keras()
    with seeded(seed):
        return weights_of(build(*shape))


@lru_cache(maxsize=4)
def trainer_of(build: Callable[..., Any], shape: tuple[Hashable, ...]) -> Trainer:
    load_keras()
    with seeded(0):
        trainer = Trainer(build(*shape), "sparse_categorical_crossentropy")
    _traced[build, shape] = trainer.compiled
    return trainer


@lru_cache(maxsize=4)
def graph_of(build: Callable[..., Any], shape: tuple[Hashable, ...]) -> CompiledNetwork:
    """Tracing takes seconds, so a trainer's graph is used if there is one."""
    return _traced.get((build, shape)) or CompiledNetwork(build(*shape))


def checked_count(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"{name} should be a whole number from {least} to {most} (got {value!r})")
    return value
