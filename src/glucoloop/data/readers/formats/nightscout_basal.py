"""Nightscout's scheduled basal: the profiles, as the treatments switch between them."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glucoloop.data.readers.cells import to_numbers
from glucoloop.data.readers.clock import zone_offsets_s
from glucoloop.data.readers.documents import parse_object
from glucoloop.data.readers.formats.nightscout import TREATMENT_FIELDS, document_times
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.options import Zone, ZoneHistory, find_zone
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import DAY_S, HOUR_S
from glucoloop.data.units import FloatArray

FIELDS = frozenset(
    {"store", "startdate", "defaultprofile", "basal", "timezone"}
    | {"profile", "profilejson", "percentage", "timeshift"}
)
_STEP_S = 900.0  # pumps change their scheduled rate on the half hour, zones on the quarter
_LONGEST_SILENCE_S = 3 * DAY_S


class _Document(NamedTuple):
    start_s: float
    default_profile: Any
    store: dict[str, Any]


class _Switch(NamedTuple):
    start_s: float
    end_s: float
    name: str
    profile: Any
    scale: float
    shift_s: float


def enter_schedule(tables: list[Table], logbook: Logbook) -> None:
    """Only while there are treatments: without them, what replaced the schedule is unknown."""
    documents = sorted((d for each in tables for d in _documents(each)), key=lambda d: d.start_s)
    treatments = [each.where(_is_treatment(each)) for each in tables if _is_treatment(each).any()]
    switches = sorted((s for each in treatments for s in _switches(each)), key=lambda s: s.start_s)
    profiles = [each.default_profile for each in documents] + [s.profile for s in switches]
    names = [str(each.get("timezone")) for each in profiles if isinstance(each, dict)]
    zones = [zone for zone in map(find_zone, names) if zone]
    logbook.zone = _changing_zone(documents) or (zones[-1] if zones else logbook.zone)
    if not treatments:
        if documents:
            tables[0].notes.say("skipped", "the profile's basal, since there are no treatments")
        return
    table = treatments[0]
    if not any(profiles):
        table.notes.say("dropped", "the scheduled basal, which is in the profile; add that file")
        return
    zone = logbook.zone or find_zone(table.options.time_zone or "")
    if zone is None:
        raise table.error("the profile's basal schedule names no time zone; pass --time-zone")

    seen_s = pd.concat([document_times(each, *TREATMENT_FIELDS)["utc_s"] for each in treatments])
    changes_s = [each.start_s for each in documents] + [each.end_s for each in switches]
    at_s = _moments(np.unique(seen_s.dropna()), np.array(changes_s))
    rates = pd.Series(_scheduled(at_s, documents, switches, zone))
    length_min = np.diff(at_s, append=at_s[-1:]) / 60
    times = pd.DataFrame({"clock_s": np.nan, "utc_s": at_s})
    length = pd.Series(np.where(length_min * 60 <= _STEP_S, length_min, 0))
    logbook.add(table, Kind.BASAL, times, rates, duration_min=length)


def _changing_zone(documents: list[_Document]) -> ZoneHistory | None:
    """Loop names a fixed offset, and uploads a new profile when the pump's clock is changed."""
    changes = {}
    latest = None
    for each in documents:
        profile = each.default_profile
        zone = find_zone(str(profile.get("timezone"))) if isinstance(profile, dict) else None
        if zone and zone != latest:
            changes[each.start_s] = latest = zone
    return ZoneHistory(tuple(changes), tuple(changes.values())) if len(changes) > 1 else None


def _is_treatment(table: Table) -> pd.Series:
    return (table.column("eventtype") != "") & (table.column("isvalid").str.lower() != "false")


def _documents(table: Table) -> list[_Document]:
    table = table.where((table.column("store") != "") | (table.column("basal") != ""))
    starts_s = document_times(table, "startdate", "mills", "createdat")["utc_s"].fillna(0)
    documents = []
    columns = (table.column(name) for name in ("defaultprofile", "store", "basal", "timezone"))
    for start_s, default, text, basal, zone in zip(starts_s, *columns, strict=True):
        store = parse_object(text)
        if not isinstance(store, dict) or not store:  # the oldest profiles have no store
            store = {default: {"basal": parse_object(basal), "timezone": zone}}
        default = default if default in store else next(iter(store))
        documents.append(_Document(start_s, store[default], store))
    return documents


