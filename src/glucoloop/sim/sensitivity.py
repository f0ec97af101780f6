"""Slow changes in insulin sensitivity: the dawn phenomenon, drift from day to day, and illness."""

import math

import numpy as np

from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.scenarios.habits import PersonalHabits
from glucoloop.scenarios.scenario import Variability
from glucoloop.scenarios.streams import Streams, trait_generator
from glucoloop.scenarios.week import STEPS_PER_WEEK
from glucoloop.sim.labels import mark

_DAWN_PEAK_MIN, _DAWN_HALF_WIDTH_MIN = 6 * 60, 3.5 * 60
_DAWN_SHARE_BY_PERSON, _DAWN_SHARE_BY_DAY = (0.4, 1.6), (0.7, 1.3)
_DRIFT_DAILY_CORRELATION = 0.7
_LOSS_IN_WORST_ILLNESS = 0.45


class SlowSensitivity:
    def __init__(self, settings: Variability, streams: Streams, habits: PersonalHabits) -> None:
        self._settings, self._rng = settings, streams.for_run
        if settings.dawn_pct:
            share = trait_generator(streams.patient, "dawn").uniform(*_DAWN_SHARE_BY_PERSON)
            minute = np.arange(STEPS_PER_DAY) * STEP_MIN
            from_peak_min = minute - _DAWN_PEAK_MIN - habits.delay_min[0]
            phase = np.clip(from_peak_min / _DAWN_HALF_WIDTH_MIN, -1, 1)
            self._dawn_loss = settings.dawn_pct / 100 * share * (1 + np.cos(np.pi * phase)) / 2
        if settings.drift_sd_pct:
            self._drift = self._rng("sensitivity drift").standard_normal()

    def apply(self, plan: np.ndarray, sickness: FloatArray, excess: FloatArray | None) -> None:
        """Scale the sensitivity in the next week's `plan`. `excess` is that of events."""
        factors = [] if excess is None else [1 + excess]
        if self._settings.dawn_pct:
            by_day = self._rng("dawn").uniform(*_DAWN_SHARE_BY_DAY, 7)
            factors.append(1 - np.outer(by_day, self._dawn_loss).ravel())
        if self._settings.drift_sd_pct:
            factors.append(np.exp(self._settings.drift_sd_pct / 100 * self._draw_drift()))
        if sickness.any():
            factors.append(1 - _LOSS_IN_WORST_ILLNESS * sickness)
            mark(plan, "true_sick", sickness > 0)
        if factors:
            plan["sensitivity_excess"] = (1 + plan["sensitivity_excess"]) * np.prod(factors, 0) - 1

    def _draw_drift(self) -> FloatArray:
        """An AR(1) of unit variance from midnight to midnight, with straight lines between."""
        at_midnights = [self._drift]
        for shock in self._rng("sensitivity drift").standard_normal(7).tolist():
            self._drift *= _DRIFT_DAILY_CORRELATION
            self._drift += math.sqrt(1 - _DRIFT_DAILY_CORRELATION**2) * shock
            at_midnights.append(self._drift)
        return np.interp(np.arange(STEPS_PER_WEEK) / STEPS_PER_DAY, np.arange(8), at_midnights)
