"""Medtronic CareLink's CSV export: MiniMed and Paradigm pumps, and Guardian sensors."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from glucoloop.data.readers.cells import glucose_mgdl, minutes, numbers, to_numbers
from glucoloop.data.readers.formats import pumps
from glucoloop.data.readers.formats.carelink_columns import find_columns, recognises
from glucoloop.data.readers.leftovers import name_rows
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.table import Table, fold, fold_cells, shown
from glucoloop.data.readers.times import (
    DAY_S,
    joined_stamps,
    moment_s,
    parse_times,
    until_next_min,
)
from glucoloop.data.readers.vocabulary import FOOD, INSULIN, topic
from glucoloop.data.units import MINUTES_PER_DAY

__all__ = ["ASIDE", "NAME", "enter", "recognises"]

NAME = "Medtronic CareLink"
ASIDE = (
    "(?:bwz|bolusexpert)(?!carbinput).*|.*(?:prime|reservoir|fullvolumen).*|preset.*"
    "|bolus(?:number|cancellationreason)|(?:dailyinsulintotal|tagesgesamtinsulin).*"
)
_AUTOMATIC = "MICRO_BOLUS|AUTO_BASAL|AUTO_INSULIN"
_RESUMED = "normal|resum|fortge|wieder|repri|reanud|ripres|ripristin|hervat|wznow"
_PERCENT = "percent|prozent|pourcent|porcent|procent"
_ABSOLUTE = "rate|absol|tasa|indice|debit|veloc|snelheid"
_LONGEST_AUTO_PAUSE_MIN = 150  # after which a 670G leaves auto mode
_LONGEST_BOLUS_S = 9 * 3600
_SERVINGS_G = {"exch|exg|echange|racion|intercamb|scambi|austausch": 15, "be$": 12, "ke$": 10}
_MOST_BOLUSES_A_DAY = 100
_RATE_STEP_U_PER_H = 0.05

Column = Callable[[str], pd.Series]


def enter(table: Table, logbook: Logbook) -> None:
    positions = find_columns(table)
    date = table.find("date") or 1
    is_row = table.at(date).str.contains(r"^\W?\d+[-./ ]\w+[-./ ]+\d|^\d{5}$")
    is_row |= ~table.at(date - 1).str.contains("---") & table.at(date + 1).str.contains(r"\d:\d\d")
    table.take_rows(table.at(date - 1).str.contains("---"))
    table = table.where(is_row)

    def column(role: str) -> pd.Series:
        return table.at(positions.get(role))

    times = parse_times(table, joined_stamps(table.at(date), table.at(date + 1)))
    _enter_glucose(table, column, times, logbook)
    is_pump = pd.concat([column(each) != "" for each in ("rate", "delivered", "suspend")], axis=1)
    pump_s = moment_s(times)[is_pump.any(axis="columns") | (column("raw_type").str.match("Basal"))]
    source = column("source").str.upper()
    is_automatic = source.str.contains(_AUTOMATIC)
    _enter_boluses(table, column, times, ~is_automatic, logbook)
    # A pump logs every bolus, so that none is listed means none was given.
    logbook.add(table, Kind.BOLUS, times, 0 * pump_s.iloc[:1])
    known_days = _enter_automatic(table, column, times, is_automatic, logbook)
    looped_days = moment_s(times)[source.str.startswith("CLOSED_LOOP")] // DAY_S
    blind_days = np.setdiff1d(looped_days.dropna(), known_days)
    order = _order(to_numbers(table.at(date - 1)), moment_s(times))
    _enter_schedule(table, column, times.loc[order], pump_s, blind_days, logbook)
    _enter_temporary_rates(table, column, times.loc[order], logbook)
    _enter_suspensions(table, column, times.loc[order], pump_s, logbook)
    _enter_carbs(table, column, times, logbook)
    _enter_markers(table, column("marker"), times, logbook)
    raw_types = column("raw_type")
    name_rows(table.notes, raw_types[raw_types.str.startswith("JournalEntry")], "diary entries")
    if "target" in positions and positions.get("carbs") == positions["target"] + 4:
        for position in range(positions["target"] - 1, positions["target"] + 9):
            table.take(table.at(position))  # the calculator's workings, in any language


def _enter_glucose(table: Table, column: Column, times: pd.DataFrame, logbook: Logbook) -> None:
    readings, exception = column("sensor"), column("exception").str.upper()
    for pattern, word in (("BELOW_?40", "Low"), ("ABOVE_?400", "High")):
        readings = readings.mask((readings == "") & exception.str.contains(pattern), word)
    logbook.add(table, Kind.CGM, times, glucose_mgdl(table, readings))
    for role in ("meter", "calibration"):
        logbook.add(table, Kind.FINGERSTICK, times, glucose_mgdl(table, column(role)))


def _enter_boluses(
    table: Table, column: Column, times: pd.DataFrame, is_bolus: pd.Series, logbook: Logbook
) -> None:
    """Newer pumps write a row when a bolus begins, and one with the delivered amount at its end."""
    rows = pd.DataFrame(
        {
            "at_s": moment_s(times),
            "delivered": numbers(table, column("delivered")),
            "selected": numbers(table, column("selected")),
            "key": column("number") + column("type") + column("selected"),
        }
    )[is_bolus]
    doses = rows["delivered"].dropna()
    rows = rows.dropna(subset="at_s").sort_values("at_s", kind="stable")
    begun = rows[rows["delivered"].isna() & rows["selected"].notna()].drop_duplicates()
    ended = rows[rows["delivered"].notna()]
    starts = begun[["at_s", "key"]].assign(start_s=begun["at_s"])
    pairs = pd.merge_asof(ended, starts, on="at_s", by="key", tolerance=_LONGEST_BOLUS_S)
    pairs = pairs.set_axis(ended.index)
    is_first = pairs["at_s"] == pairs.groupby(["key", "start_s"])["at_s"].transform("min")
    lead_s = (pairs["at_s"] - pairs["start_s"])[is_first].reindex(times.index, fill_value=0)
    length_min = minutes(table.take(column("duration")))
    starts_at = times.sub(lead_s, axis="index")
    logbook.add(table, Kind.BOLUS, starts_at, doses, duration_min=length_min, tag=column("type"))
    unfinished = len(begun) - len(pairs[is_first].drop_duplicates(["key", "start_s"]))
    table.notes.count("dropped", unfinished, "boluses that were begun but have no delivered amount")
    if len(ended) and (ended["at_s"] // DAY_S).value_counts().median() > _MOST_BOLUSES_A_DAY:
        what = "a bolus every few minutes to be no automatic basal; export the file in English"
        table.notes.say("assumed", what)


def _enter_automatic(
    table: Table, column: Column, times: pd.DataFrame, is_automatic: pd.Series, logbook: Logbook
) -> pd.Series:
    """Micro-boluses, or the 780G's one total a day. Returns the days that have either."""
    amounts = to_numbers(column("delivered")[is_automatic]).dropna()
    at_s = moment_s(times)[amounts.index]
    is_daily = column("source")[amounts.index].str.upper().str.contains("AUTO_INSULIN")
    is_daily &= bool((at_s[is_daily] % DAY_S == 0).all())
    pause_min = pumps.enter_basal_doses(
        table, times, amounts[~is_daily], _LONGEST_AUTO_PAUSE_MIN, logbook
    )
    what = "pauses of 30 to 150 minutes between micro-boluses to be in auto mode, without insulin"
    table.notes.count("assumed", (pause_min >= 30).sum(), what)
    totals = amounts[is_daily & (amounts > 0)]
    # The last day's total is that up to the upload.
    length_min = ((moment_s(times).max() - at_s) / 60).clip(upper=MINUTES_PER_DAY)
    length_min = length_min.where(length_min > 0, MINUTES_PER_DAY)
    logbook.add(table, Kind.BASAL_TOTAL, times, totals, duration_min=length_min)
    what = (
        "daily totals of automatic insulin to be all of that day's basal; they include the "
        "automatic corrections, and lack any hours in manual mode"
    )
    table.notes.count("assumed", len(totals), what)
    if len(amounts):
        table.notes.say("skipped", "the basal schedule wherever the pump was in auto mode")
    return at_s // DAY_S


