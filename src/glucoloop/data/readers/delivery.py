"""How much of a rate, or of an amount that takes time, falls into each step."""

import numpy as np
import pandas as pd

from glucoloop.data.readers.logbook import RATES, WATCH_TOTALS, Entries, Kind
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.sensor import STEP_S
from glucoloop.data.readers.times import HOUR_S
from glucoloop.data.units import FloatArray, IntArray


def basal_u(entries: Entries, slots: IntArray) -> FloatArray:
    """Temporary rates replace the scheduled one. NaN in a step where no rate is known."""
    layers = {kind: _segments(entries[kind]) for kind in RATES if kind in entries}
    _end_each_other(layers)
    edges_s = [each[name] for each in layers.values() for name in ("at_s", "end_s")]
    cuts_s = np.unique(np.concatenate([slots * STEP_S, (slots + 1) * STEP_S, *edges_s]))
    cuts_s = cuts_s[np.isfinite(cuts_s)]
    from_s, rate = cuts_s[:-1], np.full(len(cuts_s) - 1, np.nan)
    for kind, layer in layers.items():
        latest = layer["at_s"].searchsorted(from_s, "right") - 1
        is_running = (latest >= 0) & (from_s < layer["end_s"].to_numpy()[latest])
        value = layer["value"].to_numpy()[latest]
        if kind is Kind.TEMP_PERCENT:
            value = np.where(value == 0, 0, rate * value / 100)
        rate = np.where(is_running, value, rate)
    rows = slots.searchsorted(from_s // STEP_S).clip(max=len(slots) - 1)
    is_known = ~np.isnan(rate) & (slots[rows] == from_s // STEP_S)
    amounts_u = (rate * np.diff(cuts_s) / HOUR_S)[is_known]
    totals_u = np.bincount(rows[is_known], amounts_u, len(slots))
    return np.where(np.bincount(rows[is_known], minlength=len(slots)), totals_u, np.nan)


def spread(entries: pd.DataFrame, slots: IntArray) -> FloatArray:
    """Each amount, evenly over its duration. NaN in a step that none touches."""
    start = entries["at_s"].to_numpy() / STEP_S
    length = entries["duration_min"].to_numpy() * 60 / STEP_S
    counts = np.maximum(np.ceil(start + length) - np.floor(start), 1).astype(np.int64)
    owner = np.repeat(np.arange(len(entries)), counts)
    slot = np.floor(start)[owner] + np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    overlap = np.minimum(slot + 1, (start + length)[owner]) - np.maximum(slot, start[owner])
    overlap = np.where(counts[owner] == 1, 1, overlap)
    share = overlap / np.bincount(owner, overlap)[owner]
    rows = slots.searchsorted(slot).clip(max=len(slots) - 1)
    totals = np.bincount(rows, entries["value"].to_numpy()[owner] * share, len(slots))
    return np.where(np.bincount(rows, minlength=len(slots)), totals, np.nan)


def delay_totals(entries: Entries, notes: Notes) -> None:
    """A watch gives a period's total at its end, so spread it from the period's last step on."""
    for kind in WATCH_TOTALS:
        if kind not in entries:
            continue
        each = entries[kind]
        last_step_s = (np.ceil((each["at_s"] + each["duration_min"] * 60) / STEP_S) - 1) * STEP_S
        is_early = last_step_s > each["at_s"]
        entries[kind] = each.assign(at_s=each["at_s"].mask(is_early, last_step_s))
        what = f"{kind.plural} over several steps to begin in the last, when the total was known"
        notes.count("converted", is_early.sum(), what)


def _segments(rates: pd.DataFrame) -> pd.DataFrame:
    """One rate for each start: the one that lasts longest, or the mean of several."""
    longest = rates[rates["duration_min"] == rates.groupby("at_s")["duration_min"].transform("max")]
    segments = longest.groupby("at_s", as_index=False)[["value", "duration_min"]].mean()
    return segments.assign(end_s=segments["at_s"] + segments["duration_min"] * 60)


def _end_each_other(layers: dict[Kind, pd.DataFrame]) -> None:
    """A pump runs one temporary rate at a time, whether it is set in U/h or in percent."""
    kinds = (Kind.TEMP_BASAL, Kind.TEMP_PERCENT)
    if all(kind in layers for kind in kinds):
        for kind, other in (kinds, kinds[::-1]):
            starts_s = np.append(layers[other]["at_s"], np.inf)
            next_s = starts_s[starts_s.searchsorted(layers[kind]["at_s"], "right")]
            layers[kind]["end_s"] = np.minimum(layers[kind]["end_s"], next_s)
