"""Insulin effect, and counteraction: how glucose moved apart from that effect."""

from typing import Any

import numpy as np

from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.loop_algorithm.timeline import AHEAD_STEPS, END, NOW
from glucoloop.runtime.compiled import inlined

_DURATION_MIN, _DELAY_MIN = 360.0, 10.0


def acted_by_age(peak_min: float) -> FloatArray:
    """The share of a dose that has acted after each step, in Loop's exponential model."""
    decay_min = peak_min * (1 - peak_min / _DURATION_MIN) / (1 - 2 * peak_min / _DURATION_MIN)
    rise = 2 * decay_min / _DURATION_MIN
    minutes = np.maximum(STEP_MIN * np.arange(AHEAD_STEPS + 1) - _DELAY_MIN, 0.0)
    shape = minutes**2 / (decay_min * _DURATION_MIN * (1 - rise)) - minutes / decay_min - 1
    acted: FloatArray = shape * np.exp(-minutes / decay_min) + 1
    return acted / float(acted[-1])


@inlined
def add_insulin_effect(timeline: Any, work: Any, net_u: float) -> None:
    """Of what the last step delivered beyond the scheduled basal, as one dose at its start."""
    effect_mgdl, fall_mgdl = timeline.insulin_effect_mgdl, net_u * timeline.sensitivity_mgdl_per_u
    for age in range(AHEAD_STEPS + 1):
        effect_mgdl[NOW - 1 + age] -= fall_mgdl * work.insulin_acted[age]
    effect_mgdl[END] -= fall_mgdl


@inlined
def insulin_on_board_u(timeline: Any) -> float:
    to_come_mgdl = timeline.insulin_effect_mgdl[NOW] - timeline.insulin_effect_mgdl[END]
    return float(to_come_mgdl / timeline.sensitivity_mgdl_per_u)


@inlined
def counteraction_mgdl(timeline: Any, start: int, end: int) -> float:
    """Between the readings at the steps `start` and `end`."""
    glucose_mgdl, effect_mgdl = timeline.glucose_mgdl, timeline.insulin_effect_mgdl
    return float(glucose_mgdl[end] - glucose_mgdl[start] - (effect_mgdl[end] - effect_mgdl[start]))
