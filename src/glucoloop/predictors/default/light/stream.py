"""The light form at work: a step of a batch, or a whole record, is one compiled call."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from glucoloop.data.answers import Forecast
from glucoloop.data.glucose_levels import LIFE_THREATENING_HIGH_MGDL, LIFE_THREATENING_LOW_MGDL
from glucoloop.data.signals import Observation
from glucoloop.data.units import FloatArray, IntArray
from glucoloop.learning.history import table_of_batch
from glucoloop.predictors.default.light.features import (
    FEATURES,
    describe,
    latest_mgdl,
    new_memories,
    remember,
)
from glucoloop.predictors.default.light.model import (
    ANCHORS,
    MODEL,
    NARROWEST,
    SOFT_LIMIT_SDS,
    TAIL_SHARE,
)
from glucoloop.predictors.default.light.network import run_network
from glucoloop.predictors.latest_reading import OLDEST_READING_STEPS
from glucoloop.runtime.compiled import compiled

HORIZON_STEPS = int(ANCHORS[-1])
_COUNT = len(ANCHORS)
_WIDENING_RATE = 0.004  # for each reading beyond an end
# The ends are scored on the errors that they were fitted to, and so come out too close.
_FIRST_WIDENING, _WIDEST = 1.1, 4.0
_KEPT_STEPS = 128
_HIDDEN = MODEL["change_first"].shape[1]
# Where each step ahead lies among the anchors: the one before it, and its share of the next.
_PLACES = np.interp(np.arange(1, HORIZON_STEPS + 1), ANCHORS, np.arange(_COUNT))
_BEFORE = np.minimum(_PLACES.astype(np.int64), _COUNT - 2)
_SHARE_OF_NEXT = _PLACES - _BEFORE

_RUNNING = np.dtype(
    [
        ("next_mgdl", np.float64),  # as forecast; it stands in for a missing reading
        ("widening_rate", np.float64),
        ("widening", np.float64, 2 * _COUNT),
        ("ends_mgdl", np.float32, (_KEPT_STEPS, 2 * _COUNT)),  # a ring, by when they fall due
    ]
)


class LightStream:
    def __init__(self, models: Sequence[np.ndarray], rescales: Sequence[bool]) -> None:
        stacked, running = np.array(models, MODEL), np.zeros(len(models), _RUNNING)
        running["next_mgdl"] = running["ends_mgdl"] = np.nan
        running["widening"], running["widening_rate"] = (
            _FIRST_WIDENING,
            _WIDENING_RATE * np.array(rescales),
        )
        self._state = stacked, new_memories(list(stacked["usual"])), running
        self._slots = np.arange(len(models))

    def step(self, observation: Observation) -> Forecast:
        return self.run(self._slots, table_of_batch(observation, len(self._slots)))

    def run(self, slots: IntArray, table: FloatArray) -> Forecast:
        """Give each column of `table` to the patient in its slot."""
        mgdl = np.empty((3, len(slots), HORIZON_STEPS))
        _forecast_columns(*self._state, slots, table, mgdl)
        return Forecast(forecast_mgdl=mgdl[0], lower_mgdl=mgdl[1], upper_mgdl=mgdl[2])


@compiled
def _forecast_columns(
    models: np.ndarray,
    memories: np.ndarray,
    runs: np.ndarray,
    slots: IntArray,
    table: FloatArray,
    mgdl: FloatArray,
) -> None:
    inputs, hidden = np.zeros(FEATURES + _COUNT, np.float32), np.empty(_HIDDEN, np.float32)
    changes, reaches = inputs[FEATURES:], np.empty(2 * _COUNT, np.float32)
    anchored_mgdl = np.empty((3, _COUNT))
    for column, slot in enumerate(slots):
        model, memory, running, signals = models[slot], memories[slot], runs[slot], table[:, column]
        remember(memory, signals, running.next_mgdl)
        _rescale(running, memory.steps, np.nan if memory.steps_unread else latest_mgdl(memory))
        if memory.steps_unread > OLDEST_READING_STEPS:
            mgdl[:, column] = np.nan
            continue
        describe(memory, signals, inputs)
        _scale(model, inputs)
        run_network(model.change_first, model.change_second, inputs, hidden, changes)
        run_network(model.reach_first, model.reach_second, inputs, hidden, reaches)
        _place_anchors(model, memory, running, changes, reaches, anchored_mgdl)
        running.next_mgdl = anchored_mgdl[0, 0]
        for field in range(3):
            for step in range(HORIZON_STEPS):
                before = anchored_mgdl[field, _BEFORE[step]]
                rise = anchored_mgdl[field, _BEFORE[step] + 1] - before
                mgdl[field, column, step] = before + _SHARE_OF_NEXT[step] * rise


@compiled
def _scale(model: Any, inputs: np.ndarray) -> None:
    for i in range(FEATURES):
        held = min(max(inputs[i], model.lowest[i]), model.highest[i])
        sds = (held - model.centre[i]) * model.scale[i]
        excess = sds / np.float32(SOFT_LIMIT_SDS)
        inputs[i] = sds / np.sqrt(np.float32(1) + excess * excess)


@compiled
def _place_anchors(
    model: Any,
    memory: Any,
    running: Any,
    changes: np.ndarray,
    reaches: np.ndarray,
    anchored_mgdl: FloatArray,
) -> None:
    """The forecast and its two ends. The ends are also kept until their readings arrive."""
    for anchor in range(_COUNT):
        expected_mgdl = latest_mgdl(memory) + changes[anchor] * model.change_unit_mgdl[anchor]
        anchored_mgdl[0, anchor] = _possible_mgdl(expected_mgdl)
        # In a gap, the forecast is as unsure as one that reaches further.
        further = anchor
        while further < _COUNT - 1 and ANCHORS[further] < ANCHORS[anchor] + memory.steps_unread:
            further += 1
        for side in range(2):
            own, end = side * _COUNT + anchor, side * _COUNT + further
            reach_mgdl = max(reaches[end], NARROWEST) * model.reach_unit_mgdl[end]
            reach_mgdl *= running.widening[end] * (2 * side - 1)
            end_mgdl = anchored_mgdl[1 + side, anchor] = _possible_mgdl(expected_mgdl + reach_mgdl)
            running.ends_mgdl[(memory.steps + ANCHORS[anchor]) % _KEPT_STEPS, own] = end_mgdl


@compiled
def _rescale(running: Any, step: int, cgm_mgdl: float) -> None:
    """Move each end towards missing 5% of the readings (Gibbs 2021), but never inwards of 1."""
    for end in range(2 * _COUNT):
        due_mgdl = running.ends_mgdl[step % _KEPT_STEPS, end]
        running.ends_mgdl[step % _KEPT_STEPS, end] = np.nan
        beyond_mgdl = due_mgdl - cgm_mgdl if end < _COUNT else cgm_mgdl - due_mgdl
        if not math.isnan(beyond_mgdl):
            change = running.widening_rate * ((beyond_mgdl > 0) - TAIL_SHARE)
            running.widening[end] = min(max(running.widening[end] + change, 1.0), _WIDEST)


@compiled
def _possible_mgdl(mgdl: float) -> float:
    return min(max(mgdl, LIFE_THREATENING_LOW_MGDL), LIFE_THREATENING_HIGH_MGDL)
