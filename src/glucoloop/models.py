"""Train, open and score a model, be it a predictor or a detector."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from glucoloop.detectors.evaluation import DetectorEvaluation, evaluate_detector
from glucoloop.detectors.training import DETECTORS, is_detector, train_detectors
from glucoloop.errors import InputError, unknown_name
from glucoloop.learning.history import Data
from glucoloop.learning.trained import Trained, load_models
from glucoloop.predictors import evaluation, training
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
    if ":" not in model and model not in (names := [*PREDICTORS.names(), *DETECTORS.names()]):
        raise InputError(unknown_name("model", model, names))
    return (train_detectors if is_detector(model, options or {}) else training.train)(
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
