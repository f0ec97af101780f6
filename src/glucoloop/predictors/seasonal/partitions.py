"""From a record to clustered periods (Figure 2)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glucoloop.data.units import FloatArray, IntArray
from glucoloop.errors import InputError
from glucoloop.learning.history import Signals
from glucoloop.learning.windows import bridge_gaps
from glucoloop.predictors.seasonal.clustering import cluster, weighted_means
from glucoloop.predictors.seasonal.periods import (
    ALL_PARTITIONS,
    FIRST_LABELLED,
    MAX_PERIOD_STEPS,
    MEALS,
    PARTITIONS,
    PRESAMPLES,
    Periods,
    find_periods,
    padded,
)
from glucoloop.predictors.seasonal.tracking import FEWEST_READINGS

_FEWEST_MEALS = 10
# For a model of nights, or of treatments. A few short periods give one that swings wildly.
_FEWEST_PERIODS, _FEWEST_STEPS_IN_ALL = 4, 200
_FEWEST_IN_A_MEAN = 5
_FEWEST_STEPS = 6
_SLOW_SENSOR_BLANKS = 2


class Partition(NamedTuple):
    """The usable periods of one kind, in order of time."""

    start: IntArray
    end: IntArray
    labels: IntArray
    prototypes_mgdl: FloatArray  # cluster x season; they begin with the pre-samples

    def series(self, values: FloatArray, label: int) -> FloatArray:
        """The concatenated series of one cluster, a row for each season."""
        own, length = self.labels == label, self.prototypes_mgdl.shape[1] - PRESAMPLES
        return padded(values, self.start[own], self.end[own], length)


def clustered_partitions(
    signals: Signals, max_clusters: int, *, by_meal_label: bool = False
) -> dict[str, Partition]:
    """The partitions that have enough periods. Events of the others are passed over."""
    smooth_mgdl = _between_slow_readings(signals["cgm_mgdl"])
    periods = find_periods(signals)
    if not (periods.partition == MEALS).any():
        raise InputError(
            "the seasonal model needs meal times, in the column carbs_g or event, and the record "
            "has none; add them, or choose a predictor that does without, such as arx"
        )
    start, end, partition = _usable(periods, smooth_mgdl)
    counts, steps = (np.bincount(partition, each, len(PARTITIONS)) for each in (None, end - start))
    is_used = ((counts >= _FEWEST_PERIODS) & (steps >= _FEWEST_STEPS_IN_ALL)).tolist()
    periods = _usable(find_periods(signals, is_used), smooth_mgdl)
    if (meals := int((periods.partition == MEALS).sum())) < _FEWEST_MEALS:
        raise InputError(
            f"the seasonal model needs {_FEWEST_MEALS} meals with CGM after them, and the record "
            f"has {meals}; give it four days or more, and better a month"
        )
    chosen = {name: _of(periods, index) for index, name in enumerate(PARTITIONS)}
    if by_meal_label:
        chosen |= _by_meal_label(signals, smooth_mgdl, is_used)
    return {
        name: _clustered(smooth_mgdl, start, end, max_clusters)
        for name, (start, end) in chosen.items()
        if len(start) >= _FEWEST_PERIODS
    }


def _by_meal_label(
    signals: Signals, cgm_mgdl: FloatArray, is_used: list[bool]
) -> dict[str, tuple[IntArray, IntArray]]:
    """The kinds of meal that are frequent enough. If the rest is not, `meals` stays all meals."""
    labelled = range(FIRST_LABELLED, len(ALL_PARTITIONS))
    periods = _usable(find_periods(signals, is_used + [True] * len(labelled)), cgm_mgdl)
    is_frequent = [(periods.partition == each).sum() >= _FEWEST_MEALS for each in labelled]
    periods = _usable(find_periods(signals, is_used + is_frequent), cgm_mgdl)
    return {
        ALL_PARTITIONS[index]: _of(periods, index)
        for index in (MEALS, *labelled)
        if (periods.partition == index).sum() >= _FEWEST_MEALS
    }


def _of(periods: Periods, partition: int) -> tuple[IntArray, IntArray]:
    is_own = periods.partition == partition
    return periods.start[is_own], periods.end[is_own]


def _usable(periods: Periods, cgm_mgdl: FloatArray) -> Periods:
    """Those that are mostly read. What lies past the longest season is cut off."""
    end = np.minimum(periods.end, periods.start + MAX_PERIOD_STEPS)
    read_before = np.append(0, np.cumsum(~np.isnan(cgm_mgdl)))
    readings, steps = read_before[end] - read_before[periods.start], end - periods.start
    keep = (steps >= _FEWEST_STEPS) & (readings >= np.maximum(FEWEST_READINGS, steps / 2))
    return Periods(periods.start[keep], end[keep], periods.partition[keep])


def _clustered(cgm_mgdl: FloatArray, start: IntArray, end: IntArray, most: int) -> Partition:
    series = padded(cgm_mgdl, start, end, int((end - start).max()))
    clustering = cluster(series[:, PRESAMPLES:], most)
    prototypes = weighted_means(series, clustering.memberships)
    # The few longest periods would otherwise set the value that is held.
    support = (~np.isnan(series)).sum(axis=0)
    prototypes[:, support < min(_FEWEST_IN_A_MEAN, support.max())] = np.nan
    return Partition(start, end, clustering.labels, bridge_gaps(prototypes))


def _between_slow_readings(cgm_mgdl: FloatArray) -> FloatArray:
    """A 15-minute sensor would give each sample of a prototype a different third of the periods."""
    is_blank = np.isnan(cgm_mgdl)
    blanks_in_gap = pd.Series(is_blank).groupby(np.cumsum(~is_blank)).transform("sum").to_numpy()
    return np.where(blanks_in_gap <= _SLOW_SENSOR_BLANKS, bridge_gaps(cgm_mgdl[None])[0], cgm_mgdl)
