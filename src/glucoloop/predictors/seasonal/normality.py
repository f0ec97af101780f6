"""The normality index on its own: it needs the clusters, and no forecasting model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from glucoloop.data.loading import Data
from glucoloop.data.signals import Observation
from glucoloop.data.units import BoolArray, FloatArray, IntArray
from glucoloop.errors import InputError
from glucoloop.learning.history import (
    Signals,
    for_training,
    history,
    signals_of_history,
    table_of_batch,
)
from glucoloop.predictors.seasonal.clustering import MAX_CLUSTERS
from glucoloop.predictors.seasonal.partitions import Partition, clustered_partitions
from glucoloop.predictors.seasonal.periods import (
    ALL_PARTITIONS,
    PRESAMPLES,
    event_table,
    event_table_of,
    new_clock,
    reports_treatments,
)
from glucoloop.predictors.seasonal.tracking import NORMALITY_THRESHOLD, TRACKER, track_rows

_ABNORMAL_SHARE = 0.05  # of the training samples
_LOG_ETA_RANGE = (-30.0, 30.0)
# Noiseless days that repeat exactly would make a miss of 0.01 mg/dL abnormal. This makes it 2.
_MAX_ETA = 0.2


class Normality(NamedTuple):
    """An entry for each patient of a batch, or each step of a record. NaN before any event.

    `normality` is also NaN after 20 minutes without a reading. `crispness` is 1 where one cluster
    decides. `abnormal` is true once normality has been below 0.2 for 30 minutes.
    """

    normality: FloatArray
    crispness: FloatArray
    abnormal: BoolArray

    @classmethod
    def from_table(cls, indices: FloatArray) -> Self:
        """From `indices`, which has a column for each field."""
        return cls(indices[:, 0], indices[:, 1], indices[:, 2] > 0)


class NormalityIndex:
    """How well the last 20 minutes of CGM match one patient's usual responses to an event.

    Make one with `fit`. By partition, `prototypes_mgdl` are the usual responses and `eta` scales
    the distance from them (eq. 21). With `derives_treatments`, every low is taken to be treated.
    """

    def __init__(
        self,
        prototypes_mgdl: Mapping[str, FloatArray],
        eta: Mapping[str, float],
        derives_treatments: bool,
    ) -> None:
        self.prototypes_mgdl = dict(prototypes_mgdl)
        self.eta = dict(eta)
        self.derives_treatments = derives_treatments

    @classmethod
    def fit(cls, record: Data) -> Self:
        """Learn what is usual from the `record` of one patient."""
        record = history(record)
        signals = signals_of_history(for_training(record))
        try:
            return cls.calibrated(clustered_partitions(signals, MAX_CLUSTERS), signals)
        except InputError as error:
            raise InputError(f"cannot train on {record['patient'].iloc[0]}: {error}") from error

    @classmethod
    def calibrated(cls, partitions: Mapping[str, Partition], signals: Signals) -> Self:
        """From clustered `partitions`, scaled so that 5% of the training `signals` are abnormal."""
        prototypes = {name: each.prototypes_mgdl for name, each in partitions.items()}
        index = cls(prototypes, dict.fromkeys(partitions, 1.0), not reports_treatments(signals))
        distances = index._replay(signals)[1][:, 0]
        for name, partition in partitions.items():
            rows = np.concatenate(list(map(np.arange, partition.start, partition.end)))
            index.eta[name] = _eta_for(distances[rows])
        return index

    def of(self, record: Data) -> Normality:
        """The indices at each step of one patient's `record`."""
        return Normality.from_table(self._replay(signals_of_history(history(record)))[0])

    def weights(self, record: Data) -> FloatArray:
        """The weight of each cluster of the running partition (eq. 19), along `record`."""
        return self._replay(signals_of_history(history(record)))[1][:, 1]

    def state(self) -> dict[str, Any]:
        """The arguments that make this index again."""
        return dict(vars(self))

    def _replay(self, signals: Signals) -> tuple[FloatArray, FloatArray]:
        events = event_table(signals)
        return _tracked(*new_trackers([self]), np.zeros(len(events), np.int64), events)


class NormalityStream:
    """`indices` at work on a batch, one for each patient. They may repeat, and never change."""

    def __init__(self, indices: Sequence[NormalityIndex]) -> None:
        self._clocks, self._trackers = new_trackers(indices)
        self._slots = np.arange(len(indices))

    def step(self, observation: Observation) -> Normality:
        """The normality of each patient at `observation`."""
        return self._step_table(table_of_batch(observation, len(self._slots)))

    def _step_table(self, table: FloatArray) -> Normality:
        events = event_table_of(table)
        return Normality.from_table(_tracked(self._clocks, self._trackers, self._slots, events)[0])


def new_trackers(indices: Sequence[NormalityIndex]) -> tuple[np.ndarray, np.ndarray]:
    """The clocks and the trackers of a batch, before its first step."""
    clocks, trackers = [], np.zeros(len(indices), TRACKER)
    for name in ("recent_mgdl", "window_distance", "normality", "crispness"):
        trackers[name] = np.nan
    for index, tracker in zip(indices, trackers, strict=True):
        is_used = [name in index.prototypes_mgdl for name in ALL_PARTITIONS]
        clocks.append(new_clock(is_used, derives_treatments=index.derives_treatments))
        for name, prototypes in index.prototypes_mgdl.items():
            partition, (clusters, season) = ALL_PARTITIONS.index(name), prototypes.shape
            if clusters < 1 or season <= PRESAMPLES:
                raise ValueError(f"the prototypes of {name} are empty")
            tracker["prototypes_mgdl"][partition, :clusters, :season] = prototypes
            tracker["clusters"][partition], tracker["season"][partition] = clusters, season
            tracker["eta"][partition] = index.eta[name]
    return np.concatenate(clocks), trackers


def _tracked(
    clocks: np.ndarray, trackers: np.ndarray, slots: IntArray, events: FloatArray
) -> tuple[FloatArray, FloatArray]:
    indices, details = np.empty((len(slots), 3)), np.empty((len(slots), 2, MAX_CLUSTERS))
    track_rows(clocks, trackers, slots, events, indices, details)
    return indices, details


def _eta_for(distances: FloatArray) -> float:
    distances = distances[~np.isnan(distances).all(axis=1)]

    def margin(log_eta: float) -> float:
        normality = np.nanmean(1 / (1 + np.exp(log_eta) * distances), axis=1)
        return float(np.quantile(normality, _ABNORMAL_SHARE)) - NORMALITY_THRESHOLD

    return min(float(np.exp(brentq(margin, *_LOG_ETA_RANGE, xtol=1e-6))), _MAX_ETA)
