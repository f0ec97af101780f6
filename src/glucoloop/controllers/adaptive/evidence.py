"""What detectors tell the adaptive MPC."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucoloop.data.signals import Observation
from glucoloop.data.units import FloatArray
from glucoloop.detectors import DetectionStream

_UNSIZED_MEAL_G = 30.0  # for a detector that gives no size


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What detectors have found, beside what the person announces."""

    meal_g: FloatArray | float = 0.0  # the estimated size, in the step of the alarm only
    is_exercising: Any = False  # taken as announced, for as long as it is true
    meal_probability: FloatArray | float = np.nan  # NaN where no detector can tell
    exercise_probability: FloatArray | float = np.nan


class Lookout:
    """Each patient's fitted detectors at work. The highest probability counts, and any alarm."""

    def __init__(self, detectors: Sequence[Sequence[Any]]) -> None:
        self._streams = [DetectionStream(models) for models in zip(*detectors, strict=True)]

    def step(self, observation: Observation) -> tuple[Evidence, dict[str, Any]]:
        """The evidence, and the columns that the traces keep of it."""
        found: dict[str, Any] = {}
        meal_g = np.zeros(len(observation.cgm_mgdl))
        for stream in self._streams:
            findings = stream.step(observation)
            size_g: Any = findings.pop("meal_g", np.nan)
            if "meal_alarm" in findings and findings["meal_alarm"].any():
                size_g = np.where(np.isnan(size_g), _UNSIZED_MEAL_G, size_g)
                meal_g = np.maximum(meal_g, findings["meal_alarm"] * size_g)
            found |= {name: np.fmax(found.get(name, each), each) for name, each in findings.items()}
        if "meal_alarm" in found:
            found["detected_meal_g"] = meal_g
        chances = {name: each for name, each in found.items() if name.endswith("_probability")}
        return Evidence(meal_g=meal_g, **chances), found
