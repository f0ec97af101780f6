"""The detectors `denes-fazakas-...`: three bidirectional layers that look for exercise (2024).

Our departures and choices:

- The checkpoint is chosen on the last 15% of the training rows, where the paper uses the test fold.
  No window lies in two parts. Training stops after 10 epochs without gain.
- The inputs "all" are our addition. A window's steps are those before its last reading, as a device
  would have them.
- Rows that lack a signal are dropped, as in the paper, but gaps earlier in a window are bridged.
- Inputs are standardised, the learning rate is 0.003, and batch normalisation has a momentum of
  0.9.
"""

from dataclasses import replace
from typing import Any, Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pydantic import Field

from glucoloop.data.answers import Detection
from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.detectors import labels, sequences
from glucoloop.learning.history import signals_of_history
from glucoloop.learning.keras_runtime import BoundNetwork, Weights, load_keras, require_keras
from glucoloop.learning.keras_training import Schedule, Split, split_in_time
from glucoloop.learning.windowed import WindowedDetector
from glucoloop.learning.windows import Windows, bridge_gaps, past_windows

# The record's columns for each kind of input. The last is our addition.
INPUTS = {
    "glucose": ("cgm_mgdl",),
    "heart-rate": ("cgm_mgdl", "heart_rate_bpm"),
    "steps": ("cgm_mgdl", "steps"),
    "all": ("cgm_mgdl", "heart_rate_bpm", "steps"),
}
_SCHEDULE = Schedule(batch_size=256, learning_rate=0.003, patience=10)
# Keras's 0.99 would leave the running means far behind after a short training.
_NORMALISATION_MOMENTUM = 0.9
# Kept apart from the models, which have to be copied and sent to workers.
_bound: WeakKeyDictionary["_DenesFazakas", BoundNetwork] = WeakKeyDictionary()


class Design(NamedTuple):
    """A network of Figure 2, with layers of `cells` of the kind `cell`, "lstm" or "gru".

    It sees `look_back` steps of `inputs`: "glucose", "heart-rate", "steps" or "all". `dense` is the
    width of its dense layers, and `dropout` their rate and that of the others.
    """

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
    return np.asarray(labels.usable_rows(history, "label_exercise") & is_known)


def fit_network(
    design: Design, windows: FloatArray, is_active: BoolArray, split: Split, epochs: int, seed: int
) -> tuple[Weights, FloatArray]:
    """The weights of the lowest validation loss, and the inputs' scaling."""
    scaling = sequences.scaling_of(windows[split.training, -1])
    inputs, targets = sequences.scaled(windows, scaling), is_active.astype(np.int64)
    trainer = sequences.trainer_of(build_network, design.shape)
    start = sequences.first_weights(build_network, design.shape, seed)
    schedule = replace(_SCHEDULE, epochs=epochs, seed=seed)
    return trainer.fit(inputs, targets, schedule, split=split, start=start).weights, scaling


def _stacked(windows: Windows) -> FloatArray:
    """By row, step and signal. A signal that a window lacks altogether stays NaN."""
    return np.stack([bridge_gaps(each) for each in windows.values()], axis=2)


class _Options(sequences.TrainingOptions):
    """The options of the `denes-fazakas-...` detectors.

    Attributes:
        inputs: Glucose alone, glucose with heart rate, glucose with steps, or all three.
        look_back: The steps of 5 minutes in a window.
        cells: The size of each recurrent layer.
        dense: The width of the dense layers.
        dropout: The rate of dropout.
    """

    inputs: Literal["glucose", "heart-rate", "steps", "all"] = "all"
    look_back: int = Field(default=24, ge=1, le=288)
    cells: int = Field(default=32, ge=1, le=1024)
    dense: int = Field(default=64, ge=1, le=4096)
    dropout: float = Field(default=0.0, ge=0, le=0.9)


class _DenesFazakas(WindowedDetector):
    cell: str

    def __init__(self, **options: Any) -> None:
        require_keras()
        checked = _Options(**options)
        self.settings = [getattr(checked, name) for name in Design._fields[1:]]
        self.signals, self.window_steps = self.design.signals, checked.look_back
        self.needs = INPUTS[checked.inputs][1:] or INPUTS[checked.inputs]
        self.epochs, self.seed = checked.epochs, checked.seed

    @property
    def design(self) -> Design:
        return Design(self.cell, *self.settings)

    def fit(self, record: pd.DataFrame) -> None:
        design = self.design
        is_used = complete_rows(record, design.inputs)
        labels.require_bouts(record, is_used)
        windows, is_active = windows_of(record, design), labels.is_exercising(record)
        split = split_in_time(np.flatnonzero(is_used), design.look_back)
        fitted = fit_network(design, windows, is_active, split, self.epochs, self.seed)
        self.weights, self.scaling = fitted
        _bound.pop(self, None)

    def features(self, windows: Windows) -> FloatArray:
        return _stacked(windows)

    def judge(self, features: FloatArray) -> Detection:
        if self not in _bound:
            graph = sequences.trainer_of(build_network, self.design.shape).compiled
            _bound[self] = graph.bind(self.weights)
        probability = _bound[self](sequences.scaled(features, self.scaling))[:, 1]
        probability[np.isnan(features[:, -1]).all(axis=1)] = np.nan
        return Detection(exercise_probability=probability)

    def detect(self, record: pd.DataFrame) -> Detection:
        return self.judge(self.features_of(record))


class DenesFazakasLSTM(_DenesFazakas):
    cell = "lstm"


class DenesFazakasGRU(_DenesFazakas):
    cell = "gru"
