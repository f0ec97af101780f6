"""Tandem Source's files, and the sections of its one-file report and of t:connect's."""

from collections.abc import Sequence

import pandas as pd

from glucoloop.data.readers.cells import glucose_mgdl, numbers, to_numbers
from glucoloop.data.readers.formats import pumps
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.options import MONTH_FIRST
from glucoloop.data.readers.table import Table, matching
from glucoloop.data.readers.times import HOUR_S, moment_s, parse_times, until_next_min
from glucoloop.data.units import MINUTES_PER_DAY

NAME = "Tandem"
ASIDE = (
    "bg(?:mgdl|mmoll)?|(?:food|correction)(?:delivered|bolussize)|actualtotalbolusrequested"
    "|isquickbolus|.*iscomplete"
)
_GLUCOSE = "(?:readings.*|bg(?:mgdl|mmoll)?)"
_LONGEST_JITTER_MIN = 2.5


def recognises(names: Sequence[str]) -> bool:
    return _stream(names) is not None


def _stream(names: Sequence[str]) -> str | None:
    if {"completiondatetime", "insulindelivered"} <= set(names):
        return "bolus"
    if "eventdate" in names and len(matching(names, r"\d+(?:am|pm)?")) == 24:
        return "hours"
    if "eventdatetime" not in names:
        return None
    if matching(names, "commandedbasaldose.*"):
        return "doses"
    if {"serialnumber", "description"} <= set(names) and matching(names, _GLUCOSE):
        return "glucose"
    if "type" in names and not matching(names, ".*(?:glucose|cgm).*"):
        return "rates" if matching(names, "basalrate.*") else "iob" if "iob" in names else None
    return None


def enter(table: Table, logbook: Logbook) -> None:
    stream = _stream(table.names)
    if stream == "hours":
        _enter_hours(table, logbook)
        return
    times = parse_times(table, table.column("eventdatetime"))
    if stream == "glucose":
        cells = table.column("readings.*", _GLUCOSE)
        is_sensor = table.column("description").str.upper().isin(["EGV", "CGM"])
        logbook.add(table, Kind.CGM, times, glucose_mgdl(table, cells[is_sensor]))
        logbook.add(table, Kind.FINGERSTICK, times, glucose_mgdl(table, cells[~is_sensor]))
    elif stream == "doses":
        doses = numbers(table, table.column("commandedbasaldose.*"))
        pumps.enter_basal_doses(table, times, doses, _LONGEST_JITTER_MIN, logbook)
    elif stream == "rates":
        hold_min = until_next_min(times).clip(upper=MINUTES_PER_DAY)
        rates = numbers(table, table.column("basalrate.*"))
        logbook.add(table, Kind.BASAL, times, rates, duration_min=hold_min)
    elif stream == "bolus":
        _enter_boluses(table, times, logbook)


def _enter_hours(table: Table, logbook: Logbook) -> None:
    days = parse_times(table, table.column("eventdate"), MONTH_FIRST)
    for hour, position in enumerate(matching(table.names, r"\d+(?:am|pm)?")):
        amounts = numbers(table, table.at(position))
        logbook.add(table, Kind.BASAL_TOTAL, days + hour * HOUR_S, amounts, duration_min=60)


def _enter_boluses(table: Table, requested: pd.DataFrame, logbook: Logbook) -> None:
    completed, start, end = (
        parse_times(table, table.column(f"{name}datetime"))
        for name in ("completion", "bolexstart", "bolexcompletion")
    )
    times = requested.fillna(completed).fillna(start)
    first_u, later_u = (
        numbers(table, table.column(f"{part}insulindelivered")) for part in ("", "bolex")
    )
    # t:connect gives the first part alone. Where the split that was set shows a sum, it is one.
    later_share = 1 - to_numbers(table.column("standardpercent")) / 100
    misfit_as_sum, misfit_apart = (
        (later_u / whole - later_share).abs() for whole in (first_u, first_u + later_u)
    )
    was_finished = table.column("bolexcompletionstatusdesc").str.lower().isin(["completed", ""])
    is_sum = (misfit_as_sum < misfit_apart) & was_finished | (later_share == 1) & (
        first_u == later_u
    )
    logbook.add(table, Kind.BOLUS, times, first_u.mask(is_sum, first_u - later_u))

    planned_min = to_numbers(table.column("duration(?:mins)?"))
    length_min = ((moment_s(end) - moment_s(start)) / 60).fillna(planned_min)
    part = pd.Series("extended", index=later_u.index)  # no copy of an equal first part
    logbook.add(table, Kind.BOLUS, start.fillna(times), later_u, duration_min=length_min, tag=part)
    table.take(table.column("bolexsize")[later_u.notna()])
    what = "extended parts of boluses, which were still running at the upload"
    table.notes.count("dropped", ((later_share > 0) & later_u.isna()).sum(), what)

    carbs = numbers(table, table.column("carbsize"))
    is_undelivered = first_u.fillna(0) + later_u.fillna(0) == 0
    pumps.enter_calculator_carbs(table, times, carbs, is_undelivered, logbook)
