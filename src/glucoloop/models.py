"""Train, open and score a model, be it a predictor or a detector."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from glucoloop.detectors.evaluation import DetectorEvaluation, evaluate_detector
from glucoloop.detectors.training import DETECTORS
from glucoloop.errors import InputError, unknown_name
from glucoloop.learning.history import Data
from glucoloop.learning.trained import Trained, load_models, train_models
from glucoloop.predictors import evaluation
from glucoloop.predictors.training import PREDICTORS
from glucoloop.runtime.parallel import Progress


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
    options, kinds = dict(options or {}), (PREDICTORS, DETECTORS)
    if ":" in model:
        model_class = replace(PREDICTORS, kind="model").load(model, [Path.cwd()])
        kind = next(each for each in kinds if each.includes(model_class, options))
    elif model in (named := {name: each for each in kinds for name in each.names()}):
        kind = named[model]
    elif model == "oracle":
        raise InputError("the oracle is not trained; name it as an arm's predictor in a trial")
    else:
        raise InputError(unknown_name("model", model, named))
    return train_models(kind, model, data, options, patients, hold_back, workers, progress)


def load_model(
    folder: str | Path, *, trust: str | None = None, folders: Sequence[Path] = ()
) -> Trained:
    """Open what `Trained.save` wrote. A `module:Class` is imported only if `trust` names it."""
    return load_models([PREDICTORS, DETECTORS], folder, trust=trust, folders=folders)


def evaluate(
    model: Trained | str | Path,
    data: Data,
    *,
    horizons_min: Sequence[int] | None = None,
    model_of: str | None = None,
    progress: Progress | None = None,
) -> evaluation.Evaluation | DetectorEvaluation:
    """Score `model` on `data`, less the rows that it was trained on."""
    trained = model if isinstance(model, Trained) else load_model(model)
    if trained.kind != DETECTORS.kind:
        return evaluation.evaluate(
            trained, data, horizons_min=horizons_min, model_of=model_of, progress=progress
        )
    if horizons_min is not None:
        raise InputError(f"{trained.name} is a detector, and has no horizons; leave them out")
    return evaluate_detector(trained, data, model_of=model_of, progress=progress)
