"""Make, fit and restore one patient's model, whoever wrote its class."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import pandas as pd

from glucoloop.data.signals import Observation
from glucoloop.errors import InputError, PluginError, describe
from glucoloop.learning.history import for_training
from glucoloop.runtime.parallel import Progress
from glucoloop.runtime.registry import construct

Answer = TypeVar("Answer", covariant=True)
# Where the fit in hand reports. On a worker there is nowhere.
fit_progress: ContextVar[Progress | None] = ContextVar("fit_progress", default=None)


class Stream(Protocol[Answer]):
    def step(self, observation: Observation) -> Answer:
        """The answer for a whole batch. Called every 5 minutes, also in a gap."""


def new_model(model_class: type, options: Mapping[str, Any]) -> Any:
    streaming = ["stream"] if is_batched(model_class) else ["reset", "step"]
    return construct(model_class, options, "model", ["fit", *streaming])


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
        raise PluginError(f"{model_class.__name__} raised {describe(error)} {when}") from error


@contextmanager
def reporting_fits(progress: Progress | None) -> Iterator[None]:
    """Let a slow fit move the progress bar of whoever called it."""
    token = fit_progress.set(progress)
    try:
        yield
    finally:
        fit_progress.reset(token)