def _switches(table: Table) -> list[_Switch]:
    table = table.where(table.column("eventtype").str.lower() == "profile switch")
    start_s = document_times(table, *TREATMENT_FIELDS)["utc_s"]
    length_s = to_numbers(table.column("durationinmilliseconds")) / 1000
    length_s = length_s.fillna(to_numbers(table.column("duration")) * 60)
    shift = to_numbers(table.column("timeshift")).fillna(0)
    columns = (
        start_s,
        start_s + length_s.where(length_s > 0, np.inf),
        table.column("profile"),
        map(parse_object, table.column("profilejson")),
        to_numbers(table.column("percentage")).fillna(100) / 100,
        (shift * HOUR_S).mask(shift.abs() > 24, shift / 1000),  # hours, or milliseconds
    )
    return [_Switch(*row) for row in zip(*columns, strict=True) if not np.isnan(row[0])]


def _moments(seen_s: FloatArray, changes_s: FloatArray) -> FloatArray:
    """Every treatment, change of profile and quarter of an hour, except in long silences."""
    runs = np.split(seen_s, np.flatnonzero(np.diff(seen_s) > _LONGEST_SILENCE_S) + 1)
    quarters = [
        np.arange(np.ceil(run[0] / _STEP_S), run[-1] / _STEP_S) * _STEP_S
        for run in runs
        if len(run)
    ]
    is_amid = (changes_s > seen_s.min(initial=np.inf)) & (changes_s < seen_s.max(initial=-np.inf))
    return np.unique(np.concatenate([seen_s, changes_s[is_amid], *quarters]))


def _scheduled(
    at_s: FloatArray, documents: list[_Document], switches: list[_Switch], zone: Zone
) -> FloatArray:
    """Documents and lasting switches hold until the next; timed switches lie on top of them."""
    rates = np.full(len(at_s), np.nan)
    lasting = [_Switch(d.start_s, np.inf, "", d.default_profile, 1, 0) for d in documents]
    if lasting:
        lasting[0] = lasting[0]._replace(start_s=-np.inf)  # as Nightscout itself does
    lasting += [each for each in switches if np.isinf(each.end_s)]
    lasting.sort(key=lambda each: each.start_s)
    timed = [each for each in switches if np.isfinite(each.end_s)]
    document_starts_s = np.array([each.start_s for each in documents])
    for layer, enders in ((lasting, lasting), (timed, switches)):
        ends_s = np.array([*(each.start_s for each in enders), np.inf])
        for each in layer:
            end_s = min(each.end_s, ends_s[ends_s.searchsorted(each.start_s, "right")])
            part = slice(*at_s.searchsorted([each.start_s, end_s]))
            if part.start == part.stop:
                continue
            profile = each.profile
            if not isinstance(profile, dict) and documents:
                latest = max(int(document_starts_s.searchsorted(each.start_s, "right")) - 1, 0)
                profile = documents[latest].store.get(re.sub(r"\s*\(\d+%.*", "", each.name))
            rates[part] = each.scale * _rates_at(at_s[part], profile, zone, each.shift_s)
    return rates


def _rates_at(at_s: FloatArray, profile: Any, zone: Zone, shift_s: float) -> FloatArray:
    """NaN if the profile has no readable schedule."""
    try:
        basal = profile["basal"]
        steps = basal if isinstance(basal, list) else [{"time": "00:00", "value": basal}]
        schedule = np.array(sorted((_start_s(each), float(each["value"])) for each in steps))
        starts_s, rates = schedule.T
    except (KeyError, TypeError, ValueError):
        return np.full(len(at_s), np.nan)
    zone = find_zone(str(profile.get("timezone"))) or zone
    of_day_s = (at_s + zone_offsets_s(zone, at_s) - shift_s) % DAY_S
    return np.asarray(rates[starts_s.searchsorted(of_day_s, "right") - 1])


def _start_s(step: dict[str, Any]) -> float:
    if "time" not in step:
        return float(step["timeAsSeconds"])
    hour, minute, *_ = str(step["time"]).split(":")
    return int(hour) * HOUR_S + int(minute) * 60
