"""Tidepool's data model, from its API or its exports, as JSON, CSV or xlsx."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glucoloop.data.readers.cells import glucose_by_unit, is_blank, numbers, to_numbers
from glucoloop.data.readers.documents import nested
from glucoloop.data.readers.leftovers import name_rows
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.options import find_zone
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import as_utc, parse_times, until_next_min
from glucoloop.data.units import MINUTES_PER_DAY

NAME = "Tidepool"
FIELDS = frozenset(
    {
        *("type", "subtype", "time", "devicetime", "timezoneoffset", "timezone", "deviceid"),
        *("value", "units", "deliverytype", "rate", "percent", "suppressed", "suppressedrate"),
        *("duration", "durationvalue", "durationunits", "normal", "extended", "bolus"),
        *("carbinput", "nutrition", "nutritioncarbohydratenet", "dose", "dosetotal"),
        *("formulation", "formulationsimpleactingtype", "energy", "energyvalue", "energyunits"),
        *("carbunits", "annotations"),
    }
)
ASIDE = (
    "bginput|bolus|(?:payload|suppressed|origin|annotations|expected).*|recommendedcarb"
    "|dose(?:food|correction)|nutrition(?:energy|carbohydrate(?:total|sugars|dietaryfiber)).*"
)
_NO_DOSES = "upload|deviceevent|dosingdecision|.*settings.*|.*status|bloodketone"
_EXCHANGE_G = 15  # as Medtronic's pumps and Tidepool's uploader count one
_TYPE = "type|tidepool(data|wizard)type"
_DURATION = "duration(mins)?"
_OWN_COLUMNS = {"uploadid", "devicetime", "timezoneoffset", "deliverytype", "normal", "carbinput"}
_USED = ("cbg", "smbg", "basal", "bolus", "wizard", "food", "insulin", "physicalactivity")
_MINUTES_IN = {"hours": 60, "minutes": 1, "seconds": 1 / 60, "milliseconds": 1 / 60_000}
_LONGEST_IN_MINUTES = 10_000  # as milliseconds that would be 10 s, too short for the longest


def recognises(names: Sequence[str]) -> bool:
    has_own = bool(_OWN_COLUMNS & set(names)) or {"units", "value"} <= set(names)
    return "zulutime" in names or ({"type", "time"} <= set(names) and has_own)


def enter(table: Table, logbook: Logbook) -> None:
    types = table.column(_TYPE).str.lower()
    for name in table.column("timezone")[types == "upload"].unique():
        logbook.zone = logbook.zone or find_zone(name)
    table.take_rows(types.str.fullmatch(_NO_DOSES))
    name_rows(table.notes, table.column(_TYPE)[~types.isin(_USED)], "rows")
    for name in _USED:
        if (is_type := types == name).any():
            rows = table.where(is_type)
            _enter_type(name, rows, _times(rows), logbook)


def _enter_type(name: str, rows: Table, times: pd.DataFrame, logbook: Logbook) -> None:
    if name in ("cbg", "smbg"):
        kind, cells = Kind.CGM if name == "cbg" else Kind.FINGERSTICK, rows.column("value")
        rows.notes.count("dropped", is_blank(cells).sum(), f"{kind.plural} without a value")
        glucose = glucose_by_unit(rows, cells, rows.column("units"))
        logbook.add(rows, kind, times, glucose, tag=rows.column("deviceid"))
    elif name == "basal":
        rates = numbers(rows, rows.column("rate"))
        share = to_numbers(rows.column("percent"))
        rates = rates.fillna(share * _number(rows, "suppressed", "rate"))
        rates = rates.mask(rows.column("deliverytype").str.lower() == "suspend", 0.0)
        rows.notes.count("dropped", rates.isna().sum(), "basal rows without a rate")
        length_min = _minutes(rows, rows.column(_DURATION))
        length_min = length_min.fillna(until_next_min(times).clip(upper=MINUTES_PER_DAY))
        logbook.add(rows, Kind.BASAL, times, rates, duration_min=length_min)
    elif name == "bolus":
        _enter_boluses(rows, times, logbook, *map(rows.column, ("normal", "extended", _DURATION)))
        _enter_carbs(rows, times, logbook)
    elif name == "wizard":
        _enter_carbs(rows, times, logbook)
        # The API can embed the bolus in its calculation.
        parts = (nested(rows, "bolus", key) for key in ("normal", "extended", "duration"))
        _enter_boluses(rows, times, logbook, *parts)
    elif name == "food":
        carbs = _number(rows, "nutrition", "carbohydrate", "net")
        rows.notes.count("dropped", carbs.isna().sum(), "foods without an amount of carbs")
        logbook.add(rows, Kind.CARBS, times, carbs)
    elif name == "insulin":
        doses = _number(rows, "dose", "total")
        speed = nested(rows, "formulation", "simple", "actingType").str.lower()
        is_long = speed.isin(["long", "intermediate"])
        rows.notes.count(
            "assumed", (speed == "").sum(), "injections of no stated kind to be boluses"
        )
        rows.notes.count("dropped", doses.isna().sum(), "injections without an amount")
        logbook.add(rows, Kind.LONG_ACTING, times, doses[is_long])
        logbook.add(rows, Kind.BOLUS, times, doses[~is_long])
    else:
        scale = nested(rows, "duration", "units").str.lower().map(_MINUTES_IN).astype(float)
        length_min = _number(rows, "duration", "value") * scale
        length_min = length_min.fillna(to_numbers(rows.column("durationmins")))
        rows.notes.count("dropped", length_min.isna().sum(), "exercise bouts without a duration")
        logbook.add(rows, Kind.EXERCISE, times, length_min)
        is_kcal = nested(rows, "energy", "units").str.lower() == "kilocalories"
        energy = _number(rows, "energy", "value")[is_kcal]
        logbook.add(rows, Kind.ENERGY, times, energy, duration_min=length_min)


def _enter_carbs(rows: Table, times: pd.DataFrame, logbook: Logbook) -> None:
    carbs = numbers(rows, rows.column("carbinput"))
    is_exchange = (rows.column("carbunits").str.lower() == "exchanges") & (carbs > 0)
    # For Paradigm pumps the uploader has turned them into grams, unless it says that it undid that.
    is_in_grams = rows.column("deviceid").str.startswith("MedT-")
    is_in_grams &= ~rows.column("annotations").str.contains("deconverted")
    what = f"carb entries in exchanges to be {_EXCHANGE_G} g each; some countries count 10 or 12"
    rows.notes.count("assumed", is_exchange.sum(), what)
    carbs = carbs.mask(is_exchange & ~is_in_grams, carbs * _EXCHANGE_G)
    logbook.add(rows, Kind.CARBS, times, carbs)


def _enter_boluses(rows: Table, times: pd.DataFrame, logbook: Logbook, *cells: pd.Series) -> None:
    """These are the amounts delivered; a cancelled bolus has its plan in other fields."""
    normal, extended, duration = cells
    logbook.add(rows, Kind.BOLUS, times, numbers(rows, normal))
    later_u = numbers(rows, extended)
    length_min = _minutes(rows, duration[later_u.notna()])
    part = pd.Series("extended", index=later_u.index)  # no copy of an equal first part
    logbook.add(rows, Kind.BOLUS, times, later_u, duration_min=length_min, tag=part)


def _times(rows: Table) -> pd.DataFrame:
    times = as_utc(parse_times(rows, rows.column("zulutime", "time")))
    clock_s = times["utc_s"] + 60 * to_numbers(rows.column("timezoneoffset"))
    device = parse_times(rows, rows.column("devicetime")[clock_s.isna()])
    return times.assign(clock_s=clock_s.fillna(times["clock_s"]).fillna(device["clock_s"]))


def _number(rows: Table, *keys: str) -> pd.Series:
    return numbers(rows, nested(rows, *keys))


def _minutes(rows: Table, cells: pd.Series) -> pd.Series:
    """The API counts milliseconds. The export tool counts minutes, under the same key."""
    durations = numbers(rows, cells)
    if "min" in str(cells.name).lower():
        return durations
    if 0 < np.nan_to_num(durations.max()) < _LONGEST_IN_MINUTES:
        rows.notes.say("converted", "durations as minutes: they are too small for milliseconds")
        return durations
    return durations / 60_000
