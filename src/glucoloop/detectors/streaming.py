"""Run any detector on a batch or over a record: lift it if need be, check it, and raise alarms."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.loading import Data
from glucoloop.data.signals import Observation
from glucoloop.detectors.alarms import Debouncer, alarms_of
from glucoloop.detectors.labels import unlabelled
from glucoloop.detectors.protocol import ANSWERS, KINDS, Detection
from glucoloop.errors import InputError, PluginError
from glucoloop.learning.history import history, observations
from glucoloop.learning.models import blaming, is_batched

# A Detection's fields, and meal_alarm or exercise_alarm beside each probability.
Findings = dict[str, np.ndarray]


class DetectionStream:
    """Fitted detectors of one class at work on a batch, one for each patient.

    A model may appear several times, and streaming never changes it.
    """

    def __init__(self, models: Sequence[Any]) -> None:
        if len({type(model) for model in models}) != 1:
            raise InputError("a batch needs one or more detectors of one class")
        self._class, self._shape = type(models[0]), (len(models),)
        self._debouncers = {
            kind: Debouncer(np.array([threshold_of(each, kind) for each in models]), kind)
            for kind in KINDS
        }
        with blaming(self._class, "at the start"):
            self._stream = self._class.stream(models) if is_batched(models[0]) else _Lifted(models)

    def step(self, observation: Observation) -> Findings:
        """The columns that `detect` writes, with an entry for each patient."""
        with blaming(self._class, f"at {observation.time}"):
            findings = _checked(self._stream.step(observation), self._shape, self._class)
        for kind, debouncer in self._debouncers.items():
            if (probability := findings.get(f"{kind}_probability")) is None:
                debouncer.quiet_steps += 1
            else:
                findings[f"{kind}_alarm"] = debouncer.step(probability)
        return findings


class _Lifted:
    def __init__(self, models: Sequence[Any]) -> None:
        self._models = [copy.deepcopy(model) for model in models]
        for model in self._models:
            model.reset()

    def step(self, observation: Observation) -> Detection:
        pairs = zip(self._models, observation.split(), strict=True)
        answers = [_checked(model.step(own), (), type(model)) for model, own in pairs]
        return Detection(**_joined(answers))


def detect_record(model: Any, record: Data) -> Findings:
    """What `model` finds at each step of one patient's record."""
    record = unlabelled(history(record))
    if not (is_batched(model) and hasattr(model, "detect")):
        return stream_record(model, record)
    with blaming(type(model), "in detect"):
        findings = _checked(model.detect(record), (len(record),), type(model))
    for kind in KINDS:
        if (probability := findings.get(f"{kind}_probability")) is not None:
            findings[f"{kind}_alarm"] = alarms_of(probability, threshold_of(model, kind), kind)
    return findings


def stream_record(model: Any, history: pd.DataFrame) -> Findings:
    stream = DetectionStream([model])
    return _joined([stream.step(each) for each in observations(history)])


def threshold_of(model: Any, kind: str) -> float:
    threshold = getattr(model, f"{kind}_threshold", 0.5)
    if not isinstance(threshold, float | int | np.floating) or not 0 <= threshold <= 1:
        raise PluginError(
            f"the {kind}_threshold of {type(model).__name__} should be a probability "
            f"(got {threshold!r})"
        )
    return float(threshold)


def _checked(answer: Any, shape: tuple[int, ...], model_class: type) -> Findings:
    """A copy in arrays, so that a detector is free to use its own again."""
    who = model_class.__name__
    if not isinstance(answer, Detection):
        raise PluginError(f"{who} returned a {type(answer).__name__}, not a glucoloop.Detection")
    findings = {name: np.array(each, np.float64) for name, each in answer.given().items()}
    for name, values in findings.items():
        if values.shape != shape:
            raise PluginError(f"{who} gave a {name} of shape {values.shape}, and not {shape}")
        most = 1000 if name == "meal_g" else 1
        if ((values < 0) | (values > most)).any():
            raise PluginError(f"{who} gave a {name} outside 0 to {most}; NaN says it cannot tell")
    return findings


def _joined(parts: list[Findings]) -> Findings:
    """What only some of `parts` give is unknown, or no alarm, in the others."""
    samples = {name: values for each in parts for name, values in each.items()}
    blanks = {
        name: np.full_like(values, math.nan if name in ANSWERS else False)
        for name, values in samples.items()
    }
    return {
        name: np.hstack([each.get(name, blank) for each in parts]) for name, blank in blanks.items()
    }
