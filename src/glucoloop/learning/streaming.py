"""Run any model on a batch or over a record, and check what it answers."""

import copy
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glucoloop.data.answers import PER_HORIZON, Answer
from glucoloop.data.signals import Observation
from glucoloop.errors import InputError, PluginError, describe, who_and_when
from glucoloop.learning.history import observations
from glucoloop.learning.models import is_batched
from glucoloop.runtime.compiled import compiled

# The filled fields of an answer, as arrays.
Fields = dict[str, np.ndarray]

_SHARE = (0.0, 1 + 1e-9)
_RANGES = {
    **dict.fromkeys(PER_HORIZON, (-1e300, 1e300)),
    **dict.fromkeys(("normality", "crispness", "meal_probability", "exercise_probability"), _SHARE),
    "meal_g": (0.0, 1000.0),
}


class ModelStream:
    """Fitted models of one class at work on a batch, one for each patient.

    A model may appear several times, and streaming never changes it.

    Args:
        models: The model of each patient.
        patients: Their names, for errors.
    """

    _ANSWER: ClassVar[type[Answer]]
    _WHOLE_RECORD_METHOD: ClassVar[str]  # optional on a batched model

    def __init__(self, models: Sequence[Any], patients: Sequence[str] | None = None) -> None:
        if len({(type(model), self._shape_of(model)) for model in models}) != 1:
            raise InputError("a batch needs one or more models of one class and one horizon")
        self._models, self._shape = models, self._shape_of(models[0])
        self._patients = patients or [f"patient {place + 1}" for place in range(len(models))]
        self._time: datetime | None = None
        self._is_batched = is_batched(models[0])
        if self._is_batched:
            self._streams = [self._blaming(None, type(models[0]).stream, models)]
        else:
            self._streams = [copy.deepcopy(model) for model in models]
            for index, stream in enumerate(self._streams):
                self._blaming(index, stream.reset)

    @staticmethod
    def _shape_of(model: Any) -> tuple[int, ...]:
        """Of one patient's answer for each horizon."""
        return ()

    @classmethod
    def _over_record(cls, model: Any, history: pd.DataFrame, *, streamed: bool = False) -> Fields:
        stream = cls([model], history["patient"].iloc[:1].tolist())
        whole = is_batched(model) and getattr(model, cls._WHOLE_RECORD_METHOD, None)
        if streamed or not whole:
            return joined([stream._fields(each) for each in observations(history)])
        fields: Fields = stream._blaming(
            0, lambda: stream._arrays(whole(history), (len(history),), 0)
        )
        if problem := _first_impossible(fields):
            stream._time = history["time"].iloc[problem[0]]
            raise stream._failure(problem[1], 0)
        return fields

    def _fields(self, observation: Observation) -> Fields:
        self._time = observation.time
        if self._is_batched:
            fields: Fields = self._blaming(None, self._ask, None, observation)
        else:
            singles = enumerate(observation.split())
            fields = joined([self._blaming(i, self._ask, i, own) for i, own in singles], np.stack)
        if problem := _first_impossible(fields):
            raise self._failure(problem[1], problem[0])
        return fields

    def _ask(self, index: int | None, observation: Observation[Any]) -> Fields:
        answer = self._streams[index or 0].step(observation)
        return self._arrays(answer, (len(self._models),) if index is None else (), index)

    def _arrays(self, answer: Any, rows: tuple[int, ...], index: int | None) -> Fields:
        """A copy, so that a model is free to use its own arrays again."""
        if not isinstance(answer, self._ANSWER) or (self._shape and answer.forecast_mgdl is None):  # type: ignore[attr-defined]
            wanted = self._ANSWER.__name__
            raise self._failure(
                f"returned a {type(answer).__name__}, not a glucoloop.{wanted},", index
            )
        fields = {}
        for name, values in answer.given().items():
            fields[name] = np.array(values, np.bool_ if name == "abnormal" else np.float64)
            if fields[name].shape != (shape := rows + self._shape * (name in PER_HORIZON)):
                cause = "its horizon_min calls" if name in PER_HORIZON else "the batch calls"
                problem = f"gave a {name} of shape {fields[name].shape}, where {cause} for {shape},"
                raise self._failure(problem, index)
        return fields

    def _blaming(self, index: int | None, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except PluginError:
            raise
        except Exception as error:
            failure = self._failure(f"raised {describe(error)}", index)
            raise (
                InputError(str(failure)) if isinstance(error, InputError) else failure
            ) from error

    def _failure(self, problem: str, index: int | None) -> PluginError:
        where = who_and_when(self._patients, index, self._time)
        return PluginError(f"{type(self._models[0]).__name__} {problem} {where}")


def joined(parts: Sequence[Fields], join: Callable[..., Any] = np.concatenate) -> Fields:
    """A field that only some of `parts` fill is unknown, or false, in the others."""
    samples = {name: values for each in parts for name, values in each.items()}
    return {
        name: join([each[name] if name in each else _blank(sample) for each in parts])
        for name, sample in samples.items()
    }


def _blank(sample: np.ndarray) -> np.ndarray:
    return np.full_like(sample, False if sample.dtype == np.bool_ else np.nan)


def _first_impossible(fields: Fields) -> tuple[int, str] | None:
    """The row, and what is wrong with it. NaN only says that the model cannot tell."""
    for name, values in fields.items():
        if name in _RANGES and (place := first_outside(values.ravel(), *_RANGES[name])) >= 0:
            row = place * len(values) // values.size
            return row, f"gave the impossible {name} {values.flat[place]:g}"
    if ("lower_mgdl" in fields) != ("upper_mgdl" in fields):
        return 0, "gave an interval with one end"
    if "lower_mgdl" in fields and (is_crossed := fields["lower_mgdl"] > fields["upper_mgdl"]).any():
        return int(is_crossed.any(axis=1).argmax()), "gave a lower_mgdl above its upper_mgdl"
    return None


@compiled
def first_outside(values: np.ndarray, lowest: float, highest: float) -> int:
    outside = 0
    for place in range(len(values)):  # a loop with no exit is vectorised
        outside += (values[place] < lowest) | (values[place] > highest)
    for place in range(len(values) if outside else 0):
        if values[place] < lowest or values[place] > highest:
            return place
    return -1
