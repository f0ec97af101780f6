"""Compare the running period with the prototypes: weights, crispness and normality (2.5, 2.6)."""

from typing import Any

import numpy as np

from glucoloop.data.units import FloatArray, IntArray
from glucoloop.predictors.seasonal.clustering import MAX_CLUSTERS, TINY_DISTANCE
from glucoloop.predictors.seasonal.periods import (
    ALL_PARTITIONS,
    MAX_SEASON,
    NO_PARTITION,
    PRESAMPLES,
    tick,
)
from glucoloop.runtime.compiled import compiled

NORMALITY_THRESHOLD = 0.2
WARNING_STEPS = 6  # 30 minutes below the threshold
FEWEST_READINGS = 3  # in a period that is to count as a member of a cluster
NO_CLUSTER = -1
_WINDOW_SAMPLES = 5  # W = 20 minutes, with both ends
_KEPT_SHARE = 0.2  # of the largest membership

TRACKER = np.dtype(
    [
        ("clusters", np.int64, len(ALL_PARTITIONS)),
        ("season", np.int64, len(ALL_PARTITIONS)),
        ("eta", np.float64, len(ALL_PARTITIONS)),
        ("prototypes_mgdl", np.float64, (len(ALL_PARTITIONS), MAX_CLUSTERS, MAX_SEASON)),
        ("recent_mgdl", np.float64, PRESAMPLES + 1),  # ends with the present
        ("readings", np.int64),  # since the event
        ("squares_since_event", np.float64, MAX_CLUSTERS),
        ("window_distance", np.float64, MAX_CLUSTERS),  # squared; NaN outside the set I2
        ("weights", np.float64, MAX_CLUSTERS),
        ("closed_partition", np.int64),
        ("closed_cluster", np.int64),
        ("steps_abnormal", np.int64),
        ("normality", np.float64),
        ("crispness", np.float64),
    ]
)


@compiled
def track(clock: Any, tracker: Any, row: FloatArray, indices: FloatArray) -> bool:
    """Take in one step, fill in (normality, crispness, warning), and say if a period starts."""
    for index in range(PRESAMPLES):
        tracker.recent_mgdl[index] = tracker.recent_mgdl[index + 1]
    tracker.recent_mgdl[PRESAMPLES] = row[0] if np.isfinite(row[0]) else np.nan
    partition_before = clock.partition
    is_new = tick(clock, row)
    if is_new:
        _close_period(tracker, partition_before)
    if clock.partition != NO_PARTITION:
        _measure_distances(tracker, clock.partition, PRESAMPLES + clock.steps_since_event)
        _weigh(tracker, clock.partition)
    # A gap neither adds to a warning nor ends it.
    if tracker.normality >= NORMALITY_THRESHOLD:
        tracker.steps_abnormal = 0
    elif tracker.normality < NORMALITY_THRESHOLD:
        tracker.steps_abnormal += 1
    indices[0], indices[1] = tracker.normality, tracker.crispness
    indices[2] = tracker.steps_abnormal >= WARNING_STEPS and not np.isnan(tracker.normality)
    return is_new


@compiled
def _close_period(tracker: Any, partition: int) -> None:
    nearest = NO_CLUSTER
    squares = tracker.squares_since_event
    if partition != NO_PARTITION and tracker.readings >= FEWEST_READINGS:
        nearest = 0
        for cluster in range(tracker.clusters[partition]):
            if squares[cluster] < squares[nearest]:
                nearest = cluster
    tracker.closed_partition, tracker.closed_cluster, tracker.readings = partition, nearest, 0
    for cluster in range(MAX_CLUSTERS):
        squares[cluster] = TINY_DISTANCE


@compiled
def _measure_distances(tracker: Any, partition: int, column: int) -> None:
    last_column = tracker.season[partition] - 1  # held, once the period outlasts the prototypes
    tracker.readings += not np.isnan(tracker.recent_mgdl[PRESAMPLES])
    for cluster in range(tracker.clusters[partition]):
        squares, known = TINY_DISTANCE, 0
        for back in range(_WINDOW_SAMPLES):
            usual = tracker.prototypes_mgdl[partition, cluster, min(column - back, last_column)]
            difference = tracker.recent_mgdl[PRESAMPLES - back] - usual
            if np.isnan(difference):
                continue
            squares, known = squares + difference * difference, known + 1
            if back == 0:
                tracker.squares_since_event[cluster] += difference * difference
        factor = _WINDOW_SAMPLES / known if known else np.nan  # eq. 13
        tracker.window_distance[cluster] = factor * factor * squares


@compiled
def _weigh(tracker: Any, partition: int) -> None:
    """With m = 2, a membership (eq. 18) is proportional to one over the squared distance."""
    count, squares = tracker.clusters[partition], tracker.squares_since_event
    least = np.inf
    for cluster in range(count):
        least = min(least, squares[cluster])
    total, possibility, kept = 0.0, 0.0, 0
    for cluster in range(MAX_CLUSTERS):
        if cluster >= count or least < _KEPT_SHARE * squares[cluster]:
            tracker.weights[cluster], tracker.window_distance[cluster] = 0.0, np.nan
            continue
        distance = tracker.window_distance[cluster]
        # With no reading in the window, the memberships since the event stand in for eq. 19.
        tracker.weights[cluster] = 1 / (squares[cluster] if np.isnan(distance) else distance)
        total += tracker.weights[cluster]
        possibility += 1 / (1 + tracker.eta[partition] * distance)  # eq. 21
        kept += 1
    unevenness = 0.0
    for cluster in range(count):
        tracker.weights[cluster] /= total
        unevenness += abs(tracker.weights[cluster] - 1 / count)
    tracker.crispness = min(unevenness / (2 - 2 / count), 1.0) if count > 1 else 1.0  # eq. 20
    tracker.normality = possibility / kept  # eq. 23


@compiled
def track_rows(
    clocks: np.ndarray,
    trackers: np.ndarray,
    slots: IntArray,
    table: FloatArray,
    indices: FloatArray,
    details: FloatArray,
) -> None:
    """Give each row to the tracker in its slot; keep its window distances and its weights."""
    for row in range(len(table)):
        tracker = trackers[slots[row]]
        track(clocks[slots[row]], tracker, table[row], indices[row])
        for cluster in range(MAX_CLUSTERS):
            details[row, 0, cluster] = tracker.window_distance[cluster]
            details[row, 1, cluster] = tracker.weights[cluster]
