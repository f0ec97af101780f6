"""One patient's entries as rows of the record."""

from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.readers import delivery
from glucoloop.data.readers.clock import Offsets
from glucoloop.data.readers.logbook import BASALS, RATES, WATCH_CLASSES, WATCH_TOTALS, Entries, Kind
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.screening import LONGEST_VOID_DAYS
from glucoloop.data.readers.sensor import STEP_S, slot_readings
from glucoloop.data.record import event_names
from glucoloop.data.units import STEPS_PER_DAY, BoolArray, FloatArray, IntArray
from glucoloop.errors import InputError

MAX_ROWS = 30_000_000
# What is written down when it happens, so that no entry means none.
_LOGGED = (Kind.BOLUS, Kind.LONG_ACTING, Kind.CARBS, Kind.RESCUE, Kind.EXERCISE)
_LONGEST_SILENCE_STEPS = 3 * STEPS_PER_DAY


def to_rows(
    entries: Entries, offsets: Offsets, files: list[str], notes: Notes, rows_left: int
) -> pd.DataFrame:
    readings = slot_readings(entries[Kind.CGM], files, notes)
    slots = _all_slots(entries, readings.index.to_numpy(np.float64), notes, rows_left)
    offset_s = offsets(slots.astype(np.float64) * STEP_S)
    clock_s = slots * STEP_S + np.nan_to_num(offset_s).astype(np.int64)
    readings = readings.reindex(slots)
    columns: dict[str, Any] = {
        "time": clock_s.astype("datetime64[s]"),
        "utc_offset_min": offset_s / 60,
        "cgm_mgdl": readings["value"].to_numpy(),
        "cgm_interval_min": readings["interval_min"].ffill().bfill().to_numpy(),
    }
    if any(kind in entries for kind in BASALS):
        columns["basal_u"] = delivery.basal_u(entries, slots)
    for kind, each in entries.items():
        if kind in _LOGGED:
            amounts = delivery.spread(each, slots)
            is_none = np.isnan(amounts) & _is_logged(entries, kind, slots)
            columns[kind.column] = np.where(is_none, 0.0, amounts)
        elif kind in WATCH_TOTALS:
            columns[kind.column] = delivery.spread(each, slots)
        elif kind is Kind.EVENT:
            codes = each["value"].groupby(each["at_s"] // STEP_S).min().reindex(slots, fill_value=0)
            columns[kind.column] = event_names(codes)
        elif kind in WATCH_CLASSES:
            columns[kind.column] = _classes(each, slots, WATCH_CLASSES[kind])
        elif kind is not Kind.CGM and kind not in BASALS:
            columns[kind.column] = _levels(each, slots)
    return pd.DataFrame(columns)


def _first_and_last_slots(kind: Kind, entries: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
    start = entries["at_s"].to_numpy() / STEP_S
    if kind in (Kind.FINGERSTICK, Kind.HEART_RATE, Kind.TRUE_GLUCOSE):
        start = np.floor(start + 0.5)
    end = start + np.nan_to_num(entries["duration_min"].to_numpy(), posinf=0) * 60 / STEP_S
    if kind in RATES:
        end = np.minimum(end, np.append(start[1:], np.inf))
    return np.floor(start), np.maximum(np.ceil(end) - 1, np.floor(start))


def _spans(
    ends: list[tuple[FloatArray, FloatArray]], longest_void: int
) -> tuple[IntArray, IntArray]:
    """Join stretches of slots that lie no further apart than `longest_void`."""
    firsts, lasts = (np.concatenate(each) for each in zip(*ends, strict=True))
    order = np.argsort(firsts, kind="stable")
    firsts, reach = firsts[order], np.maximum.accumulate(lasts[order])
    is_new = firsts - np.append(-np.inf, reach[:-1]) > longest_void
    return firsts[is_new].astype(np.int64), reach[np.roll(is_new, -1)].astype(np.int64)


def _all_slots(
    entries: Entries, sensor_slots: FloatArray, notes: Notes, rows_left: int
) -> IntArray:
    ends = [_first_and_last_slots(k, each) for k, each in entries.items() if k is not Kind.CGM]
    ends.append((sensor_slots, sensor_slots))
    firsts, lasts = _spans(ends, LONGEST_VOID_DAYS * STEPS_PER_DAY)
    if (lasts - firsts + 1).sum() > rows_left:
        raise InputError(f"the record would be over the limit of {MAX_ROWS:,} rows; import less")
    what = f"stretches of over {LONGEST_VOID_DAYS} days without data, which get no rows"
    notes.count("skipped", len(firsts) - 1, what)
    return np.concatenate([np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)])


def _is_logged(entries: Entries, kind: Kind, slots: IntArray) -> BoolArray:
    """Where the files that hold `kind` show that a pump or a diary was in use."""
    files = entries[kind]["file"].unique()
    # Many who log their meals log no insulin.
    witnesses = (kind,) if kind in (Kind.BOLUS, Kind.LONG_ACTING) else _LOGGED
    ends = [
        _first_and_last_slots(other, each[each["file"].isin(files)])
        for other, each in entries.items()
        if other in witnesses or other in BASALS
    ]
    firsts, lasts = _spans(ends, _LONGEST_SILENCE_STEPS)
    # The hours before the record's first breakfast and after its last dinner count too.
    if firsts[0] - slots[0] <= STEPS_PER_DAY:
        firsts[0] = slots[0]
    if slots[-1] - lasts[-1] <= STEPS_PER_DAY:
        lasts[-1] = slots[-1]
    span = firsts.searchsorted(slots, "right") - 1
    return (span >= 0) & (slots <= lasts[span])


def _levels(entries: pd.DataFrame, slots: IntArray) -> FloatArray:
    nearest = np.floor(entries["at_s"] / STEP_S + 0.5)
    return entries["value"].groupby(nearest).mean().reindex(slots).to_numpy()


def _classes(entries: pd.DataFrame, slots: IntArray, names: tuple[str, ...]) -> Any:
    codes = np.full(len(slots), -1)
    for code, of_class in entries.groupby("value"):
        codes[~np.isnan(delivery.spread(of_class, slots))] = code
    return pd.array(names, dtype="str").take(codes, allow_fill=True)
