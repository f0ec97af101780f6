"""Make, fit and restore one patient's model, whoever wrote its class."""

import inspect
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from glucoloop.errors import InputError, PluginError, unknown_name
from glucoloop.learning.history import for_training


def new_model(model_class: type, options: Mapping[str, Any]) -> Any:
    name = model_class.__name__
    streaming = ["stream"] if is_batched(model_class) else ["reset", "step"]
    if lacking := [each for each in ("fit", *streaming) if not hasattr(model_class, each)]:
        raise InputError(f"{name} is no model: it needs a method called {lacking[0]}")
    signature = inspect.signature(model_class)
    try:
        signature.bind(**options)
    except TypeError as error:
        unknown = [key for key in options if key not in signature.parameters]
        problem = unknown_name("option", unknown[0], signature.parameters) if unknown else error
        raise InputError(f"{name}: {problem}") from error
    with blaming(model_class, "in its constructor"):
        return model_class(**options)


def is_batched(model: Any) -> bool:
    return bool(getattr(model, "batched", False))


def fit_model(model_class: type, options: Mapping[str, Any], history: pd.DataFrame) -> Any:
    """A fitted instance. It is not shown the readings of rows that are excluded from training."""
    model, patient = new_model(model_class, options), history["patient"].iloc[0]
    usable = for_training(history)
    try:
        if usable["cgm_mgdl"].isna().all():
            raise InputError("no row has a cgm_mgdl reading that may be used for training")
        with blaming(model_class, f"in fit, for {patient}"):
            model.fit(usable)
    except InputError as error:
        raise InputError(f"cannot train on {patient}: {error}") from error
    return model


def state_of(model: Any) -> Any:
    with blaming(type(model), "in state"):
        return model.state() if hasattr(type(model), "state") else vars(model)


def restored(model_class: type, options: Mapping[str, Any], state: Any) -> Any:
    model = new_model(model_class, options)
    if hasattr(model_class, "restore"):
        model.restore(state)
    else:
        vars(model).update(state)
    return model


@contextmanager
def blaming(model_class: type, when: str) -> Iterator[None]:
    """Turn whatever a plug-in raises into one line that says where."""
    try:
        yield
    except (InputError, PluginError):
        raise
    except Exception as error:
        *_, frame = traceback.extract_tb(error.__traceback__)
        raise PluginError(
            f"{model_class.__name__} raised {type(error).__name__} {when}: {error} "
            f"({Path(frame.filename).name}, line {frame.lineno})"
        ) from error
