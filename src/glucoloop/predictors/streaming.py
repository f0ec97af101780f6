"""Run any predictor on a batch or over a record: lift it if need be, and check its answers."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.loading import Data
from glucoloop.data.signals import Observation
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN
from glucoloop.errors import InputError, PluginError
from glucoloop.learning.history import history, observations
from glucoloop.learning.models import blaming, is_batched
from glucoloop.predictors.protocol import PER_HORIZON, Forecast


class ForecastStream:
    """Fitted predictors of one class at work on a batch, one for each patient.

    A model may appear several times, and streaming never changes it.
    """

    def __init__(self, models: Sequence[Any]) -> None:
        if len({(type(model), horizon_steps(model)) for model in models}) != 1:
            raise InputError("a batch needs one or more predictors of one class and one horizon")
        self._class = type(models[0])
        self._shape = (len(models), horizon_steps(models[0]))
        self.horizon_min: int = self._shape[1] * STEP_MIN
        with blaming(self._class, "at the start"):
            self._stream = self._class.stream(models) if is_batched(models[0]) else _Lifted(models)

    def step(self, observation: Observation) -> Forecast:
        """`forecast_mgdl` has a row for each patient and a column for each 5 minutes ahead."""
        with blaming(self._class, f"at {observation.time}"):
            return _checked(self._stream.step(observation), self._shape, self._class)


class _Lifted:
    def __init__(self, models: Sequence[Any]) -> None:
        self._models = [copy.deepcopy(model) for model in models]
        self._shape = (horizon_steps(models[0]),)
        for model in self._models:
            model.reset()

    def step(self, observation: Observation) -> Forecast:
        pairs = zip(self._models, observation.split(), strict=True)
        answers = [_checked(model.step(own), self._shape, type(model)) for model, own in pairs]
        return _joined(answers, np.stack)


def forecast_record(model: Any, record: Data) -> Forecast:
    """The forecast made at each step of one patient's record."""
    record = history(record)
    if not (is_batched(model) and hasattr(model, "forecast")):
        return stream_record(model, record)
    with blaming(type(model), "in forecast"):
        return _checked(model.forecast(record), (len(record), horizon_steps(model)), type(model))


def stream_record(model: Any, history: pd.DataFrame) -> Forecast:
    stream = ForecastStream([model])
    return _joined([stream.step(each) for each in observations(history)], np.concatenate)


def horizon_steps(model: Any) -> int:
    horizon_min = getattr(model, "horizon_min", None)
    if horizon_min is None or horizon_min not in range(STEP_MIN, MINUTES_PER_DAY + 1, STEP_MIN):
        raise InputError(
            f"{type(model).__name__} needs the attribute horizon_min, a multiple of {STEP_MIN} "
            f"up to {MINUTES_PER_DAY} (got {horizon_min!r})"
        )
    return int(horizon_min) // STEP_MIN


def _checked(answer: Any, shape: tuple[int, ...], model_class: type) -> Forecast:
    """A copy in arrays, so that a predictor is free to use its own again."""
    who = model_class.__name__
    if not isinstance(answer, Forecast) or answer.forecast_mgdl is None:
        raise PluginError(f"{who} returned a {type(answer).__name__}, not a glucoloop.Forecast")
    arrays = {}
    for name, values in answer.given().items():
        arrays[name] = np.array(values, dtype=np.bool_ if name == "abnormal" else np.float64)
        if arrays[name].shape != (wanted := shape if name in PER_HORIZON else shape[:-1]):
            raise PluginError(
                f"{who} gave a {name} of shape {arrays[name].shape}; its horizon_min and the "
                f"number of patients call for {wanted}"
            )
    if np.isinf(arrays["forecast_mgdl"]).any():
        raise PluginError(f"{who} gave an infinite forecast; NaN says that there is none")
    return Forecast(**arrays)


def _joined(forecasts: list[Forecast], join: Any) -> Forecast:
    """A field that only some of `forecasts` fill is unknown in the others."""
    given = [each.given() for each in forecasts]
    samples = {name: values for each in given for name, values in each.items()}
    blanks = {
        name: np.full_like(values, False if name == "abnormal" else np.nan)
        for name, values in samples.items()
    }
    return Forecast(
        **{name: join([each.get(name, blank) for each in given]) for name, blank in blanks.items()}
    )
