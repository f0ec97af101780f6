"""Nightscout's treatments: doses, carbs, exercise and temporary basal rates."""

import re

import pandas as pd

from glucoloop.data.readers.cells import MGDL_PER_MMOL, numbers, to_numbers
from glucoloop.data.readers.formats.nested import parse_object
from glucoloop.data.readers.formats.nightscout_times import TREATMENT_FIELDS, document_times
from glucoloop.data.readers.logbook import LONG_ACTING_NAMES, Kind, Logbook
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import until_next_min
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN

_HIGHEST_MMOL = 30


def enter_treatments(table: Table, logbook: Logbook) -> None:
    times = document_times(table, *TREATMENT_FIELDS)
    events = table.column("eventtype").str.lower().str.replace(" ", "")
    length_min = to_numbers(table.column("duration"))
    logbook.add(table, Kind.CARBS, times, numbers(table, table.column("carbs")))
    logbook.add(table, Kind.EXERCISE, times, length_min[events == "exercise"])
    _enter_doses(table, times, events, length_min, logbook)
    _enter_temporary_rates(table, times, events, length_min.fillna(0), logbook)

    glucose, units = to_numbers(table.column("glucose")), table.column("units").str.lower()
    is_mmol = units.str.contains("mmol") | ((units == "") & (glucose < _HIGHEST_MMOL))
    is_finger = table.column("glucosetype").str.lower() == "finger"
    glucose_mgdl = glucose.mask(is_mmol, glucose * MGDL_PER_MMOL)
    logbook.add(table, Kind.FINGERSTICK, times, glucose_mgdl[is_finger])


def _enter_doses(
    table: Table, times: pd.DataFrame, events: pd.Series, length_min: pd.Series, logbook: Logbook
) -> None:
    doses = numbers(table, table.column("insulin"))
    is_priming = table.column("type").str.lower() == "priming"
    table.notes.count("skipped", (is_priming & (doses > 0)).sum(), "doses that primed the tubing")
    doses = doses.mask(is_priming | (events == "tempbasal"))

    is_long = (events + table.column("insulintype").str.lower()).str.contains(LONG_ACTING_NAMES)
    is_long |= table.column("notes").str.lower().str.match(LONG_ACTING_NAMES)
    injections = table.column("insulininjections")
    long_u = injections[injections.str.len() > 2].map(_long_acting_u).astype(float)
    long_u = long_u.reindex(doses.index).fillna(doses[is_long])
    logbook.add(table, Kind.LONG_ACTING, times, long_u[long_u > 0])
    doses = (doses - long_u.fillna(0)).mask(long_u >= doses)

    # A combo bolus has its first part in `insulin` and the rest as a rate, until the next combo.
    is_combo = events == "combobolus"
    u_per_pct = to_numbers(table.column("enteredinsulin")[is_combo]) / 100
    now_u = u_per_pct * to_numbers(table.column("splitnow"))
    later_u = u_per_pct * to_numbers(table.column("splitext"))
    rates = to_numbers(table.column("relative")).fillna(later_u * 60 / length_min)
    run_min = length_min[is_combo].clip(upper=until_next_min(times[is_combo]))
    logbook.add(table, Kind.BOLUS, times, rates * run_min[run_min > 0] / 60, duration_min=run_min)
    # Beside carbs, a duration is theirs.
    is_square = ~is_combo & (length_min > STEP_MIN) & (table.column("carbs") == "")
    square_min = length_min.where(is_square, 0)
    logbook.add(table, Kind.BOLUS, times, doses.fillna(now_u), duration_min=square_min)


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

    is_stop = events.isin(["suspendpump", "pumpsuspend"])
    is_resume = events.isin(["resumepump", "pumpresume"])
    stop_min = length_min.where(length_min > 0, MINUTES_PER_DAY).mask(is_resume, 0)
    zeros = pd.Series(0.0, index=events.index[is_stop | is_resume])
    logbook.add(table, Kind.SUSPEND, times, zeros, duration_min=stop_min)
