"""What the paper's forecast lacks for control: the period that comes next, and an interval.

Both are tables, learned from the forecasts that the local models make on the training days. A
cell is a partition, whether its period is young or old, and a time of day.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from glucoloop.data.units import MINUTES_PER_DAY, STEPS_PER_HOUR, FloatArray, IntArray
from glucoloop.learning.windows import future_values
from glucoloop.predictors.seasonal.periods import ALL_PARTITIONS, HYPO_TREATMENT, Periods
from glucoloop.predictors.tracked_interval import (
    ANCHOR_COUNT,
    ANCHORS,
    LONGEST_STEPS,
    TAIL_SHARE,
    add_interval,
    possible_mgdl,
)
from glucoloop.runtime.compiled import compiled, inlined

_KNOT_MIN = 20  # between the times of day, which straight lines join
_KNOTS = MINUTES_PER_DAY // _KNOT_MIN
_YOUNG_STEPS = 2 * STEPS_PER_HOUR
_CELLS = len(ALL_PARTITIONS) * 2 * _KNOTS
# A day gives a cell four rows. One with few foresees little, and has the overall interval.
_FORESIGHT_PRIOR_ROWS, _SIZE_PRIOR_ROWS = 8.0, 80.0


class Outlook(NamedTuple):
    """A row for each cell. The forecast is the local models' times `kept`, plus `added_mgdl`."""

    kept: np.ndarray
    added_mgdl: np.ndarray
    reaches_mgdl: np.ndarray  # at each anchor down, and then up


def stacked(outlooks: list[Outlook]) -> Outlook:
    """With the shapes checked, because compiled code would not."""
    widths = LONGEST_STEPS, LONGEST_STEPS, 2 * ANCHOR_COUNT
    return Outlook(
        *(
            np.array(tables, np.float32).reshape(len(outlooks), _CELLS, width)
            for tables, width in zip(zip(*outlooks, strict=True), widths, strict=True)
        )
    )


def fit_outlook(
    local_mgdl: FloatArray, events: FloatArray, periods: Periods, *, foresees: bool
) -> Outlook:
    """From the local models' forecast at each row of a record, and its `event_table`."""
    cgm_mgdl, minute_of_day = events[:, 0], events[:, 3]
    rows = np.flatnonzero(~np.isnan(local_mgdl[:, 0] + cgm_mgdl))
    running = np.searchsorted(periods.start, rows, side="right") - 1
    ages = rows - periods.start[running]
    cells = _memberships(periods.partition[running], ages, minute_of_day[rows])
    local_mgdl, actual_mgdl = local_mgdl[rows], future_values(cgm_mgdl, LONGEST_STEPS)[rows]
    # A treatment is no habit, and a controller must not count on one.
    starts = np.append(periods.start[periods.partition != HYPO_TREATMENT], np.inf)
    steps_to_next = starts[np.searchsorted(starts, rows, side="right")] - rows
    is_next = (np.arange(1, LONGEST_STEPS + 1) >= steps_to_next[:, None]) & foresees
    kept, added_mgdl = _foresight(cells, local_mgdl, actual_mgdl, is_next)
    at = ANCHORS - 1
    expected_mgdl = (cells @ kept[:, at]) * local_mgdl[:, at] + cells @ added_mgdl[:, at]
    tables = kept, added_mgdl, _reaches_mgdl(cells, actual_mgdl[:, at] - expected_mgdl)
    return Outlook(*(each.astype(np.float32) for each in tables))


