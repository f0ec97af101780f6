"""The detectors `denes-fazakas-...`: three bidirectional layers that look for exercise (2024)."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from glucoloop.data.answers import Detection
from glucoloop.data.signals import Observation
from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.detectors import labels, sequences
from glucoloop.errors import InputError, unknown_name
from glucoloop.learning.history import signals_of_batch, signals_of_history
from glucoloop.learning.keras_runtime import Weights, load_keras, require_keras
from glucoloop.learning.keras_training import Schedule, Split
from glucoloop.learning.models import Stream
from glucoloop.learning.progress import fit_progress
from glucoloop.learning.windows import MovingWindows, Windows, bridge_gaps, past_windows

# The record's columns for each kind of input. The last is our addition.
INPUTS = {
    "glucose": ("cgm_mgdl",),
    "heart-rate": ("cgm_mgdl", "heart_rate_bpm"),
    "steps": ("cgm_mgdl", "steps"),
    "all": ("cgm_mgdl", "heart_rate_bpm", "steps"),
}
_BATCH_ROWS = 256
_PATIENCE = 10
_LEARNING_RATE = 0.003
# Keras's 0.99 would leave the running means far behind after a short training.
_NORMALISATION_MOMENTUM = 0.9


class Design(NamedTuple):
    cell: str = "lstm"
    inputs: str = "all"
    look_back: int = 24
    cells: int = 32
    dense: int = 64
    dropout: float = 0.0

    @property
    def shape(self) -> tuple[Any, ...]:
        """All that the network's graph depends on."""
        return (self.cell, len(INPUTS[self.inputs]), *self[2:])

    @property
    def signals(self) -> list[str]:
        return ["last_steps" if name == "steps" else name for name in INPUTS[self.inputs]]


def build_network(
    cell: str, signals: int, look_back: int, cells: int, dense: int, dropout: float
) -> Any:
    """Figure 2."""
    keras, _ = load_keras()
    layers, stack = keras.layers, [keras.Input((look_back, signals))]
    recurrent = layers.LSTM if cell == "lstm" else layers.GRU
    settings = {"return_sequences": True, "dropout": dropout, "unroll": 1 < look_back <= 4}
    for _ in range(3):
        stack.append(layers.Bidirectional(recurrent(cells, **settings)))
        stack.append(layers.BatchNormalization(momentum=_NORMALISATION_MOMENTUM))
    stack.append(layers.GlobalAveragePooling1D())
    for _ in range(2):
        stack += [layers.Dense(dense, activation="relu"), layers.Dropout(dropout)]
    return keras.Sequential([*stack, layers.Dense(2, activation="softmax")])


def windows_of(history: pd.DataFrame, design: Design) -> FloatArray:
    return _stacked(past_windows(signals_of_history(history), design.signals, design.look_back))


def complete_rows(history: pd.DataFrame, inputs: str) -> BoolArray:
    """The paper drops the rows in which a signal is missing."""
    for name in INPUTS[inputs]:
        labels.require_signal(history, name)
    signals = signals_of_history(history)
    is_known = ~np.isnan([signals[name] for name in Design(inputs=inputs).signals]).any(axis=0)
    is_used: BoolArray = labels.usable_rows(history, "label_exercise") & is_known
    return is_used


def fit_network(
    design: Design, windows: FloatArray, is_active: BoolArray, split: Split, schedule: Schedule
) -> tuple[Weights, FloatArray]:
    """The weights of the lowest validation loss, and the inputs' scaling."""
    scaling = sequences.scaling_of(windows[split.training, -1])
    fit = sequences.trainer_of(build_network, design.shape).fit(
        sequences.scaled(windows, scaling),
        is_active.astype(np.int64),
        schedule,
        split=split,
        progress=fit_progress(),
        start=sequences.start_of(build_network, design.shape, schedule.seed),
    )
    return fit.weights, scaling


def schedule_of(epochs: int, seed: int) -> Schedule:
    return Schedule(
        epochs=epochs,
        batch_size=_BATCH_ROWS,
        learning_rate=_LEARNING_RATE,
        patience=_PATIENCE,
        seed=seed,
    )


def _stacked(windows: Windows) -> FloatArray:
    """By row, step and signal. A signal that a window lacks altogether stays NaN."""
    return np.stack([bridge_gaps(each) for each in windows.values()], axis=2)


class _DenesFazakas:
    batched = True
    cell: str

    def __init__(
        self,
        inputs: str = "all",
        look_back: int = 24,
        cells: int = 32,
        dense: int = 64,
        dropout: float = 0.0,
        epochs: int = 30,
        seed: int = 0,
    ) -> None:
        require_keras()
        if not isinstance(inputs, str) or inputs not in INPUTS:
            raise InputError(unknown_name("kind of inputs", inputs, INPUTS))
        if not isinstance(dropout, int | float) or not 0 <= dropout <= 0.9:
            raise InputError(f"dropout should be from 0 to 0.9 (got {dropout!r})")
        self.settings = [
            inputs,
            sequences.checked_count("look_back", look_back, 1, 288),
            sequences.checked_count("cells", cells, 1, 1024),
            sequences.checked_count("dense", dense, 1, 4096),
            float(dropout),
        ]
        self.needs = INPUTS[inputs][1:] or INPUTS[inputs]
        self.epochs = sequences.checked_count("epochs", epochs, 1, 10_000)
        self.seed = sequences.checked_count("seed", seed, 0, 2**31)

    @property
    def design(self) -> Design:
        settings: list[Any] = self.settings
        return Design(self.cell, *settings)

    def fit(self, record: pd.DataFrame) -> None:
        design = self.design
        is_used = complete_rows(record, design.inputs)
        labels.require_bouts(record, is_used)
        self.weights, self.scaling = fit_network(
            design,
            windows_of(record, design),
            labels.is_exercising(record),
            sequences.last_rows_validate(is_used, design.look_back),
            schedule_of(self.epochs, self.seed),
        )

    def detect(self, record: pd.DataFrame) -> Detection:
        return Detection(exercise_probability=_Bound(self)(windows_of(record, self.design)))

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Stream[Detection]:
        return _DenesFazakasStream(models)


class _Bound:
    def __init__(self, model: _DenesFazakas) -> None:
        self._network = sequences.graph_of(build_network, model.design.shape).bind(model.weights)
        self._scaling = model.scaling

    def __call__(self, windows: FloatArray) -> FloatArray:
        probability = self._network(sequences.scaled(windows, self._scaling))[:, 1]
        return np.where(np.isnan(windows[:, -1]).all(axis=1), np.nan, probability)


class _DenesFazakasStream:
    def __init__(self, models: Sequence[_DenesFazakas]) -> None:
        design, self._networks = models[0].design, [_Bound(each) for each in models]
        self._windows = MovingWindows(design.signals, design.look_back, len(models))

    def step(self, observation: Observation) -> Detection:
        windows = _stacked(self._windows.push(signals_of_batch(observation, len(self._networks))))
        answers = [network(windows[row, None]) for row, network in enumerate(self._networks)]
        return Detection(exercise_probability=np.concatenate(answers))


class DenesFazakasLSTM(_DenesFazakas):
    cell = "lstm"


class DenesFazakasGRU(_DenesFazakas):
    cell = "gru"
