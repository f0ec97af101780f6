"""The training loop of every network: Adam, a validation split in time, and early stopping."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from glucoloop.data.units import IntArray
from glucoloop.errors import InputError
from glucoloop.learning.keras_runtime import CompiledNetwork, Weights, load_keras, weights_of
from glucoloop.learning.models import fit_progress

_MOST_GRADIENT_NORM = 1.0
_VALIDATION_SHARE = 0.15


@dataclass(frozen=True, kw_only=True)
class Schedule:
    epochs: int = 30
    batch_size: int = 128
    learning_rate: float = 0.001
    decay: bool = False  # whether the rate falls to 0 along a cosine by the last epoch
    patience: int = 4  # epochs without a lower validation loss, after which training stops
    rows_per_epoch: int | None = None  # drawn afresh for each epoch; None takes all
    seed: int = 0


class Split(NamedTuple):
    training: IntArray
    validation: IntArray


class Fit(NamedTuple):
    weights: Weights  # those of the lowest validation loss
    validation_losses: list[float]  # before training, and after each epoch


def apart_from(held_out: IntArray, rows: IntArray, gap: int) -> IntArray:
    """Those of `rows` whose windows share no step with a block that is held out."""
    return np.asarray(rows[(rows < held_out[0] - gap) | (rows > held_out[-1] + gap)])


def split_in_time(rows: IntArray, gap: int = 0) -> Split:
    """The last of `rows` validate. `gap` steps before them go unused, so no windows overlap."""
    validation = rows[-max(round(len(rows) * _VALIDATION_SHARE), 1) :]
    if not len(rows) or not len(training := apart_from(validation, rows, gap)):
        raise InputError(f"{len(rows)} rows are too few to train and validate on; give more")
    return Split(training, validation)


class Trainer:
    """Trains `network` on a Keras loss. Tracing takes seconds, so use one trainer for many fits."""

    def __init__(self, network: Any, loss: str) -> None:
        keras, self._tf = load_keras()
        self.network, self.compiled = network, CompiledNetwork(network)
        self._loss = keras.losses.get(loss)
        self._optimiser = keras.optimizers.Adam(global_clipnorm=_MOST_GRADIENT_NORM)
        self._optimiser.build(network.trainable_variables)
        self._at_start = [(v, v.numpy()) for v in (*network.variables, *self._optimiser.variables)]
        self._step = self._tf.function(self._descend, autograph=False)

    def fit(
        self,
        inputs: np.ndarray,
        targets: np.ndarray,
        schedule: Schedule,
        *,
        split: Split | None = None,
        sample_weights: np.ndarray | None = None,
        start: Weights | None = None,
    ) -> Fit:
        """Train from `start`, or from the weights that the network had when it was handed over.

        Rows are in order of time. `sample_weights` has the shape of the loss before its mean, and
        0 masks a target. The network is left with the best weights.
        """
        split, progress = split or split_in_time(np.arange(len(inputs))), fit_progress.get()
        importance = np.ones(len(targets)) if sample_weights is None else sample_weights
        if not importance[split.training].any():
            raise InputError("no row has a target to train on")
        importance = np.asarray(importance / importance[split.training].mean(), np.float32)
        for variable, value in self._at_start:
            variable.assign(value)
        if start is not None:
            self.network.set_weights(start)
        held_out = [
            np.asarray(e[split.validation], np.float32) for e in (inputs, targets, importance)
        ]
        best = weights_of(self.network)
        losses = [self._validation_loss(best, *held_out)]
        generator = np.random.default_rng(schedule.seed)
        rows = min(schedule.rows_per_epoch or len(split.training), len(split.training))
        # Batches of one size need one trace, so the last is filled up from the first.
        shape = (math.ceil(rows / schedule.batch_size), schedule.batch_size)
        if progress and schedule.epochs:
            progress(0, schedule.epochs)
        for epoch in range(schedule.epochs):
            for index, batch in enumerate(np.resize(generator.permutation(split.training), shape)):
                done = (epoch + index / shape[0]) / schedule.epochs if schedule.decay else 0.0
                rate = np.asarray(schedule.learning_rate * (1 + math.cos(math.pi * done)) / 2)
                parts = (inputs[batch], targets[batch], importance[batch], rate)
                self._step(*(np.asarray(each, np.float32) for each in parts))
            weights = weights_of(self.network)
            losses.append(self._validation_loss(weights, *held_out))
            epochs_since_best = len(losses) - 1 - int(np.argmin(losses))
            if not epochs_since_best:
                best = weights
            is_over = epochs_since_best >= schedule.patience
            if progress:
                progress(schedule.epochs if is_over else epoch + 1, schedule.epochs)
            if is_over:
                break
        self.network.set_weights(best)
        return Fit(best, losses)

    def _descend(self, inputs: Any, targets: Any, importance: Any, rate: Any) -> None:
        variables = self.network.trainable_variables
        with self._tf.GradientTape() as tape:
            loss = self._mean_loss(targets, self.network(inputs, training=True), importance)
            loss += sum(self.network.losses)
        self._optimiser.learning_rate.assign(rate)
        self._optimiser.apply(tape.gradient(loss, variables), variables)

    def _mean_loss(self, targets: Any, outputs: Any, importance: Any) -> Any:
        losses = self._loss(targets, outputs)
        flat = [self._tf.reshape(each, (importance.shape[0], -1)) for each in (losses, importance)]
        return self._tf.reduce_mean(flat[0] * flat[1])

    def _validation_loss(
        self, weights: Weights, inputs: np.ndarray, targets: np.ndarray, importance: np.ndarray
    ) -> float:
        outputs = self.compiled.bind(weights)(inputs).astype(np.float32)
        loss = float(self._mean_loss(targets, outputs, importance))
        return loss if math.isfinite(loss) else math.inf
