"""The light form at work: a step of a batch, or a whole record, is one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glucoloop.data.answers import Forecast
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
from glucoloop.predictors.default.light.model import MODEL, SOFT_LIMIT_SDS
from glucoloop.predictors.default.light.packed import run_network
from glucoloop.predictors.latest_reading import OLDEST_READING_STEPS
from glucoloop.predictors.tracked_interval import (
    ANCHOR_COUNT,
    LONGEST_STEPS,
    add_interval,
    joined,
    new_intervals,
    possible_mgdl,
)
from glucoloop.runtime.compiled import compiled

_HIDDEN = MODEL["change"]["first"]["bias"].shape[0]
_NARROWEST = 0.2  # of an end's reach, in RMSEs of its horizon


class LightStream:
    def __init__(self, models: Sequence[np.ndarray], rescales: Sequence[bool]) -> None:
        memories = new_memories([each["usual"] for each in models])
        self._state = np.array(models, MODEL), memories, new_intervals(rescales)
        self._slots = np.arange(len(models))

    def step(self, observation: Observation) -> Forecast:
        return self.run(self._slots, table_of_batch(observation, len(self._slots)))

    def run(self, slots: IntArray, table: FloatArray) -> Forecast:
        """Give each column of `table` to the patient in its slot."""
        mgdl = np.empty((len(slots), 3, LONGEST_STEPS))
        _forecast_columns(*self._state, slots, table, mgdl)
        return Forecast(forecast_mgdl=mgdl[:, 0], lower_mgdl=mgdl[:, 1], upper_mgdl=mgdl[:, 2])


@compiled
def _forecast_columns(
    models: np.ndarray,
    memories: np.ndarray,
    intervals: np.ndarray,
    slots: IntArray,
    table: FloatArray,
    mgdl: FloatArray,
) -> None:
    inputs, hidden = np.zeros(FEATURES + ANCHOR_COUNT, np.float32), np.empty(_HIDDEN, np.float32)
    changes, reaches = inputs[FEATURES:], np.zeros(2 * ANCHOR_COUNT, np.float32)
    for column, slot in enumerate(slots):
        model, memory = models[slot], memories[slot]
        signals, own_mgdl = table[:, column], mgdl[column]
        remember(memory, signals, memory.expected_mgdl)
        now_mgdl, unread = latest_mgdl(memory), memory.steps_unread
        if unread > OLDEST_READING_STEPS:
            own_mgdl[0] = np.nan
        else:
            describe(memory, signals, inputs)
            _scale(model, inputs)
            run_network(model.change, inputs, hidden, changes)
            run_network(model.reach, inputs, hidden, reaches)
            for anchor in range(ANCHOR_COUNT):
                changes[anchor] *= model.change_unit_mgdl[anchor]
            for step in range(LONGEST_STEPS):
                own_mgdl[0, step] = possible_mgdl(now_mgdl + joined(changes, step))
            for end in range(2 * ANCHOR_COUNT):
                reaches[end] = max(reaches[end], _NARROWEST) * model.reach_unit_mgdl[end]
            memory.expected_mgdl = own_mgdl[0, 0]
        add_interval(intervals[slot], np.nan if unread else now_mgdl, unread, reaches, own_mgdl)


@compiled
def _scale(model: Any, inputs: np.ndarray) -> None:
    for i in range(FEATURES):
        held = min(max(inputs[i], model.lowest[i]), model.highest[i])
        sds = (held - model.centre[i]) * model.scale[i]
        excess = sds / np.float32(SOFT_LIMIT_SDS)
        inputs[i] = sds / np.sqrt(np.float32(1) + excess * excess)
