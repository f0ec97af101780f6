"""Put one patient's entries on one time line, across clock changes and mixed clocks.

Each entry gains `at_s`: UTC where the offset is known, and otherwise the local clock.
"""

from collections.abc import Callable
from datetime import tzinfo

import numpy as np
import pandas as pd

from glucoloop.data.readers.logbook import Entries, Kind
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.repeated_hour import drop_repeated_hours, is_second_pass
from glucoloop.data.readers.times import DAY_S
from glucoloop.data.units import FloatArray
from glucoloop.errors import InputError

# The local clock's lead over UTC, in seconds, at points of the time line. NaN is unknown.
Offsets = Callable[[FloatArray], FloatArray]
_OFFSET_STEP_S = 900  # every zone is a multiple of this from UTC; the rest is drift


def place(entries: Entries, chosen: tzinfo | None, named: tzinfo | None, notes: Notes) -> Offsets:
    """The zone that the user has `chosen` goes first, then stated offsets, then the `named` one."""
    stated = _stated_offsets(entries)
    if zone := chosen or (named if stated.empty else None):
        for kind, each in entries.items():
            each["at_s"] = each["utc_s"].fillna(_localise(each[each["utc_s"].isna()], kind, zone))
        notes.say("converted", f"times to the clock of {zone}")
        return lambda utc_s: zone_offsets_s(zone, utc_s)
    if not stated.empty:
        by_clock = _lookup(stated["clock_s"], stated["offset_s"])
        for each in entries.values():
            clock_s = each["clock_s"]
            each["at_s"] = each["utc_s"].fillna(clock_s - by_clock(clock_s.to_numpy()))
        return _lookup(stated["utc_s"], stated["offset_s"])

    has_utc, has_clock = (
        any(each[name].notna().any() for each in entries.values()) for name in ("utc_s", "clock_s")
    )
    if has_utc and has_clock:
        raise InputError(
            f"{notes.source}: some times are in UTC and others on a local clock; "
            "say which with --time-zone, such as Europe/Paris"
        )
    for each in entries.values():
        each["at_s"] = each["utc_s" if has_utc else "clock_s"]
    if has_utc:
        notes.say("assumed", "UTC as the local clock, since no zone is named; pass --time-zone")
    elif Kind.CGM in entries:
        entries[Kind.CGM] = drop_repeated_hours(entries[Kind.CGM], notes)
    return lambda at_s: np.full(len(at_s), 0.0 if has_utc else np.nan)


def zone_offsets_s(zone: tzinfo, utc_s: FloatArray) -> FloatArray:
    utc = pd.DatetimeIndex(np.floor(utc_s).astype(np.int64).astype("datetime64[s]"))
    lead = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc
    return np.asarray(np.round(lead.total_seconds() / _OFFSET_STEP_S) * _OFFSET_STEP_S)


def _localise(entries: pd.DataFrame, kind: Kind, zone: tzinfo) -> pd.Series:
    """UTC for local times. One that the clock skipped is read as if it had not changed yet."""
    clock_s = entries["clock_s"].to_numpy()
    early_s, late_s = (clock_s - zone_offsets_s(zone, clock_s + each) for each in (-DAY_S, DAY_S))
    early_fits, late_fits = (
        np.abs(each + zone_offsets_s(zone, each) - clock_s) < 1 for each in (early_s, late_s)
    )
    is_late = late_fits & ~early_fits
    is_twice = early_fits & late_fits & (early_s != late_s)
    for day in np.unique(clock_s[is_twice] // DAY_S):
        is_within = is_twice & (clock_s // DAY_S == day)
        is_late[is_within] = is_second_pass(entries, is_within, is_smooth=kind is Kind.CGM)
    return pd.Series(np.where(is_late, late_s, early_s), index=entries.index)


def _stated_offsets(entries: Entries) -> pd.DataFrame:
    """Devices can disagree. The sensor's word counts for as long as there is one."""
    both = {kind: each[["clock_s", "utc_s"]].dropna() for kind, each in entries.items()}
    sensor_s = both[Kind.CGM]["utc_s"] if Kind.CGM in both else pd.Series([], dtype=float)
    stated = pd.concat(
        each if kind is Kind.CGM else each[~each["utc_s"].between(sensor_s.min(), sensor_s.max())]
        for kind, each in both.items()
    )
    offset_s = ((stated["clock_s"] - stated["utc_s"]) / _OFFSET_STEP_S).round() * _OFFSET_STEP_S
    return stated.assign(offset_s=offset_s.to_numpy())


def _lookup(from_s: pd.Series, offset_s: pd.Series) -> Offsets:
    order = np.lexsort((offset_s, from_s))
    starts_s, offsets_s = from_s.to_numpy()[order], offset_s.to_numpy()[order]
    return lambda at_s: offsets_s[(np.searchsorted(starts_s, at_s, "right") - 1).clip(0)]
