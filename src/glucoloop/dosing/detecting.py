"""The detection that a controller is told: what all of an arm's detectors find, together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glucoloop.data.answers import Detection
from glucoloop.data.signals import Observation
from glucoloop.detectors import DetectionStream

_UNSIZED_MEAL_G = 30.0  # for an alarm of a detector that gives no size


class Detecting:
    """The highest probability counts, and any alarm. `detectors` has a row for each patient."""

    def __init__(self, detectors: Sequence[Sequence[Any]], patients: Sequence[str]) -> None:
        self._streams = [DetectionStream(each, patients) for each in zip(*detectors, strict=True)]

    def step(self, observation: Observation) -> Detection:
        found: dict[str, Any] = {}
        alarmed_g = np.zeros(len(observation.cgm_mgdl))
        for stream in self._streams:
            findings = stream.step(observation)
            if "meal_alarm" in findings and findings["meal_alarm"].any():
                size_g = np.nan_to_num(findings.get("meal_g", np.nan), nan=_UNSIZED_MEAL_G)
                alarmed_g = np.maximum(alarmed_g, findings["meal_alarm"] * size_g)
            found |= {name: np.fmax(found.get(name, each), each) for name, each in findings.items()}
        if "meal_alarm" in found:
            found["meal_g"] = np.where(found["meal_alarm"], alarmed_g, found.get("meal_g", np.nan))
        return Detection(**found)


def trace_columns(detection: Detection) -> dict[str, Any]:
    columns = {name: each.copy() for name, each in detection._filled(("meal_g",)).items()}
    if detection.meal_alarm is not None:
        columns["detected_meal_g"] = np.where(detection.meal_alarm, detection.meal_g, 0.0)
    return columns
