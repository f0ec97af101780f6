"""Exercise as in T1DEXI (Riddell 2023): kinds that differ, bouts that vary, and a long tail."""

import math
from typing import NamedTuple

import numpy as np

from glucoloop.data.units import STEP_MIN
from glucoloop.runtime.chance import MOST_SD, lasting_score
from glucoloop.scenarios.fields import ExerciseKind
from glucoloop.scenarios.streams import Streams
from glucoloop.scenarios.week import STEPS_PER_WEEK, Bout
from glucoloop.sim.sensors import autoregress


class Uptake(NamedTuple):
    """The share of plasma glucose that muscle takes in a minute at VO2max, net of the liver's."""

    mean_per_min: float
    sd_per_min: float  # from bout to bout


class Fit(NamedTuple):
    most_sensitivity_excess: float
    aerobic: Uptake
    interval: Uptake
    resistance: Uptake


# benchmarks/exercise.py fits these.
FITS = {
    "uva-padova": Fit(0.51, Uptake(0.0219, 0.0312), Uptake(0.0145, 0.0205), Uptake(0.0143, 0.0313)),
    "hovorka": Fit(0.53, Uptake(0.0166, 0.0258), Uptake(0.0105, 0.0141), Uptake(0.0077, 0.0234)),
}
TYPE_OF_KIND: dict[ExerciseKind, str] = {
    "walk": "aerobic",
    "run": "aerobic",
    "cycle": "aerobic",
    "sport": "interval",
    "strength": "resistance",
}
_RECOVERY_MIN = 600  # Deichmann 2023
_HALF_EFFECT_LOAD_MIN = 30  # at VO2max
_PERSONAL_SHARE = 0.2  # of the variance between bouts
# T1DEXI's bouts were this short. Held for hours, their spread would be absurd, so it then fades.
_MEASURED_MIN, _FADING_MIN = 30, 15


class ExerciseResponse:
    def __init__(self, model: str, streams: Streams) -> None:
        self._fit, self._streams = FITS[model], streams
        self._personal_score = lasting_score(streams.patient, "exercise response")
        self._recent_load_min = np.zeros(2)

    def apply(self, plan: np.ndarray, week_start: int, bouts: list[Bout]) -> None:
        """Add the body's answer to a week's `plan`, which has the intensity of its `bouts`."""
        kept = math.exp(-STEP_MIN / _RECOVERY_MIN)
        effort_min = STEP_MIN * plan["exercise_intensity"]
        load_min = autoregress(effort_min, kept, 0.0, self._recent_load_min)
        saturation = load_min / (load_min + _HALF_EFFECT_LOAD_MIN)
        plan["exercise_excess"] = self._fit.most_sensitivity_excess * saturation
        for bout in sorted(bouts, key=lambda each: each.intensity):  # the harder of two counts
            start = bout.step - week_start
            rows = np.arange(max(start, 0), min(start + bout.steps, STEPS_PER_WEEK))
            if len(rows) and not bout.is_dropped:
                uptake: Uptake = getattr(self._fit, TYPE_OF_KIND[bout.kind])
                overtime_min = np.maximum((rows - start + 0.5) * STEP_MIN - _MEASURED_MIN, 0)
                score = self._score(bout) * np.exp(-overtime_min / _FADING_MIN)
                per_min = bout.intensity * (uptake.mean_per_min + score * uptake.sd_per_min)
                plan["exercise_uptake_per_min"][rows] = per_min

    def _score(self, bout: Bout) -> float:
        # Keyed by its start, every bout is the same on both sides of a week's end.
        own = self._streams.for_added("exercise response", bout.step).standard_normal()
        own = math.sqrt(1 - _PERSONAL_SHARE) * min(max(own, -MOST_SD), MOST_SD)
        return own + math.sqrt(_PERSONAL_SHARE) * self._personal_score
