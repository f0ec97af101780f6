"""How much of a rate, or of an amount that takes time, falls into each step."""

import numpy as np
import pandas as pd

from glucoloop.data.readers.logbook import BASALS, WATCH_TOTALS, Entries, Kind
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.sensor import STEP_S
from glucoloop.data.readers.times import HOUR_S
from glucoloop.data.units import FloatArray, IntArray


def basal_u(entries: Entries, slots: IntArray) -> FloatArray:
    """Temporary rates replace the scheduled one, and amounts replace all rates.

    NaN in a step where none is known.
    """
    layers = {kind: _segments(entries[kind]) for kind in BASALS if kind in entries}
    _end_each_other(layers)
    edges_s = [each[name] for each in layers.values() for name in ("at_s", "end_s")]
    cuts_s = np.unique(np.concatenate([slots * STEP_S, (slots + 1) * STEP_S, *edges_s]))
    cuts_s = cuts_s[np.isfinite(cuts_s)]
    from_s, rate = cuts_s[:-1], np.full(len(cuts_s) - 1, np.nan)
    is_stopped = np.zeros(len(from_s), dtype=bool)
    for kind, layer in layers.items():
        latest = layer["at_s"].searchsorted(from_s, "right") - 1
        is_running = (latest >= 0) & (from_s < layer["end_s"].to_numpy()[latest])
        value = layer["value"].to_numpy()[latest]
        if kind is Kind.TEMP_PERCENT:
            value = np.where(value == 0, 0, rate * value / 100)
        elif kind is Kind.SUSPEND:
            is_stopped = is_running
        elif kind is Kind.BASAL_TOTAL:
            is_running &= ~is_stopped
            running_s = np.bincount(latest[is_running], np.diff(cuts_s)[is_running], len(layer))
            value = value * HOUR_S / running_s.clip(1)[latest]
        elif kind is Kind.BASAL_DOSE:
            value = np.zeros(len(from_s))
        rate = np.where(is_running, value, rate)
    rows = slots.searchsorted(from_s // STEP_S).clip(max=len(slots) - 1)
    is_known = ~np.isnan(rate) & (slots[rows] == from_s // STEP_S)
    amounts_u = (rate * np.diff(cuts_s) / HOUR_S)[is_known]
    totals_u = np.bincount(rows[is_known], amounts_u, len(slots))
    by_rate_u = np.where(np.bincount(rows[is_known], minlength=len(slots)), totals_u, np.nan)
    if Kind.BASAL_DOSE not in entries:
        return by_rate_u
    doses_u = spread(entries[Kind.BASAL_DOSE], slots)
    return np.where(np.isnan(doses_u), by_rate_u, np.nan_to_num(by_rate_u) + doses_u)


def settle_basal_totals(entries: Entries, notes: Notes) -> None:
    """A total for an hour or a day counts only where its single doses are not given."""
    if Kind.BASAL_TOTAL not in entries:
        return
    totals = entries.pop(Kind.BASAL_TOTAL)
    starts_s = np.append(np.unique(totals["at_s"]), np.inf)
    until_next_min = (
        starts_s[starts_s.searchsorted(totals["at_s"], "right")] - totals["at_s"]
    ) / 60
    is_long_day = (totals["duration_min"] == 24 * 60) & (until_next_min == 25 * 60)
    totals = totals.assign(duration_min=totals["duration_min"].mask(is_long_day, until_next_min))
    if Kind.BASAL_DOSE in entries:
        doses_s = entries[Kind.BASAL_DOSE]["at_s"]
        end_s = totals["at_s"] + totals["duration_min"] * 60
        has_doses = doses_s.searchsorted(end_s) > doses_s.searchsorted(totals["at_s"])
        notes.count("skipped", has_doses.sum(), f"{Kind.BASAL_TOTAL.plural}, whose doses are given")
        totals = totals[~has_doses]
    what = (
        f"{Kind.BASAL_TOTAL.plural} to be delivered evenly; the true course is not in the file, "
        "and a model that reads this basal sees the future"
    )
    notes.count("assumed", (totals["value"] > 0).sum(), what)
    if len(totals):
        entries[Kind.BASAL_TOTAL] = totals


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
