"""Fit predictors by name, and open saved ones."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from glucoloop.data.units import STEP_MIN
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, history
from glucoloop.learning.models import fit_model
from glucoloop.learning.trained import Trained, load_models, train_models
from glucoloop.predictors.streaming import horizon_steps
from glucoloop.runtime.parallel import Progress
from glucoloop.runtime.registry import Registry

PREDICTORS = Registry(
    "predictor",
    {
        "last-value": "glucoloop.predictors.baselines:LastValue",
        "linear-trend": "glucoloop.predictors.baselines:LinearTrend",
        "arx": "glucoloop.predictors.baselines:ARX",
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
)


def fit_predictor(
    predictor: str | type,
    record: Data,
    *,
    options: Mapping[str, Any] | None = None,
    folders: Sequence[Path] = (),
) -> Any:
    """Fit a class, a registered name or a `module:Class` on the record of one patient."""
    if isinstance(predictor, str):
        predictor = PREDICTORS.load(predictor, [*folders, Path.cwd()])
    return fit_model(predictor, options or {}, history(record))


def train(
    model: str,
    data: Data,
    *,
    options: Mapping[str, Any] | None = None,
    patients: Sequence[str] | None = None,
    hold_back: float = 0.0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Trained:
    """Fit `model` for each patient in `data`, on all but the last share `hold_back` of CGM wear."""
    return train_models(
        PREDICTORS,
        model,
        data,
        options=options,
        patients=patients,
        hold_back=hold_back,
        workers=workers,
        progress=progress,
    )


def load_model(
    folder: str | Path, *, trust: str | None = None, folders: Sequence[Path] = ()
) -> Trained:
    """Open what `Trained.save` wrote. A `module:Class` is imported only if `trust` names it."""
    return load_models([PREDICTORS], folder, trust=trust, folders=folders)


def as_trained(model: Trained | str | Path) -> Trained:
    trained = model if isinstance(model, Trained) else load_model(model)
    if trained.kind != PREDICTORS.kind:
        raise InputError(f"{trained.name} is a {trained.kind}; a predictor is needed here")
    return trained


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
