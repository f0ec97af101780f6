"""Fit detectors by name, and open saved ones."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from glucoloop.data.units import BoolArray
from glucoloop.detectors.labels import labelled, labelled_histories, with_truth
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, history, load_record
from glucoloop.learning.models import fit_model, new_model
from glucoloop.learning.trained import Trained, load_models, train_models
from glucoloop.runtime.registry import Registry

DETECTORS = Registry(
    "detector",
    {
        "meal": "glucoloop.detectors.meal:Meal",
        "activity": "glucoloop.detectors.activity:Activity",
        "rate-of-rise": "glucoloop.detectors.rules:RateOfRise",
        "clock": "glucoloop.detectors.rules:Clock",
        "rate-of-fall": "glucoloop.detectors.rules:RateOfFall",
        "pulse": "glucoloop.detectors.rules:Pulse",
        "steps": "glucoloop.detectors.rules:Steps",
        "askari-lstm": "glucoloop.detectors.askari.detector:AskariLSTM",
        "askari-conv-lstm": "glucoloop.detectors.askari.detector:AskariConvLSTM",
        "askari-convlstm-2d": "glucoloop.detectors.askari.detector:AskariConvLSTM2D",
        "askari-conv-bilstm": "glucoloop.detectors.askari.detector:AskariConvBiLSTM",
        "denes-fazakas-lstm": "glucoloop.detectors.denes_fazakas:DenesFazakasLSTM",
        "denes-fazakas-gru": "glucoloop.detectors.denes_fazakas:DenesFazakasGRU",
    },
)


def fit_detector(
    detector: str | type, record: Data, *, options: Mapping[str, Any] | None = None
) -> Any:
    """Fit a class, a registered name or a `module:Class` on the record of one patient."""
    if isinstance(detector, str):
        detector = DETECTORS.load(detector, [Path.cwd()])
    return fit_model(detector, options or {}, labelled(history(with_truth(load_record(record)))))


def is_detector(name: str, options: Mapping[str, Any]) -> bool:
    """A `module:Class` is one unless it has a predictor's `horizon_min`."""
    if ":" not in name:
        return name in DETECTORS.names()
    model_class = replace(DETECTORS, kind="model").load(name, [Path.cwd()])
    model = new_model(model_class, options)
    return not any(hasattr(each, "horizon_min") for each in (model_class, model))


def train_detectors(name: str, data: Data, **settings: Any) -> Trained:
    """`settings` are those of `train_models`."""
    return train_models(DETECTORS, name, data, histories_of=labelled_histories, **settings)


def as_trained(model: Trained | str | Path) -> Trained:
    trained = model if isinstance(model, Trained) else load_models([DETECTORS], model)
    if trained.kind != DETECTORS.kind:
        raise InputError(f"{trained.name} is a {trained.kind}; a detector is needed here")
    return trained


def labelled_pairs(
    trained: Trained, data: Data, model_of: str | None
) -> Iterator[tuple[str, pd.DataFrame, BoolArray]]:
    for owner, each, is_seen in trained.paired_for_scoring(with_truth(load_record(data)), model_of):
        yield owner, labelled(each), is_seen