def _foresight(
    cells: Any, local_mgdl: FloatArray, actual_mgdl: FloatArray, is_next: np.ndarray
) -> tuple[FloatArray, FloatArray]:
    """With the chance that the next period has begun by then, glucose is what it usually is.

    A share of what is unusual about the local forecast is carried over into it.
    """
    is_known = ~np.isnan(actual_mgdl)
    counted = 1.0 * (is_next & is_known)
    local_mgdl, actual_mgdl = counted * local_mgdl, np.where(counted, actual_mgdl, 0.0)
    rows = cells.T @ counted
    chance = rows / (cells.T @ (1.0 * is_known) + _FORESIGHT_PRIOR_ROWS)
    usual_local, usual = (cells.T @ e / np.maximum(rows, 1e-9) for e in (local_mgdl, actual_mgdl))
    # The slope of a regression within the cells.
    products = (local_mgdl * actual_mgdl).sum(axis=0) - (rows * usual_local * usual).sum(axis=0)
    squares = (local_mgdl**2).sum(axis=0) - (rows * usual_local**2).sum(axis=0)
    carried = (products / np.maximum(squares, 1.0)).clip(0, 1)
    return 1 - chance * (1 - carried), chance * (usual - carried * usual_local)


def _reaches_mgdl(cells: Any, errors_mgdl: FloatArray) -> FloatArray:
    """Each cell's mean error beyond either side, times the factor that leaves 5% outside."""
    misses_mgdl = np.hstack([-errors_mgdl, errors_mgdl])
    is_beyond = misses_mgdl > 0
    beyond_mgdl = np.where(is_beyond, misses_mgdl, 0.0)
    counts = np.maximum((~np.isnan(misses_mgdl)).sum(axis=0), 1)
    overall_mgdl = np.maximum(beyond_mgdl.sum(axis=0) / counts, 1e-3)
    rows = cells.T @ (1.0 * ~np.isnan(misses_mgdl)) + _SIZE_PRIOR_ROWS
    size_mgdl = (cells.T @ beyond_mgdl + _SIZE_PRIOR_ROWS * overall_mgdl) / rows
    factor = np.nanquantile(misses_mgdl / (cells @ size_mgdl), 1 - TAIL_SHARE, axis=0)
    return np.asarray(size_mgdl * np.fmax(factor, 0))


def _memberships(partitions: IntArray, ages: IntArray, minute_of_day: FloatArray) -> Any:
    """A sparse matrix of rows by cells."""
    earlier, later, share = _cells_around(partitions, ages, minute_of_day.astype(np.int64))
    places = np.tile(np.arange(len(ages)), 2), np.append(earlier, later)
    return sparse.csr_array((np.append(1 - share, share), places), shape=(len(ages), _CELLS))


@inlined
def _cells_around(partition: Any, age_steps: Any, minute_of_day: Any) -> tuple[Any, Any, Any]:
    """The cell before the time of day, the one after it, and the share of the latter."""
    first, knot = (2 * partition + (age_steps >= _YOUNG_STEPS)) * _KNOTS, minute_of_day // _KNOT_MIN
    return first + knot, first + (knot + 1) % _KNOTS, minute_of_day / _KNOT_MIN - knot


@compiled
def look_out(
    outlook: Outlook,
    intervals: np.ndarray,
    slots: IntArray,
    events: FloatArray,
    places: IntArray,
    mgdl: FloatArray,
) -> None:
    """Turn the local models' forecasts, `mgdl[:, 0]`, into whole ones with their two ends.

    `places` has each row's partition, the steps since its event, and those since a reading.
    """
    kept, added_mgdl, reaches_mgdl = outlook
    reach_mgdl = np.empty(2 * ANCHOR_COUNT, np.float32)
    for row, slot in enumerate(slots):
        partition, age_steps, unread = max(places[row, 0], 0), places[row, 1], places[row, 2]
        earlier, later, share = _cells_around(partition, age_steps, int(events[row, 3]))
        for step in range(LONGEST_STEPS):
            local_mgdl = mgdl[row, 0, step]
            before = kept[slot, earlier, step] * local_mgdl + added_mgdl[slot, earlier, step]
            after = kept[slot, later, step] * local_mgdl + added_mgdl[slot, later, step]
            mgdl[row, 0, step] = possible_mgdl(before + share * (after - before))
        for end in range(len(reach_mgdl)):
            before, after = reaches_mgdl[slot, earlier, end], reaches_mgdl[slot, later, end]
            reach_mgdl[end] = before + share * (after - before)
        cgm_mgdl = np.nan if unread else events[row, 0]
        add_interval(intervals[slot], cgm_mgdl, unread, reach_mgdl, mgdl[row])
