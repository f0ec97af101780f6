"""Baselines: one number against a threshold, which is all that they learn."""

import numpy as np
import pandas as pd
from scipy.special import expit

from glucoloop.data.answers import Detection
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.detectors import labels
from glucoloop.detectors.alarms import MEAL_FALSE_ALARMS_PER_DAY, choose_threshold
from glucoloop.detectors.protocol import EXERCISE, MEAL
from glucoloop.learning.windowed import WindowedDetector
from glucoloop.learning.windows import Windows, bridge_gaps

_TIE = 1e-9  # keeps a score that equals the limit on the alarm's side of it


class Rule(WindowedDetector):
    """Its "probability" is the score through a logistic curve that is 0.5 at the limit."""

    kind: str
    needs: tuple[str, ...]
    spread: float  # of the curve, in the score's unit
    # A limit on false alarms would silence the rules for exercise, so they go by F1 alone.
    false_per_day = np.inf

    def fit(self, record: pd.DataFrame) -> None:
        labels.require_signal(record, *self.needs)
        score = self.score(self.features_of(record))
        label = "label_meal_g" if self.kind == MEAL else "label_exercise"
        is_used = labels.usable_rows(record, label) & ~np.isnan(score)
        (labels.require_meals if self.kind == MEAL else labels.require_bouts)(record, is_used)
        self.limit = choose_threshold(score, record, is_used, self.kind, self.false_per_day) - _TIE

    def score(self, features: FloatArray) -> FloatArray:
        return features

    def judge(self, features: FloatArray) -> Detection:
        probability = expit((self.score(features) - self.limit) / self.spread)
        return Detection(**{f"{self.kind}_probability": probability})


class RateOfRise(Rule):
    """The CGM's slope over 20 minutes, in mg/dL a minute."""

    kind, needs, spread, false_per_day = MEAL, ("cgm_mgdl",), 0.5, MEAL_FALSE_ALARMS_PER_DAY
    signals, window_steps = ("cgm_mgdl",), 5

    def features(self, windows: Windows) -> FloatArray:
        cgm_mgdl = bridge_gaps(windows["cgm_mgdl"])
        span_min = STEP_MIN * (self.window_steps - 1)
        return np.asarray((cgm_mgdl[:, -1] - cgm_mgdl[:, 0]) / span_min)


class RateOfFall(RateOfRise):
    """Exercise, for those without a wearable."""

    kind, false_per_day = EXERCISE, np.inf

    def score(self, features: FloatArray) -> FloatArray:
        return -features


class Clock(Rule):
    """How often a meal had just begun at this time of day. It shows what habit alone gives away."""

    kind, needs, spread, false_per_day = MEAL, ("time",), 0.1, MEAL_FALSE_ALARMS_PER_DAY
    signals, window_steps = ("minute_of_day",), 1

    def fit(self, record: pd.DataFrame) -> None:
        is_used = labels.usable_rows(record, "label_meal_g")
        slots = self.features_of(record).astype(np.intp)[is_used]
        eaten = np.bincount(slots, labels.has_eaten(record)[is_used], STEPS_PER_DAY)
        self.shares = eaten / np.maximum(np.bincount(slots, minlength=STEPS_PER_DAY), 1)
        super().fit(record)

    def features(self, windows: Windows) -> FloatArray:
        return windows["minute_of_day"][:, -1] % MINUTES_PER_DAY // STEP_MIN

    def score(self, features: FloatArray) -> FloatArray:
        return self.shares[features.astype(np.intp)]


class Pulse(Rule):
    """The mean heart rate over 10 minutes."""

    kind, needs, spread = EXERCISE, ("heart_rate_bpm",), 10.0
    signals, window_steps = ("heart_rate_bpm",), 2

    def features(self, windows: Windows) -> FloatArray:
        return np.asarray(bridge_gaps(windows[self.signals[0]]).mean(axis=1))


class Steps(Pulse):
    """The mean step count over 10 minutes."""

    needs, spread, signals = ("steps",), 100.0, ("last_steps",)
