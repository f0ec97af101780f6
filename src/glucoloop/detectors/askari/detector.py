"""The detectors `askari-...`. Each tells, at a step, the class of the step before."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field

from glucoloop.data.answers import Detection
from glucoloop.data.signals import Observation
from glucoloop.data.units import BoolArray, FloatArray, IntArray
from glucoloop.detectors import labels, sequences
from glucoloop.detectors.askari import classes, selection
from glucoloop.detectors.askari.classes import BOTH, CLASSES, ONLY_EXERCISE, ONLY_MEAL
from glucoloop.detectors.askari.features import FEATURES, Body, FeatureStream, features_of
from glucoloop.errors import require_known
from glucoloop.learning.keras_runtime import Weights, load_keras, require_keras
from glucoloop.learning.keras_training import Schedule, Split, split_in_time
from glucoloop.learning.models import Stream
from glucoloop.learning.windowed import joined_answers

_BATCH_SHARE = 0.02
_SCHEDULE = Schedule(learning_rate=0.004, patience=5)
NETWORKS = {
    "lstm": "LSTM",
    "conv-lstm": "1D-conv LSTM",
    "convlstm-2d": "2D ConvLSTM",
    "conv-bilstm": "1D-conv BiLSTM",
}
LOOK_BACK = 24
# For the four networks of Figure 3 the paper gives no sizes, rates or penalties; these are ours.
_CELLS, _FILTERS, _DENSE = 32, 32, 32
_DROPOUT, _RECURRENT_DROPOUT, _L1 = 0.2, 0.1, 1e-4


class Fitted(NamedTuple):
    weights: Weights
    scaling: FloatArray
    priors: FloatArray


def prepare(history: pd.DataFrame, body: Body) -> tuple[FloatArray, IntArray, BoolArray]:
    """For each row of one person: its features, its class, and whether it may be used."""
    labels.require_signal(history, "basal_u", "bolus_u")
    features = features_of(history, body)
    is_used = labels.usable_rows(history, "label_meal_g") & ~np.isnan(features[:, 0])
    labels.require_meals(history, is_used)
    return features, classes.one_step_back(history), is_used


def fit_network(
    network: str, features: FloatArray, targets: IntArray, split: Split, epochs: int, seed: int
) -> Fitted:
    """Section 5: Adam, batches of 2% of the rows, and weights inverse to the classes' sizes."""
    scaling, shape = sequences.scaling_of(features[split.training]), (network, features.shape[1])
    inputs = sequences.sequences_of(sequences.scaled(features, scaling), LOOK_BACK)
    sizes = np.bincount(targets[split.training], minlength=len(CLASSES))
    importance = 1 / np.maximum(sizes, 1)[targets]
    # Weighted alike, a handful of validation rows of a rare class would choose the checkpoint.
    importance[split.validation] = importance[split.training].mean()
    trainer = sequences.trainer_of(build_network, shape)
    batch_size = max(round(_BATCH_SHARE * len(split.training)), 16)
    schedule = replace(_SCHEDULE, epochs=epochs, batch_size=batch_size, seed=seed)
    start = sequences.first_weights(build_network, shape, seed)
    weights, _ = trainer.fit(
        inputs, targets, schedule, split=split, sample_weights=importance, start=start
    )
    held_out = trainer.compiled.bind(weights)(inputs[split.validation])
    priors = classes.best_priors(held_out, targets[split.validation])
    return Fitted(weights, scaling, priors * (sizes > 0))


def class_probabilities(network: str, fitted: Fitted, features: FloatArray) -> FloatArray:
    """As the network gives them, before the priors; NaN in a gap."""
    graph = sequences.trainer_of(build_network, (network, features.shape[1])).compiled
    inputs = sequences.sequences_of(sequences.scaled(features, fitted.scaling), LOOK_BACK)
    return np.where(np.isnan(features[:, :1]), np.nan, graph.bind(fitted.weights)(inputs))


def as_detection(probabilities: FloatArray, priors: FloatArray) -> Detection:
    weighted = probabilities * priors + 1e-12 * (np.arange(len(CLASSES)) == 0)
    shares = weighted / weighted.sum(axis=1, keepdims=True)
    knows_exercise = priors[[ONLY_EXERCISE, BOTH]].any()
    exercise = np.minimum(shares[:, ONLY_EXERCISE] + shares[:, BOTH], 1)
    return Detection(
        meal_probability=np.minimum(shares[:, ONLY_MEAL] + shares[:, BOTH], 1),
        exercise_probability=exercise if knows_exercise else exercise * np.nan,
    )


class _Options(sequences.TrainingOptions):
    """The options of the `askari-...` detectors.

    Attributes:
        features: How many to select. A list of their names skips the selection.
        weight_kg: The person's weight; by default from daily insulin, at 0.5 U/kg.
    """

    features: int = Field(default=selection.KEPT_FEATURES, ge=1, le=len(FEATURES))
    weight_kg: float | None = Field(default=None, ge=5, le=300)


