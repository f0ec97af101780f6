"""The detector `activity`."""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from glucoloop.data.answers import Detection
from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.detectors import labels
from glucoloop.detectors.alarms import EXERCISE_FALSE_ALARMS_PER_DAY, choose_threshold
from glucoloop.detectors.committee import Examples, fit_committees, probability_of
from glucoloop.detectors.inputs import clock, latest_first, stretch_means
from glucoloop.detectors.protocol import EXERCISE
from glucoloop.errors import InputError
from glucoloop.learning.windowed import WindowedDetector
from glucoloop.learning.windows import Windows
from glucoloop.settings import Settings

_EDGES = (0, 1, 2, 4, 8, 24)
_HARMONICS = 2
_BRISK_STEPS = 300  # in 5 minutes
_RAISED_BPM = 18.0  # above the lower quartile of the last two hours
_PULSE, _STEPS, _BOTH, _OTHER = np.split(np.arange(25 + 2 * _HARMONICS), [10, 20, 23])
_KEPT_SHARE_AT_REST = 0.1
_PENALTY = 5.0


class _Options(Settings):
    """The options of `activity`.

    Attributes:
        false_alarms_per_day: The threshold is the one with the best F1 within this rate.
        needs_wearable: False lets it train on a record without pulse and steps.
    """

    false_alarms_per_day: float = Field(default=EXERCISE_FALSE_ALARMS_PER_DAY, ge=0, le=10)
    needs_wearable: bool = True


class Activity(WindowedDetector):
    """Three small networks on 2 hours of pulse and steps.

    What tells a bout from stress or an errand is how the present spell of raised pulse or brisk
    steps began, how high it is and how long it has lasted. Spare models take over while a signal
    is missing; the last of them has only the CGM and the time of day.
    """

    signals = ("heart_rate_bpm", "last_steps", "cgm_mgdl", "minute_of_day")
    window_steps = _EDGES[-1]

    def __init__(self, **options: Any) -> None:
        checked = _Options(**options)
        self.false_alarms_per_day = checked.false_alarms_per_day
        self.needs = ("heart_rate_bpm", "steps") if checked.needs_wearable else ("cgm_mgdl",)

    def fit(self, record: pd.DataFrame) -> None:
        labels.require_signal(record, *self.needs)
        inputs, is_active = self.features_of(record), labels.is_exercising(record)
        is_labelled = labels.usable_rows(record, "label_exercise")
        is_used = is_labelled & record[list(self.needs)].notna().any(axis=1).to_numpy()
        labels.require_bouts(record, is_used)
        in_spell = (inputs[:, [_PULSE[len(_EDGES) - 1], _STEPS[len(_EDGES) - 1]]] > 0).any(axis=1)
        kept_share = np.where(is_active | in_spell, 1.0, _KEPT_SHARE_AT_REST) * is_labelled
        parts = ([_PULSE, _STEPS, _BOTH], [_PULSE], [_STEPS])
        choices = [*(np.concatenate([*each, _OTHER[2:]]) for each in parts), _OTHER]
        examples = Examples(inputs, is_active, kept_share)
        self.committees, unseen = fit_committees(examples, choices, _PENALTY)
        if not self.committees:
            raise InputError("too few rows lie in bouts, or between them; give a longer record")
        self.exercise_threshold = choose_threshold(
            unseen, record, is_used, EXERCISE, self.false_alarms_per_day
        )

    def features(self, windows: Windows) -> FloatArray:
        bpm, steps = latest_first(windows["heart_rate_bpm"]), latest_first(windows["last_steps"])
        cgm_mgdl, gait = latest_first(windows["cgm_mgdl"]), np.sqrt(steps.clip(0))
        calm_bpm = np.sort(bpm, axis=1)[:, self.window_steps // 4, None]
        raised, brisk = _spell(bpm > calm_bpm + _RAISED_BPM), _spell(steps > _BRISK_STEPS)
        return np.column_stack(
            [
                *_spell_features(bpm, bpm - calm_bpm, raised),
                *_spell_features(gait, steps, brisk),
                _mean_over(gait, raised),
                _mean_over(np.minimum(gait, 2.0), raised),  # cycling and lifting are never still
                _mean_over(bpm - calm_bpm, brisk),
                cgm_mgdl[:, :1] - cgm_mgdl[:, [3, 6]],
                clock(windows, _HARMONICS),
            ]
        )

    def judge(self, features: FloatArray) -> Detection:
        return Detection(exercise_probability=probability_of(self.committees, features))


def _spell(is_on: BoolArray) -> BoolArray:
    """The unbroken stretch that reaches the present."""
    return np.logical_and.accumulate(is_on, axis=1)


def _mean_over(values: FloatArray, spell: BoolArray) -> FloatArray:
    return np.asarray((values * spell).sum(axis=1) / np.maximum(spell.sum(axis=1), 1))


def _spell_features(values: FloatArray, excess: FloatArray, spell: BoolArray) -> list[FloatArray]:
    """Recent levels; the spell's length, height and first jump; and whether it is fading."""
    length, rows = spell.sum(axis=1), np.arange(len(spell))
    before = np.minimum(length + 1, spell.shape[1] - 1)
    height = _mean_over(excess, spell)
    jump = (excess[rows, np.maximum(length - 1, 0)] - excess[rows, before]) * (length > 0)
    fading = np.minimum(excess[:, 0] - height, 0) * (length > 0)
    lowest = values[:, :3].min(axis=1)
    return [stretch_means(values, _EDGES), np.log1p(length), height, jump, fading, lowest]
