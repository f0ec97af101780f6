"""The predictors by name, and the horizons that trained ones reach."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from glucoloop.data.units import STEP_MIN
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, by_patient
from glucoloop.learning.kinds import ModelKind
from glucoloop.learning.trained import Trained
from glucoloop.predictors.streaming import horizon_steps

PREDICTORS = ModelKind(
    "predictor",
    {
        "last-value": "glucoloop.predictors.baselines:LastValue",
        "linear-trend": "glucoloop.predictors.baselines:LinearTrend",
        "arx": "glucoloop.predictors.baselines:ARX",
        "loop": "glucoloop.predictors.loop:LoopForecast",
        "seasonal": "glucoloop.predictors.seasonal.predictor:Seasonal",
        "default": "glucoloop.predictors.default.predictor:Default",
        "lstm": "glucoloop.predictors.neural.architectures:LSTM",
        "bilstm": "glucoloop.predictors.neural.architectures:BiLSTM",
        "tcn": "glucoloop.predictors.neural.architectures:TCN",
        "conv-lstm": "glucoloop.predictors.neural.architectures:ConvLSTM",
        "seq2seq-lstm": "glucoloop.predictors.neural.architectures:Seq2SeqLSTM",
        "seq2seq-bilstm": "glucoloop.predictors.neural.architectures:Seq2SeqBiLSTM",
        "seq2seq-cnn-lstm": "glucoloop.predictors.neural.architectures:Seq2SeqCNNLSTM",
    },
    looks_ahead=True,
    histories_of=by_patient,
)


def fit_predictor(
    predictor: str | type,
    record: Data,
    *,
    options: Mapping[str, Any] | None = None,
    folders: Sequence[Path] = (),
) -> Any:
    """Fit a predictor on the record of one patient.

    Args:
        predictor: A name, "module:Class" or a class.
        record: A table or a file.
        options: For the constructor.
        folders: Where the module may lie, besides the current folder.
    """
    return PREDICTORS.fit(predictor, record, options, folders)


def checked_horizons(
    trained: Trained, asked_min: Sequence[int] | None, default: Sequence[int] = ()
) -> list[int]:
    """What was asked for; else those of `default` that the models reach; else all that they do."""
    longest_min = min(map(horizon_steps, trained.models.values())) * STEP_MIN
    possible = range(STEP_MIN, longest_min + 1, STEP_MIN)
    if asked_min is None or not len(asked_min):
        return [each for each in default if each in possible] or list(possible)
    for each in asked_min:
        if each not in possible:
            raise InputError(
                f"{trained.name} forecasts {STEP_MIN} to {longest_min} minutes ahead in steps of "
                f"{STEP_MIN}, and not {each}"
            )
    return sorted(set(map(int, asked_min)))