class _Askari:
    """`features` is how many to select, or their names. Unknown weight is told from insulin."""

    batched = True
    needs = ("basal_u", "bolus_u")
    network: str

    def __init__(self, **options: Any) -> None:
        require_keras()
        is_list = isinstance(options.get("features"), list | tuple) and options["features"]
        names = options.pop("features") if is_list else ()
        require_known("feature", names, FEATURES)
        checked = _Options(**options)
        self.features: int | Sequence[str] = names or checked.features
        self.weight_kg, self.epochs, self.seed = checked.weight_kg, checked.epochs, checked.seed

    def fit(self, record: pd.DataFrame) -> None:
        body = Body.of(record, self.weight_kg)
        features, targets, is_used = prepare(record, body)
        split = split_in_time(np.flatnonzero(is_used), LOOK_BACK)
        if isinstance(self.features, int):
            rows = split.training
            table = selection.select_features(features[rows], targets[rows], self.features)
            self.features = selection.chosen_features(table)
        self.body = [body.weight_kg, body.basal_u]
        self.columns = np.array([FEATURES.index(name) for name in self.features])
        chosen = features[:, self.columns]
        self.fitted: tuple[Any, ...] = tuple(
            fit_network(self.network, chosen, targets, split, self.epochs, self.seed)
        )

    def detect(self, record: pd.DataFrame) -> Detection:
        features, fitted = features_of(record, Body(*self.body)), Fitted(*self.fitted)
        probabilities = class_probabilities(self.network, fitted, features[:, self.columns])
        return as_detection(probabilities, fitted.priors)

    @classmethod
    def stream(cls, models: Sequence[Self]) -> Stream[Detection]:
        return _AskariStream(models)


class _AskariStream:
    def __init__(self, models: Sequence[_Askari]) -> None:
        self._features = FeatureStream([Body(*each.body) for each in models])
        self._patients = []
        for model in models:
            fitted, count = Fitted(*model.fitted), len(model.columns)
            graph = sequences.trainer_of(build_network, (model.network, count)).compiled
            window = np.zeros((1, LOOK_BACK, count), np.float32)
            self._patients.append((model.columns, fitted, graph.bind(fitted.weights), window))

    def step(self, observation: Observation) -> Detection:
        answers, pairs = [], zip(self._patients, self._features.step(observation), strict=True)
        for (columns, fitted, network, window), features in pairs:
            window[0, :-1] = window[0, 1:]
            window[0, -1] = sequences.scaled(features[columns], fitted.scaling)
            in_gap = np.nan if np.isnan(features[0]) else 0.0
            answers.append(as_detection(network(window) + in_gap, fitted.priors))
        return joined_answers(answers)


class AskariLSTM(_Askari):
    network = "lstm"


class AskariConvLSTM(_Askari):
    network = "conv-lstm"


class AskariConvLSTM2D(_Askari):
    network = "convlstm-2d"


class AskariConvBiLSTM(_Askari):
    network = "conv-bilstm"


def build_network(name: str, features: int) -> Any:
    """From windows of 24 steps, in which a missing step is all zeros, to the classes' chances."""
    keras, _ = load_keras()
    layers, l1 = keras.layers, keras.regularizers.L1(_L1)
    common = {"activation": "relu", "kernel_regularizer": l1, "bias_regularizer": l1}
    recurrent = {**common, "recurrent_regularizer": l1}

    def dense() -> list[Any]:
        return [layers.Dense(_DENSE, **common), layers.Dropout(_DROPOUT)]

    def convolution() -> list[Any]:
        return [layers.Conv1D(_FILTERS, 3, padding="causal", **common), layers.MaxPooling1D(2)]

    match name:
        case "lstm":
            memory = layers.LSTM(_CELLS, recurrent_dropout=_RECURRENT_DROPOUT, **recurrent)
            memory.supports_masking = True  # it uses the mask; Keras would warn that it drops it
            body = [layers.Masking(), memory, layers.Dropout(_DROPOUT), *dense(), *dense()]
        case "convlstm-2d":
            memory = layers.ConvLSTM2D(_CELLS, (1, 1), **recurrent)
            body = [layers.Reshape((LOOK_BACK, 1, 1, features)), memory, layers.Dropout(_DROPOUT)]
            body += [layers.Flatten(), *dense(), *dense()]
        case "conv-lstm":
            body = [*convolution(), *convolution(), layers.LSTM(_CELLS, **recurrent), *dense()]
        case _:
            memory = layers.Bidirectional(layers.LSTM(_CELLS, **recurrent))
            body = [*convolution(), *convolution(), memory, *dense()]
    softmax = layers.Dense(len(CLASSES), **common | {"activation": "softmax"})
    return keras.Sequential([keras.Input((LOOK_BACK, features)), *body, softmax])
