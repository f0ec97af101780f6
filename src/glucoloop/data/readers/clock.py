"""Put one patient's entries on one time line, across clock changes and mixed clocks.

Each entry gains `at_s`: UTC where the offset is known, and otherwise the local clock.
"""

from collections.abc import Callable
from datetime import tzinfo

import numpy as np
import pandas as pd

from glucoloop.data.readers.logbook import Entries, Kind
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.options import Zone, ZoneHistory
from glucoloop.data.readers.sensor import STEP_S
from glucoloop.data.readers.times import DAY_S, HOUR_S
from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.errors import InputError

# The local clock's lead over UTC, in seconds, at points of the time line. NaN is unknown.
Offsets = Callable[[FloatArray], FloatArray]
_OFFSET_STEP_S = 900  # every zone is a multiple of this from UTC; the rest is drift
_LEAST_STEP_BACK_S = 1200
_MOST_SLOTS = 13


def place(entries: Entries, chosen: tzinfo | None, named: Zone | None, notes: Notes) -> Offsets:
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


def zone_offsets_s(zone: Zone, utc_s: FloatArray) -> FloatArray:
    if isinstance(zone, ZoneHistory):
        periods = (np.searchsorted(zone.from_utc_s, utc_s, "right") - 1).clip(0)
        offsets_s = np.zeros(len(utc_s))
        for each in set(zone.zones):
            is_within = np.array([other == each for other in zone.zones])[periods]
            offsets_s[is_within] = zone_offsets_s(each, utc_s[is_within])
        return offsets_s
    utc = pd.DatetimeIndex(np.floor(utc_s).astype(np.int64).astype("datetime64[s]"))
    lead = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc
    return np.asarray(np.round(lead.total_seconds() / _OFFSET_STEP_S) * _OFFSET_STEP_S)


def _localise(entries: pd.DataFrame, kind: Kind, zone: Zone) -> pd.Series:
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


def is_second_pass(entries: pd.DataFrame, is_within: BoolArray, *, is_smooth: bool) -> BoolArray:
    """For each entry `is_within` the hour: by their order if that shows it, else by smoothness."""
    within = entries[is_within].reset_index(drop=True)
    distinct = within.drop_duplicates(["clock_s", "value"]).sort_values(["file", "order"])
    for ordered in (distinct, distinct[::-1]):
        steps_s = ordered["clock_s"].diff()
        if (steps_s < 0).sum() == 1 and steps_s.min() < -_LEAST_STEP_BACK_S:
            is_late = (steps_s < 0).cummax()
            # Two entries alone fit either direction, so the rest of the file decides.
            runs_backwards = entries["clock_s"].diff().median() < 0
            if len(ordered) > 2 or (ordered is distinct) != runs_backwards:
                break
    else:
        if not is_smooth:
            return np.zeros(len(within), dtype=bool)
        ordered = distinct.sort_values(["clock_s", "value"])
        is_late = pd.Series(_smoothest_split(ordered, entries[~is_within]), index=ordered.index)
    passes = ordered[["clock_s", "value"]].assign(is_late=is_late)
    return within.merge(passes, how="left", on=["clock_s", "value"])["is_late"].to_numpy(bool)


def drop_repeated_hours(readings: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Without a zone the record has no room for a second pass, and a blend would be a zigzag."""
    distinct = readings.drop_duplicates(["clock_s", "value"])
    is_dropped = np.zeros(len(readings), dtype=bool)
    for file, of_file in distinct.groupby("file"):
        counts = (of_file["clock_s"] // HOUR_S).value_counts()
        hours = counts.index.to_numpy()
        around = np.maximum(*(counts.reindex(hours + i, fill_value=0).to_numpy() for i in (-1, 1)))
        starts = pd.DatetimeIndex((hours * HOUR_S).astype(np.int64).astype("datetime64[s]"))
        # Clocks go back in the small hours of a Sunday, in the north's or the south's autumn.
        is_season = (
            starts.month.isin([3, 4, 10, 11]) & (starts.day_of_week == 6) & (starts.hour < 4)
        )
        usual = np.maximum(around, counts.quantile(0.75))
        is_doubled = is_season & (counts.to_numpy() >= 1.5 * usual) & (around >= 3)
        for hour, start in zip(hours[is_doubled], starts[is_doubled], strict=True):
            in_hour = readings["clock_s"] // HOUR_S == hour
            is_within = (in_hour & (readings["file"] == file)).to_numpy()
            is_dropped[is_within] = is_late = is_second_pass(readings, is_within, is_smooth=True)
            what = (
                f"sensor readings of the second pass through {start:%Y-%m-%d %H:%M}, where the "
                "clock seems to go back; pass --time-zone to keep them"
            )
            notes.count("dropped", is_late.sum(), what)
    return readings[~is_dropped]


def _smoothest_split(within: pd.DataFrame, outside: pd.DataFrame) -> BoolArray:
    """Try each way of dealing every slot's readings to the passes; take the least jumpy curve."""
    clock_s, values = within["clock_s"].to_numpy(), within["value"].to_numpy()
    slots = pd.factorize(((clock_s - clock_s[0] + STEP_S / 10) // STEP_S).clip(0, _MOST_SLOTS))[0]
    is_odd = pd.Series(slots).groupby(slots).cumcount().to_numpy() % 2
    ways = (np.arange(2 ** (slots.max() + 1))[:, None] >> slots & 1) != is_odd
    before = outside[outside["clock_s"] < clock_s[0]].nlargest(1, "clock_s")
    after = outside[outside["clock_s"] > clock_s[-1]].nsmallest(1, "clock_s")

    def framed(inner: FloatArray, name: str, shift: float) -> FloatArray:
        ends = (np.tile(each[name].to_numpy(), (len(ways), 1)) for each in (before, after))
        return np.hstack([next(ends), inner, next(ends) + shift])

    true_s = clock_s + HOUR_S * ways
    order = np.argsort(true_s, axis=1, kind="stable")
    path_s = framed(np.take_along_axis(true_s, order, axis=1), "clock_s", HOUR_S)
    jumps = np.diff(framed(values[order], "value", 0))
    roughness = ((jumps**2 + 1) / np.diff(path_s).clip(1)).sum(axis=1)
    return np.asarray(ways[roughness.argmin()])
