"""Run any detector on a batch or over a record, and raise its alarms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glucoloop.data.answers import Detection
from glucoloop.data.loading import Data
from glucoloop.data.signals import Observation
from glucoloop.detectors.alarms import Debouncer, alarms_of
from glucoloop.detectors.labels import unlabelled
from glucoloop.detectors.protocol import KINDS
from glucoloop.errors import PluginError
from glucoloop.learning.history import history
from glucoloop.learning.streaming import Fields, ModelStream


class DetectionStream(ModelStream):
    """Fitted detectors, `models`, at work on a batch. `patients` gives the names for errors."""

    _ANSWER, _WHOLE_RECORD_METHOD = Detection, "detect"

    def __init__(self, models: Sequence[Any], patients: Sequence[str] | None = None) -> None:
        super().__init__(models, patients)
        self._debouncers = {
            kind: Debouncer(np.array([threshold_of(each, kind) for each in models]), kind)
            for kind in KINDS
        }

    def step(self, observation: Observation) -> Fields:
        """What is found at `observation`: a Detection's fields and alarms, for each patient."""
        findings = self._fields(observation)
        for kind, debouncer in self._debouncers.items():
            if (probability := findings.get(f"{kind}_probability")) is None:
                debouncer.quiet_steps += 1
            else:
                findings[f"{kind}_alarm"] = debouncer.step(probability)
        return findings


def detect_record(model: Any, record: Data) -> Fields:
    """What the fitted `model` finds at each step of one patient's `record`."""
    findings = DetectionStream._over_record(model, unlabelled(history(record)))
    for kind in KINDS:
        if (probability := findings.get(f"{kind}_probability")) is not None:
            findings[f"{kind}_alarm"] = alarms_of(probability, threshold_of(model, kind), kind)
    return findings


def threshold_of(model: Any, kind: str) -> float:
    threshold = getattr(model, f"{kind}_threshold", 0.5)
    if not isinstance(threshold, float | int | np.floating) or not 0 <= threshold <= 1:
        raise PluginError(
            f"the {kind}_threshold of {type(model).__name__} should be a probability "
            f"(got {threshold!r})"
        )
    return float(threshold)
