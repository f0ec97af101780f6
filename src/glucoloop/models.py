"""Train, open and score a model, be it a predictor or a detector."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from glucoloop.detectors.evaluation import DetectorEvaluation, evaluate_detector
from glucoloop.detectors.training import DETECTORS
from glucoloop.errors import InputError, unknown_name
from glucoloop.learning.history import Data, load_record, rows_before_share
from glucoloop.learning.models import fit_model, new_model, reporting_fits, restored, state_of
from glucoloop.learning.span import TrainedSpan, recordings
from glucoloop.learning.trained import Trained, load_models
from glucoloop.predictors import evaluation
from glucoloop.predictors.training import PREDICTORS
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress, choose_workers, map_shards

_WORTH_STARTING_RAY_S = 20.0


@shows_progress("Training")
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
    """Fit a model for each patient.

    Args:
        model: A predictor's or a detector's name, or "module:Class".
        data: A record, or a file or folder that `read` takes.
        options: For the model's constructor.
        patients: Whom to train for; everyone by default.
        hold_back: The last share of each patient's CGM wear, which is kept for `evaluate`.
        workers: Processes to use. By default all cores for a big job, and otherwise one.
        progress: Is called with the work done and its total.
    """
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
    if not 0 <= hold_back < 1:
        raise InputError(f"hold back a share from 0 to below 1, such as 0.2 (got {hold_back:g})")
    model_class = kind.load(model, [Path.cwd()])
    unfitted, record = new_model(model_class, options), load_record(data)
    histories = {
        patient: history.iloc[: rows_before_share(history, hold_back)]
        for patient, history in kind.histories_of(record, patients).items()
    }
    fit = partial(_fitted_state, model_class, options)
    models: dict[str, Any] = {}

    def within_fit(done: int, total: int) -> None:
        if progress:
            progress(len(models) * total + done, len(histories) * total)

    states = _fitted_states(fit, list(histories.values()), workers)
    with reporting_fits(within_fit), closing(states):
        for patient, state in zip(histories, states, strict=True):
            models[patient] = restored(model_class, options, state)
            if progress:
                progress(len(models), len(histories))
    spans = {who: TrainedSpan.of(each) for who, each in recordings(record, histories).items()}
    if hasattr(unfitted, "pretrained_on"):
        first = next(iter(spans))
        spans[first] = replace(spans[first], shared=unfitted.pretrained_on())
    return Trained(kind.kind, model, options, models, spans)


def load_model(
    folder: str | Path, *, trust: str | None = None, folders: Sequence[Path] = ()
) -> Trained:
    """Open the `folder` that `Trained.save` wrote.

    A "module:Class" is imported only if `trust` names it, from `folders` or the current folder.
    """
    return load_models([PREDICTORS, DETECTORS], folder, trust=trust, folders=folders)


@shows_progress("Scoring")
def evaluate(
    model: Trained | str | Path,
    data: Data,
    *,
    horizons_min: Sequence[int] | None = None,
    model_of: str | None = None,
    progress: Progress | None = None,
) -> evaluation.Evaluation | DetectorEvaluation:
    """Score `model`, or a model's folder, on `data`, less the rows that it was trained on.

    Args:
        horizons_min: For a predictor; by default those from 15 to 240 minutes that it reaches.
        model_of: Use this patient's model for everyone.
        progress: Is called with the patients done and their total.
    """
    trained = model if isinstance(model, Trained) else load_model(model)
    if trained.kind != DETECTORS.kind:
        return evaluation.evaluate(trained, data, horizons_min, model_of, progress)
    if horizons_min is not None:
        raise InputError(f"{trained.name} is a detector, and has no horizons; leave them out")
    return evaluate_detector(trained, data, model_of, progress)


def _fitted_state(model_class: type, options: Mapping[str, Any], history: pd.DataFrame) -> Any:
    return state_of(fit_model(model_class, options, history))


def _fitted_states(fit: Any, histories: list[pd.DataFrame], workers: int | None) -> Any:
    """Unless told how many workers to use, time two fits here; the first may have to compile."""
    seconds_each = 0.0
    if choose_workers(workers, worth_starting_ray=False) == 1 and workers is None:
        for history in histories[:2]:
            started = time.perf_counter()
            state = fit(history)
            seconds_each = time.perf_counter() - started
            yield state
        histories = histories[2:]
    is_long = seconds_each * len(histories) > _WORTH_STARTING_RAY_S
    yield from map_shards(fit, histories, choose_workers(workers, worth_starting_ray=is_long))
