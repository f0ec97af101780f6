"""Take out of one patient's entries what is implausible, stray or entered twice."""

import numpy as np
import pandas as pd

from glucoloop.data.readers.logbook import RATES, Entries, Kind
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.times import DAY_S

LONGEST_VOID_DAYS = 180  # a longer time without any entry divides the record into periods
_FEWEST_READINGS_APART = 12
_FEWEST_ENTRIES_APART = 100
_LONGEST_DURATION_MIN = 7 * 24 * 60
_SAME_OCCASION_S = 900
_SAME_MOMENT_S = 10  # two uploaders stamp one bolus a little differently


def drop_implausible(entries: Entries, notes: Notes) -> None:
    for kind, each in list(entries.items()):
        values, duration_min = each["value"], each["duration_min"].fillna(0)
        is_wild = ~values.between(kind.lowest, kind.highest)
        if is_wild.any():
            what = (
                f"{kind.plural} outside {kind.lowest:g} to {kind.highest:g} {kind.unit}, "
                f"such as {values[is_wild].iloc[0]:.4g}"
            )
            notes.count("dropped", is_wild.sum(), what)
        is_endless = np.isposinf(duration_min) & (kind in RATES)
        is_mistimed = ~duration_min.between(0, _LONGEST_DURATION_MIN) & ~is_endless
        notes.count("dropped", is_mistimed.sum(), f"{kind.plural} that last under 0 or over 7 days")
        # A wild rate still ends the one before it, and what ran meanwhile is unknown.
        each = each.assign(value=values.mask(is_wild), duration_min=duration_min)
        _keep(entries, kind, each[~is_mistimed & (~is_wild | (kind in RATES))])


def drop_strays(entries: Entries, notes: Notes) -> None:
    """A few entries far from all others have a wrong date."""
    every_s = np.sort(np.concatenate([each["at_s"] for each in entries.values()]))
    starts_s = every_s[np.diff(every_s, prepend=-np.inf) > LONGEST_VOID_DAYS * DAY_S]
    periods = {
        kind: starts_s.searchsorted(each["at_s"], "right") - 1 for kind, each in entries.items()
    }
    sizes = {kind: np.bincount(each, minlength=len(starts_s)) for kind, each in periods.items()}
    readings = sizes[Kind.CGM]
    is_real = readings >= min(_FEWEST_READINGS_APART, readings.max())
    is_real |= sum(sizes.values()) >= _FEWEST_ENTRIES_APART
    for kind, each in list(entries.items()):
        if (is_stray := ~is_real[periods[kind]]).any():
            date = np.datetime64(int(each["at_s"][is_stray].iloc[0] // DAY_S), "D")
            what = f"{kind.plural} over {LONGEST_VOID_DAYS} days from the rest, such as on {date}"
            notes.count("dropped", is_stray.sum(), what)
            _keep(entries, kind, each[~is_stray])


def merge_copies(entries: Entries, notes: Notes) -> None:
    """Leaves each table in order of time."""
    for kind, each in entries.items():
        same = ["value", "duration_min"] if kind is Kind.CGM else ["value", "duration_min", "tag"]
        each = each.iloc[np.lexsort([each[name] for name in ("file", "at_s", *same)])]
        is_alike = (each[same] == each[same].shift()).all(axis="columns")
        is_copy = is_alike & (each["at_s"].diff() <= (0 if kind in RATES else _SAME_MOMENT_S))
        is_counted = is_copy & ((each["value"] > 0) | (kind in RATES))
        notes.count("merged", is_counted.sum(), f"{kind.plural} that repeat another")
        entries[kind] = each[~is_copy].sort_values("at_s", kind="stable", ignore_index=True)


def doubt_twins(entries: Entries, notes: Notes) -> None:
    """A meal or a dose that is in the pump's file and in a diary's has two different times."""
    for kind in (Kind.BOLUS, Kind.CARBS):
        if kind in entries:
            each = entries[kind][entries[kind]["value"] > 0].sort_values(["value", "at_s"])
            steps = each[["value", "at_s", "file"]].diff()
            is_twin = (steps["value"] == 0) & (steps["at_s"] <= _SAME_OCCASION_S)
            what = (
                f"{kind.plural} to be separate from one of the same size, within 15 minutes, in "
                "another file; if both files log the same, import only one"
            )
            notes.count("assumed", (is_twin & (steps["file"] != 0)).sum(), what)


def _keep(entries: Entries, kind: Kind, kept: pd.DataFrame) -> None:
    if kept.empty:
        del entries[kind]
    else:
        entries[kind] = kept
