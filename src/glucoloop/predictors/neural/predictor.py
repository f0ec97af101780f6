"""What the seven networks share: options, training, fine-tuning and streaming."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pydantic import Field

from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.errors import InputError
from glucoloop.learning.keras_runtime import BoundNetwork, load_keras, require_keras, seeded
from glucoloop.learning.keras_training import Schedule, Trainer
from glucoloop.learning.span import TrainedSpan
from glucoloop.learning.windows import Windows
from glucoloop.predictors.latest_reading import FromLatestReading
from glucoloop.predictors.neural import inputs
from glucoloop.predictors.neural.inputs import INPUTS, Examples, Input, Scaler
from glucoloop.predictors.training import PREDICTORS
from glucoloop.settings import Settings

_LEARNING_RATE, _FINE_TUNING_RATE = 0.004, 0.001
_STATE_VERSION = 1
# Kept apart from the models, which have to be copied and sent to workers.
_bound: WeakKeyDictionary["Neural", BoundNetwork] = WeakKeyDictionary()


class Options(Settings):
    """The options of the seven networks.

    Attributes:
        history_min: The length of the input window.
        horizon_min: How far the forecast reaches.
        inputs: The signals to read. The CGM is always read.
        units: The cells of each LSTM, or the filters of the TCN; by default the architecture's own.
        epochs: The most epochs to train for.
        windows_per_epoch: Drawn afresh for each epoch, so a long record takes no longer. 0 takes
            all.
        batch_size: The windows in each step of training.
        learning_rate: Adam's. By default 0.004, and 0.001 when fine-tuning.
        decay: Let the rate fall to 0 along a cosine.
        patience: Training stops after so many epochs without a lower validation loss.
        pretrained: The folder of a network to start from, absolute or from the current folder.
        seed: Seeds the first weights, the dropout and the order of windows.
    """

    history_min: int = Field(default=30, ge=30, le=720, multiple_of=STEP_MIN)
    horizon_min: int = Field(default=60, ge=STEP_MIN, le=720, multiple_of=STEP_MIN)
    inputs: list[Input] = Field(default=list(INPUTS))
    units: int | None = Field(default=None, ge=1, le=2048)
    epochs: int = Field(default=10, ge=0, le=10_000)
    windows_per_epoch: int = Field(default=8192, ge=0)
    batch_size: int = Field(default=64, ge=1, le=8192)
    learning_rate: float | None = Field(default=None, gt=0, le=1)
    decay: bool = True
    patience: int = Field(default=5, ge=1)
    pretrained: str | None = None
    seed: int = Field(default=0, ge=0)


class Neural(FromLatestReading):
    """Forecasts the change from the last reading at each step of the horizon."""

    signals = inputs.SIGNALS
    paper_units: ClassVar[int]

    def __init__(self, **options: Any) -> None:
        self.options = Options(**options)
        require_keras()
        self.horizon_min = self.options.horizon_min
        self._steps = self.options.history_min // STEP_MIN
        self.history_steps = self._steps + inputs.ON_BOARD_STEPS

    @staticmethod
    @abstractmethod
    def outputs(layers: Any, window: Any, units: int, steps_ahead: int) -> Any:
        """Apply `keras.layers` to a window, giving the shape (steps_ahead, 1)."""

    def fit(self, record: pd.DataFrame) -> None:
        self.fit_pooled([record], self.pretrained())

    def fit_pooled(self, histories: Sequence[pd.DataFrame], start: Self | None = None) -> None:
        """One network for all `histories`. From `start` it takes the weights and the scaling."""
        options = self.options
        examples = Examples.of(histories, self._steps, self.horizon_min // STEP_MIN)
        scaler = start.scaler if start else Scaler.fit(examples)
        is_chosen = np.isin(inputs.SOURCES, ["cgm", *options.inputs])
        self.scaler: Scaler = scaler._replace(gain=scaler.gain * is_chosen)
        targets = examples.changes_mgdl / self.scaler.unit_mgdl
        schedule = Schedule(
            epochs=options.epochs,
            batch_size=options.batch_size,
            learning_rate=options.learning_rate or (_FINE_TUNING_RATE if start else _LEARNING_RATE),
            decay=options.decay,
            patience=options.patience,
            rows_per_epoch=options.windows_per_epoch,
            seed=options.seed,
        )
        self.weights: list[np.ndarray]
        self.weights, self.validation_losses = _trainer(*self._design(), options.seed).fit(
            self.scaler.scaled(examples.channels),
            np.nan_to_num(targets)[..., None],
            schedule,
            split=examples.split,
            sample_weights=~np.isnan(targets),
            start=start.weights if start else None,
        )
        _bound.pop(self, None)

    def changes_mgdl(self, windows: Windows) -> dict[str, FloatArray]:
        if self not in _bound:
            _bound[self] = _trainer(*self._design(), self.options.seed).compiled.bind(self.weights)
        outputs = _bound[self](self.scaler.scaled(inputs.channels(windows, self._steps)))
        return {"forecast_mgdl": outputs[..., 0] * self.scaler.unit_mgdl}

    def state(self) -> dict[str, Any]:
        return {
            "version": _STATE_VERSION,
            "scaler": list(self.scaler),
            "weights": self.weights,
            "validation_losses": self.validation_losses,
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state["version"] != _STATE_VERSION:
            raise InputError("a newer glucoloop trained this model; upgrade, or train it again")
        self.scaler, self.weights = Scaler(*state["scaler"]), state["weights"]
        self.validation_losses = state["validation_losses"]

    def _design(self) -> tuple[Any, int, int, int]:
        units = self.options.units or self.paper_units
        return type(self), units, self._steps, self.horizon_min // STEP_MIN

    def pretrained_on(self) -> tuple[TrainedSpan, ...]:
        """All that the network which it starts from was trained on."""
        if (folder := self.options.pretrained) is None:
            return ()
        (span,) = PREDICTORS.open(folder).spans.values()
        return replace(span, shared=()), *span.shared

    def pretrained(self) -> Any:
        if (folder := self.options.pretrained) is None:
            return None
        trained = PREDICTORS.open(folder)
        start, *others = trained.models.values()
        if others:
            raise InputError(
                f"{folder} holds a model for each of several people; make a single one with "
                "'glucoloop pretrain'"
            )
        if type(start) is not type(self):
            raise InputError(f"{folder} holds {trained.name!r}, and can start only that model")
        if start._design() != self._design():
            raise InputError(
                f"give the units, history_min and horizon_min that {folder} was trained with: "
                f"{start._design()[1]}, {start.options.history_min} and {start.horizon_min}"
            )
        return start


@lru_cache(maxsize=16)
def _trainer(model: type[Neural], units: int, steps: int, steps_ahead: int, seed: int) -> Trainer:
    """One traced graph serves every patient."""
    keras, _ = load_keras()
    with seeded(seed):
        window = keras.Input((steps, len(inputs.SOURCES)))
        network = keras.Model(window, model.outputs(keras.layers, window, units, steps_ahead))
        return Trainer(network, "mse")
