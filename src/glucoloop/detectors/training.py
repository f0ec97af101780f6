"""The detectors by name."""

from collections.abc import Mapping
from typing import Any

from glucoloop.detectors.labels import labelled_histories
from glucoloop.learning.history import Data
from glucoloop.learning.kinds import ModelKind

DETECTORS = ModelKind(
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
    looks_ahead=False,
    histories_of=labelled_histories,
)


def fit_detector(
    detector: str | type, record: Data, *, options: Mapping[str, Any] | None = None
) -> Any:
    """As `fit_predictor`: fit `detector`, with `options`, on the `record` of one patient."""
    return DETECTORS.fit(detector, record, options, ())
