"""The global seasonal model in real time (Figure 4)."""

from typing import Any

import numpy as np

from glucoloop.data.units import STEPS_PER_HOUR, FloatArray, IntArray
from glucoloop.predictors.seasonal.inputs import INPUT_COUNT, advance_lags
from glucoloop.predictors.seasonal.local import add_forecast, append_period, observe, restart
from glucoloop.predictors.seasonal.periods import ALL_PARTITIONS, NO_PARTITION, PRESAMPLES
from glucoloop.predictors.seasonal.tracking import NO_CLUSTER, track
from glucoloop.predictors.tracked_interval import possible_mgdl
from glucoloop.runtime.compiled import compiled

HORIZON_STEPS = 4 * STEPS_PER_HOUR

PATIENT = np.dtype(
    [
        ("first_local", np.int64, len(ALL_PARTITIONS)),  # where each partition's models begin
        ("steps_unread", np.int64),
        ("has_inputs", np.int64),
        ("lags", np.float64, (INPUT_COUNT, 3)),
        ("lags_ahead", np.float64, (INPUT_COUNT, 3)),
        ("recent_effects", np.float64, (PRESAMPLES + 1, INPUT_COUNT)),
    ]
)


@compiled
def forecast_rows(
    clocks: np.ndarray,
    trackers: np.ndarray,
    patients: np.ndarray,
    models: np.ndarray,
    slots: IntArray,
    table: FloatArray,
    amounts: FloatArray,
    forecasts_mgdl: FloatArray,
    indices: FloatArray,
    places: IntArray,
) -> None:
    """Give each row to the patient in its slot: a step of a batch, or the whole of a record.

    The forecasts go into `forecasts_mgdl[:, 0]`. `places` gets each row's partition, the steps
    since its event, and those since a reading.
    """
    for row in range(len(table)):
        clock, tracker, patient = clocks[slots[row]], trackers[slots[row]], patients[slots[row]]
        is_new = track(clock, tracker, table[row], indices[row])
        is_read = not np.isnan(tracker.recent_mgdl[PRESAMPLES])
        patient.steps_unread = 0 if is_read else patient.steps_unread + 1
        places[row, 0], places[row, 1] = clock.partition, clock.steps_since_event
        places[row, 2] = patient.steps_unread
        if patient.has_inputs:
            _take_inputs(patient, amounts[row])
        if is_new and tracker.closed_cluster != NO_CLUSTER:
            first = patient.first_local[tracker.closed_partition]
            append_period(models[first + tracker.closed_cluster])
        if clock.partition != NO_PARTITION:
            first = patient.first_local[clock.partition]
            running = models[first : first + tracker.clusters[clock.partition]]
            for local in running:
                _feed(local, tracker, patient, is_new)
            if patient.steps_unread < HORIZON_STEPS:
                _blend(running, tracker, patient, forecasts_mgdl[row, 0])
                continue
        forecasts_mgdl[row, 0] = np.nan


@compiled
def _take_inputs(patient: Any, amounts: FloatArray) -> None:
    for index in range(INPUT_COUNT):
        for sample in range(PRESAMPLES):
            patient.recent_effects[sample, index] = patient.recent_effects[sample + 1, index]
        effect = advance_lags(patient.lags, index, amounts[index])
        patient.recent_effects[PRESAMPLES, index] = effect


@compiled
def _feed(local: Any, tracker: Any, patient: Any, is_new: bool) -> None:
    if is_new:
        restart(local)
    for sample in range(0 if is_new else PRESAMPLES, PRESAMPLES + 1):
        disturbance = tracker.recent_mgdl[sample] - local.intercept
        for index in range(INPUT_COUNT):
            disturbance -= local.input_weights[index] * patient.recent_effects[sample, index]
        observe(local, disturbance)


@compiled
def _blend(running: np.ndarray, tracker: Any, patient: Any, forecast_mgdl: FloatArray) -> None:
    """Eq. 17."""
    intercept = 0.0
    for cluster in range(len(running)):
        if tracker.weights[cluster] > 0:
            intercept += tracker.weights[cluster] * running[cluster].intercept
            add_forecast(running[cluster], tracker.weights[cluster], forecast_mgdl)
    for index in range(INPUT_COUNT if patient.has_inputs else 0):
        weight = 0.0
        for cluster in range(len(running)):
            weight += tracker.weights[cluster] * running[cluster].input_weights[index]
        for lag in range(3):
            patient.lags_ahead[index, lag] = patient.lags[index, lag]
        for step in range(len(forecast_mgdl)):
            forecast_mgdl[step] += weight * advance_lags(patient.lags_ahead, index, np.nan)
    for step in range(len(forecast_mgdl)):
        forecast_mgdl[step] = possible_mgdl(forecast_mgdl[step] + intercept)
