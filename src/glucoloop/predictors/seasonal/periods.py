"""Cut a record into event-to-event periods (section 2.2), knowing only the past."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glucoloop.data.glucose_levels import LOW_MGDL
from glucoloop.data.signals import Event
from glucoloop.data.units import STEPS_PER_HOUR, FloatArray, IntArray
from glucoloop.learning.history import TABLE_ROWS, Signals
from glucoloop.runtime.compiled import compiled

PARTITIONS = ("meals", "night", "hypo_treatment")
MEALS, NIGHT, HYPO_TREATMENT = range(len(PARTITIONS))
# The main meals may have partitions of their own, which leaves `meals` the snacks and the rest.
ALL_PARTITIONS = (*PARTITIONS, "breakfast", "lunch", "dinner")
FIRST_LABELLED = len(PARTITIONS)
NO_PARTITION = -1

PRESAMPLES = 5
MAX_PERIOD_STEPS = 12 * STEPS_PER_HOUR
MAX_SEASON = PRESAMPLES + MAX_PERIOD_STEPS

_DINNER_TO_NIGHT_STEPS = 6 * STEPS_PER_HOUR
_EVENING_FROM_MIN, _EVENING_UNTIL_MIN = 17 * 60, 2 * 60
_SAME_EVENT_STEPS = 6  # a second course, or a second dip, within 30 minutes
_BREAKFAST, _DINNER, _SNACK = Event.BREAKFAST.value, Event.DINNER.value, Event.SNACK.value
_NIGHT, _TREATMENT = Event.NIGHT.value, Event.HYPO_TREATMENT.value
_EVENT_SIGNALS = ("cgm_mgdl", "carbs_g", "event", "minute_of_day")
_EVENT_ROWS = np.array(list(map(TABLE_ROWS.index, _EVENT_SIGNALS)))

CLOCK = np.dtype(
    [
        ("is_used", np.int64, len(ALL_PARTITIONS)),
        ("derives_treatments", np.int64),
        ("partition", np.int64),
        ("steps_since_event", np.int64),
        ("steps_since_low", np.int64),
        ("steps_to_night", np.int64),
    ]
)


class Periods(NamedTuple):
    """An entry for each period. `end` is the first row of the next."""

    start: IntArray
    end: IntArray
    partition: IntArray


def new_clock(is_used: Sequence[bool], *, derives_treatments: bool) -> np.ndarray:
    """Events of a partition that is not used are passed over, but a meal goes to `meals`."""
    is_used = [*is_used, *[False] * (len(ALL_PARTITIONS) - len(is_used))]
    started = (is_used, derives_treatments, NO_PARTITION, 0, _SAME_EVENT_STEPS, -1)
    return np.array([started], CLOCK)


def reports_treatments(signals: Signals) -> bool:
    return bool((signals["event"] == _TREATMENT).any())


def event_table(signals: Signals) -> FloatArray:
    """The rows that `tick` reads."""
    table = np.empty((len(signals["cgm_mgdl"]), len(_EVENT_SIGNALS)))
    for column, name in enumerate(_EVENT_SIGNALS):
        table[:, column] = signals[name]
    return table


def event_table_of(table: FloatArray) -> FloatArray:
    """The same from a table of all signals."""
    return table.T.take(_EVENT_ROWS, axis=1)


def find_periods(signals: Signals, is_used: Sequence[bool] = (True, True, True)) -> Periods:
    """Where no treatment is reported at all, every low is taken to be treated."""
    clock = new_clock(is_used, derives_treatments=not reports_treatments(signals))
    started = np.full(len(signals["event"]), NO_PARTITION)
    _mark_starts(clock, event_table(signals), started)
    starts = np.flatnonzero(started != NO_PARTITION)
    return Periods(starts, np.append(starts, len(started))[1:], started[starts])


def padded(values: FloatArray, starts: IntArray, ends: IntArray, length: int) -> FloatArray:
    """A row for each period: its pre-samples, its values, and blanks up to `length` (Figure 1)."""
    rows = starts[:, None] + np.arange(-PRESAMPLES, length)
    is_inside = (rows >= 0) & (rows < ends[:, None])
    return np.where(is_inside, values[rows.clip(0, len(values) - 1)], np.nan)


@compiled
def tick(clock: Any, row: FloatArray) -> bool:
    """Move on by one step, and say whether a period starts with it."""
    cgm_mgdl, carbs_g, event, minute_of_day = row[0], row[1], row[2], row[3]
    clock.steps_since_event += 1
    clock.steps_since_low += 1
    clock.steps_to_night -= 1
    started = NO_PARTITION

    is_new_low = cgm_mgdl < LOW_MGDL and clock.steps_since_low > _SAME_EVENT_STEPS
    if cgm_mgdl < LOW_MGDL:
        clock.steps_since_low = 0
    is_treated = event == _TREATMENT or (is_new_low and clock.derives_treatments != 0)
    if is_treated and clock.is_used[HYPO_TREATMENT]:
        started = HYPO_TREATMENT

    if event == _NIGHT or clock.steps_to_night == 0:
        clock.steps_to_night = -1
        is_tonight = clock.partition == NIGHT and clock.steps_since_event < MAX_PERIOD_STEPS
        if clock.is_used[NIGHT] and not is_tonight:
            started = NIGHT

    if _BREAKFAST <= event <= _SNACK or (carbs_g > 0 and event != _TREATMENT):
        is_evening = not _EVENING_UNTIL_MIN <= minute_of_day < _EVENING_FROM_MIN
        is_dinner = event == _DINNER or (is_evening and not _BREAKFAST <= event < _DINNER)
        clock.steps_to_night = _DINNER_TO_NIGHT_STEPS if is_dinner else -1
        own = FIRST_LABELLED + int(event) - _BREAKFAST if _BREAKFAST <= event <= _DINNER else MEALS
        own = own if clock.is_used[own] else MEALS
        goes_on = clock.partition == own or (own == MEALS and clock.partition >= FIRST_LABELLED)
        if not goes_on or clock.steps_since_event > _SAME_EVENT_STEPS:
            started = own

    if started == NO_PARTITION:
        return False
    clock.partition, clock.steps_since_event = started, 0
    return True


@compiled
def _mark_starts(clocks: np.ndarray, table: FloatArray, started: IntArray) -> None:
    for row in range(len(table)):
        if tick(clocks[0], table[row]):
            started[row] = clocks[0].partition
