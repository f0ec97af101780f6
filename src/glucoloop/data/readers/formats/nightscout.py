"""Nightscout's entries and treatments. The scheduled basal has a module of its own."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from glucoloop.data.glucose_levels import MGDL_PER_MMOL
from glucoloop.data.readers.cells import glucose_mgdl, numbers, to_numbers
from glucoloop.data.readers.documents import parse_object
from glucoloop.data.readers.leftovers import name_rows
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.options import MGDL
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import as_utc, parse_times, until_next_min
from glucoloop.data.readers.vocabulary import LONG_ACTING_NAMES
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN

NAME = "Nightscout"
TREATMENT_FIELDS = ("createdat", "timestamp", "date", "mills")
FIELDS = frozenset(
    {
        *("type", "sgv", "mbg", "date", "datestring", "systime", "utcoffset", "device", "isvalid"),
        *("eventtype", *TREATMENT_FIELDS, "enteredby", "insulin", "carbs", "duration", "notes"),
        *("absolute", "rate", "percent", "amount", "temp", "relative", "enteredinsulin"),
        *("splitnow", "splitext", "insulintype", "insulininjections", "glucose", "glucosetype"),
        *("units", "durationinmilliseconds", "isbasalinsulin"),
    }
)
ASIDE = "basal|carbratio|carbshr.*|boluscalc.*|prebolus|insulin(?:needsscalefactor|peak|end).*|icfg"
_OVERRIDING_APPS = "trio|iaps|freeaps"
_DURATION_IN_MS_FROM = 60_000
_LAST_STATUS_CODE = 12
_HIGHEST_MMOL = 30


def recognises(names: Sequence[str]) -> bool:
    has_entries = {"sgv", "mbg"} & set(names) and {"date", "datestring", "systime"} & set(names)
    has_treatments = "createdat" in names and {"eventtype", "insulin", "carbs"} & set(names)
    return bool(
        has_entries or has_treatments or "store" in names or {"startdate", "basal"} <= set(names)
    )


def enter(table: Table, logbook: Logbook) -> None:
    is_deleted = table.column("isvalid").str.lower() == "false"
    table.notes.count("skipped", is_deleted.sum(), "documents that are marked as deleted")
    table.take_rows(is_deleted)
    table = table.where(~is_deleted)
    is_entry = (table.column("sgv") != "") | (table.column("mbg") != "")
    is_profile = table.column("startdate") != ""
    marks = table.column("eventtype") + table.column("insulin") + table.column("carbs")
    is_treatment = ~is_entry & ~is_profile & (marks != "")
    name_rows(
        table.notes, table.column("type")[~is_entry & ~is_profile & ~is_treatment], "documents"
    )
    if is_entry.any():
        _enter_entries(table.where(is_entry), logbook)
    if is_treatment.any():
        _enter_treatments(table.where(is_treatment), logbook)


def _enter_entries(table: Table, logbook: Logbook) -> None:
    times = document_times(table, "date", "mills", "systime", "datestring")
    for repeated in ("sgv", "glucose", "mgdl"):
        table.take(table.column(repeated))
    cells = table.column("sgv")[table.column("type").str.lower().isin(["sgv", ""])]
    what = "entries that are no sensor reading, such as calibrations"
    table.notes.count("skipped", (table.column("sgv") != "").sum() - (cells != "").sum(), what)
    # Codes are whole numbers; a file that holds mmol/L by mistake is refused as such below.
    values = to_numbers(cells)
    is_mmol = (values % 1 > 0).any() and values.max() < 40
    is_code = (values <= _LAST_STATUS_CODE) & (not is_mmol)
    table.notes.count("dropped", is_code.sum(), "sensor status codes (12 and under)")
    logbook.add(table, Kind.CGM, times, glucose_mgdl(table, cells[~is_code], MGDL))
    logbook.add(table, Kind.FINGERSTICK, times, numbers(table, table.column("mbg")))


def _enter_treatments(table: Table, logbook: Logbook) -> None:
    """Doses, carbs, exercise and temporary basal rates."""
    times = document_times(table, *TREATMENT_FIELDS)
    events = table.column("eventtype").str.lower().str.replace(" ", "")
    # AndroidAPS cuts `duration` to whole minutes, except for carbs, where it counts milliseconds.
    length_min = to_numbers(table.column("duration"))
    carbs = numbers(table, table.column("carbs"))
    is_extended = (carbs > 0) & (length_min >= _DURATION_IN_MS_FROM)
    exact_min = to_numbers(table.column("durationinmilliseconds")) / 60_000
    exact_min = exact_min.fillna(length_min[is_extended] / 60_000)
    length_min = exact_min.fillna(length_min)
    logbook.add(table, Kind.CARBS, times, carbs, duration_min=exact_min.fillna(0))

    is_exercise = events == "exercise"
    is_override = is_exercise & table.column("enteredby").str.lower().str.match(_OVERRIDING_APPS)
    what = "overrides, which Trio and iAPS upload as exercise"
    table.notes.count("skipped", is_override.sum(), what)
    logbook.add(table, Kind.EXERCISE, times, length_min[is_exercise & ~is_override])
    _enter_doses(table, times, events, length_min, logbook)
    _enter_temporary_rates(table, times, events, length_min.fillna(0), logbook)

    glucose = to_numbers(table.take(table.column("glucose")))
    table.take(table.column("mgdl"))
    units, source = (table.column(name).str.lower() for name in ("units", "glucosetype"))
    is_mmol = units.str.contains("mmol") | ((units == "") & (glucose < _HIGHEST_MMOL))
    is_finger = (source == "finger") | ((events == "bgcheck") & (source != "sensor"))
    what = "glucose values that were noted with a treatment"
    table.notes.count("skipped", (glucose[~is_finger] > 0).sum(), what)
    glucose_mgdl = glucose.mask(is_mmol, glucose * MGDL_PER_MMOL)
    logbook.add(table, Kind.FINGERSTICK, times, glucose_mgdl[is_finger])


def _enter_doses(
    table: Table, times: pd.DataFrame, events: pd.Series, length_min: pd.Series, logbook: Logbook
) -> None:
    doses = numbers(table, table.column("insulin"))
    is_priming = table.column("type").str.lower() == "priming"
    table.notes.count("skipped", (is_priming & (doses > 0)).sum(), "doses that primed the tubing")
    # Some apps add the pump's own account of the dose, or of a priming.
    table.take(table.column("bolus")[events == "sitechange"])
    for name in ("bolus", "enteredinsulin", "insulininjections"):
        table.take(table.column(name)[doses.notna()])
    doses = doses.mask(is_priming | (events == "tempbasal"))

    is_long = (events + table.column("insulintype").str.lower()).str.contains(LONG_ACTING_NAMES)
    is_long |= table.column("notes").str.lower().str.match(LONG_ACTING_NAMES)
    is_long |= table.column("isbasalinsulin").str.lower() == "true"
    injections = table.column("insulininjections")
    long_u = injections[injections.str.len() > 2].map(_long_acting_u).astype(float)
    long_u = long_u.reindex(doses.index).fillna(doses[is_long])
    logbook.add(table, Kind.LONG_ACTING, times, long_u[long_u > 0])
    doses = (doses - long_u.fillna(0)).mask(long_u >= doses)

    # A combo bolus has its first part in `insulin` and the rest as a rate, until the next combo.
    is_combo = events == "combobolus"
    u_per_pct = numbers(table, table.column("enteredinsulin")[is_combo]) / 100
    now_u = u_per_pct * to_numbers(table.column("splitnow"))
    later_u = u_per_pct * to_numbers(table.column("splitext"))
    rates = to_numbers(table.column("relative")).fillna(later_u * 60 / length_min)
    run_min = length_min[is_combo].clip(upper=until_next_min(times[is_combo]))
    logbook.add(table, Kind.BOLUS, times, rates * run_min[run_min > 0] / 60, duration_min=run_min)
    # Beside carbs, a duration is theirs.
    is_square = ~is_combo & (length_min > STEP_MIN) & (table.column("carbs") == "")
    square_min = length_min.where(is_square, 0)
    logbook.add(table, Kind.BOLUS, times, doses.fillna(now_u), duration_min=square_min)
    is_stated = (table.column("insulin") + table.column("carbs") != "") | is_combo
    is_unread = ~is_stated & (to_numbers(table.column("amount")) > 0)
    is_unread &= ~events.str.startswith("tempbasal")
    name_rows(table.notes, table.column("eventtype")[is_unread], "amounts")


def _long_acting_u(injections: str) -> float:
    """xDrip lists each insulin of a treatment by name."""
    parsed = parse_object(injections)
    amounts = [
        str(each.get("units"))
        for each in (parsed if isinstance(parsed, list) else [])
        if isinstance(each, dict) and re.search(LONG_ACTING_NAMES, str(each.get("insulin")).lower())
    ]
    return float(to_numbers(pd.Series(amounts, dtype="str")).sum())


def _enter_temporary_rates(
    table: Table, times: pd.DataFrame, events: pd.Series, length_min: pd.Series, logbook: Logbook
) -> None:
    is_temp = events.str.startswith("tempbasal")
    rate, change_pct = (to_numbers(table.column(name)) for name in ("rate", "percent"))
    is_share = table.column("temp").str.lower().str.startswith("percent")
    # Loop gives the amount that the pump really delivered.
    delivered = to_numbers(table.column("amount")) * 60 / length_min[length_min > 0]
    rates = delivered.fillna(to_numbers(table.column("absolute"))).fillna(rate[~is_share])
    shares_pct = (100 + change_pct).fillna(rate[is_share]).where(rates.isna())
    rates = rates.mask(rates.isna() & (length_min == 0), 0.0)  # a cancellation
    for kind, values in ((Kind.TEMP_BASAL, rates), (Kind.TEMP_PERCENT, shares_pct)):
        logbook.add(table, kind, times, values[is_temp], duration_min=length_min)

    is_lost = ~is_temp & events.str.contains("basal") & (table.column("insulin") == "")
    is_lost |= is_temp & rates.isna() & shares_pct.isna()
    name_rows(table.notes, table.column("eventtype")[is_lost], "treatments without a known rate")

    # Trio writes these as notes.
    notes = table.column("notes").str.lower().str.replace(" ", "")
    events = events.mask(events.isin(["note", "announcement"]), notes)
    is_stop = events.isin(["suspendpump", "pumpsuspend"])
    is_resume = events.isin(["resumepump", "pumpresume"])
    # A pump that takes a new rate is running, even if its resumption was not uploaded.
    running_s = np.append(np.sort(times["utc_s"][is_temp & (rates > 0)].dropna()), np.inf)
    until_s = running_s[running_s[:-1].searchsorted(times["utc_s"] + 60)] - times["utc_s"]
    open_min = (until_s / 60).clip(upper=MINUTES_PER_DAY)
    stop_min = length_min.where(length_min > 0, open_min).mask(is_resume, 0)
    zeros = pd.Series(0.0, index=events.index[is_stop | is_resume])
    logbook.add(table, Kind.SUSPEND, times, zeros, duration_min=stop_min)


def document_times(table: Table, *fields: str) -> pd.DataFrame:
    """From the first of `fields` that a document has. All are in UTC unless they say otherwise."""
    times = pd.DataFrame(np.nan, index=table.cells.index, columns=["clock_s", "utc_s"])
    for field in fields:
        cells = table.column(field)[times["utc_s"].isna()]
        is_rounded = cells.str.fullmatch(r"\d[.,]?\d{0,8}E\+\d+")  # by a spreadsheet
        times = times.fillna(as_utc(parse_times(table, cells[~is_rounded])))

    stamps = table.column("datestring")
    written = parse_times(table, stamps[stamps.str.contains(r"^\d{4}-.*[T ].*[+-]\d\d:?\d\d$")])
    offset_s = (written["clock_s"] - written["utc_s"]).reindex(times.index)
    stated = to_numbers(table.column("utcoffset"))
    # It is meant to be in minutes, but some uploaders count milliseconds.
    offset_s = offset_s.fillna((stated * 60).mask(stated.abs() > MINUTES_PER_DAY, stated / 1000))
    # The server writes 0 where it was told nothing. Only an uploader with other offsets means it.
    uploader = table.column("device", "enteredby")
    is_meant = (offset_s.abs() > 0).groupby(uploader).transform("any")
    return times.assign(clock_s=times["clock_s"].fillna(times["utc_s"] + offset_s[is_meant]))