def _order(index: pd.Series, at_s: pd.Series) -> pd.Index:
    """The rows as they occurred. Within a second, only the export's own numbering tells."""
    index = index if index.notna().all() else index.index.to_series()
    is_backwards = np.sign(at_s[index.sort_values().index].diff()).sum() < 0
    return (
        pd.DataFrame({"s": at_s, "i": -index if is_backwards else index})
        .sort_values(["s", "i"])
        .index
    )


def _last_of_each_moment(values: pd.Series, times: pd.DataFrame) -> pd.Series:
    values = values.reindex(times.index).dropna()
    at_s = moment_s(times)[values.index]
    return values[~at_s.duplicated(keep="last") | at_s.isna()]


def _enter_schedule(
    table: Table,
    column: Column,
    times: pd.DataFrame,
    pump_s: pd.Series,
    blind_days: np.ndarray,
    logbook: Logbook,
) -> None:
    """On `blind_days` the pump was in auto mode, but the file lacks what it gave."""
    raw = column("raw_values")[column("raw_type") == "BasalProfileStart"]
    raw_rates = to_numbers(raw.str.extract(r"\bRATE=(\d+(?:[.,]\d+)?)")[0].fillna(""))
    rates = _last_of_each_moment(numbers(table, column("rate")).fillna(raw_rates), times)
    if rates.empty and len(pump_s) and column("raw_type").name:
        table.notes.say("dropped", "the scheduled basal, which this pump does not export")
    at_s = moment_s(times)[rates.index]
    next_blind_s = np.append(blind_days, np.inf)[blind_days.searchsorted(at_s // DAY_S)] * DAY_S
    hold_min = pumps.while_in_use_min(at_s, pump_s).clip(upper=(next_blind_s - at_s) / 60)
    is_idle = next_blind_s <= at_s
    what = "basal rates that were idle, on days in auto mode whose automatic basal is not listed"
    table.notes.count("dropped", is_idle.sum(), what)
    logbook.add(table, Kind.BASAL, times, rates[~is_idle], duration_min=hold_min)


def _enter_temporary_rates(
    table: Table, column: Column, times: pd.DataFrame, logbook: Logbook
) -> None:
    types, length_min = fold_cells(column("temp_type")), minutes(column("temp_duration"))
    length_min = length_min.groupby(moment_s(times)).transform("min")  # if it is listed twice
    is_percent = types.str.contains(_PERCENT) | column("temp_type").str.contains("%")
    is_rate = ~is_percent & types.str.contains(_ABSOLUTE)
    shares_pct, rates = (
        numbers(table, column("temp")[each & length_min.notna()]) for each in (is_percent, is_rate)
    )
    is_applied = _is_in_rates(shares_pct, to_numbers(column("rate")), times)
    logbook.add(table, Kind.TEMP_PERCENT, times, shares_pct[~is_applied], duration_min=length_min)
    logbook.add(table, Kind.TEMP_BASAL, times, rates, duration_min=length_min)


def _is_in_rates(shares_pct: pd.Series, rates: pd.Series, times: pd.DataFrame) -> pd.Series:
    """Whether a row of the basal rate shows each percentage, which must not count twice."""
    rates, at_s = _last_of_each_moment(rates, times), moment_s(times)
    rates_s = at_s[rates.index].to_numpy()
    values = np.append(rates.to_numpy(), np.nan)
    before, after = (
        values[rates_s.searchsorted(at_s[shares_pct.index] + each) - 1] for each in (-60, 60)
    )
    misfit = np.abs(shares_pct.to_numpy() * before / 100 - after)
    return pd.Series((misfit <= _RATE_STEP_U_PER_H) & (before != after), index=shares_pct.index)


def _enter_suspensions(
    table: Table, column: Column, times: pd.DataFrame, pump_s: pd.Series, logbook: Logbook
) -> None:
    states = column("suspend")[column("suspend") != ""]
    is_resume = _last_of_each_moment(fold_cells(states).str.contains(_RESUMED), times).astype(bool)
    if (
        len(states) > 1
        and states.nunique() > 1
        and not is_resume.any()
        and "_" not in states.iloc[0]
    ):
        what = (
            f"suspensions, since it is unclear whether {shown(states.iloc[0])} begins or ends one"
        )
        table.notes.count("dropped", len(states), what)
        return
    stop_min = until_next_min(times.loc[is_resume.index])
    in_use_min = pumps.while_in_use_min(moment_s(times)[is_resume.index], pump_s)
    stop_min = stop_min.fillna(in_use_min.clip(upper=MINUTES_PER_DAY)).clip(
        upper=7 * MINUTES_PER_DAY
    )
    logbook.add(
        table, Kind.SUSPEND, times, 0.0 * is_resume, duration_min=stop_min.mask(is_resume, 0)
    )


def _enter_carbs(table: Table, column: Column, times: pd.DataFrame, logbook: Logbook) -> None:
    cells = column("carbs")
    carbs = numbers(table, cells)
    unit = pd.Series([fold(str(cells.name).rpartition("(")[2])])
    for pattern, serving_g in _SERVINGS_G.items():
        if unit.str.match(pattern).all():
            what = f"carb entries in {shown(cells.name)} to be servings of {serving_g} g"
            table.notes.count("assumed", (carbs > 0).sum(), what)
            carbs *= serving_g
    is_undelivered = fold_cells(column("status")).str.match("no|nicht|niet")
    pumps.enter_calculator_carbs(table, times, carbs, is_undelivered, logbook)


def _enter_markers(table: Table, cells: pd.Series, times: pd.DataFrame, logbook: Logbook) -> None:
    """A diary's entries are text, such as "Meal: 60,00grams"."""
    parts = cells[cells != ""].str.extract(r"^([^:]*):?\s*(\d+(?:[.,]\d+)?)?\s*(\w*)").fillna("")
    labels, amounts, units = parts[0], to_numbers(parts[1]), parts[2].str.lower()
    topics = labels.map(topic)
    is_dose = (topics == INSULIN) & amounts.notna()
    is_meal = (topics == FOOD) & amounts.notna() & units.str.match("g|$")
    logbook.add(table, Kind.BOLUS, times, amounts[is_dose])
    logbook.add(table, Kind.CARBS, times, amounts[is_meal])
    what = (
        f"insulin markers, of up to {amounts[is_dose].max():g} U, to be boluses; the file does not "
        "tell long-acting doses from them"
    )
    table.notes.count("assumed", is_dose.sum(), what)
    name_rows(table.notes, labels[~is_dose & ~is_meal], "event markers")
