"""Glooko's export: a CSV file for each kind of data. Only the headings are translated."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from glucoloop.data.readers.cells import glucose_mgdl, numbers, to_numbers
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.options import unit_in
from glucoloop.data.readers.table import Table, fold, fold_cells, shown
from glucoloop.data.readers.times import parse_times, until_next_min
from glucoloop.data.readers.vocabulary import (
    FAST,
    FOOD,
    INSULIN,
    LONG,
    LONG_ACTING_NAMES,
    is_aside,
    topic,
)
from glucoloop.data.units import MINUTES_PER_DAY

NAME = "Glooko"
ASIDE = "(?:numberof)?serving.*"
_FILE = re.compile(
    r"(?<![a-z])(cgm_carbs|manual_insulin|cgm|bg|bolus|basal|insulin|carbs|food|exercise|alarms)"
    "_data"
)
_DAY = r"\d+[-./] ?\d+[-./] ?\d+\.?"
_TITLE = rf"[:\uff1a] ?{_DAY} ?[-\u2013] ?{_DAY}"
_AMOUNT = re.compile(r"[(\uff08][^/]{1,9}[)\uff09]")
_SERIAL = re.compile("seri[aeoy]|seryjny|sarjanumero|серииныи")
_SUSPENDED = "suspen|sospe|unterbr|ausgesetzt|pause|stop|onderbr|wstrzym|avbr|pozastav|arret"
_OUT_OF_RANGE = {0.1: "Low", 1: "Low", 111.1: "High", 2001: "High"}
_WIDTHS = {"cgm": 2, "bg": 2, "bolus": 5, "basal": 5, "insulin": 4, "manual_insulin": 3}


def recognises(headings: Sequence[str], path: Path, head: str) -> bool:
    if len(headings) < 2 or any(re.search(r"[:\uff1a]|\d\d", each) for each in headings):
        return False
    is_marked = any(_SERIAL.search(fold(each)) for each in headings[2:]) and _FILE.search(path.name)
    stream = _stream(headings, path)
    if stream is None or len(headings) < _WIDTHS.get(stream, 2) or topic(headings[0]):
        return False
    first, second = map(re.escape, headings[:2])
    return bool(is_marked or re.search(rf"{_TITLE}.*[\r\n]\W*{first}\W*{second}", head[:2000]))


def _stream(headings: Sequence[str], path: Path) -> str | None:
    """By the file's name, or if that was changed, by the shape of its header."""
    if named := _FILE.search(path.name.lower()):
        return named[1]
    second, third, fourth = (*headings[1:4], "", "")[:3]
    if unit_in(second):
        return "cgm" if re.search("CGM|MCG|SGC", second) else "bg"
    if topic(second) == INSULIN:
        return "bolus" if unit_in(third) else "basal" if "%" in fourth else None
    return None


def enter(table: Table, logbook: Logbook) -> None:
    times = parse_times(table, table.at(0))
    serial = table.column(f".*(?:{_SERIAL.pattern}).*")
    match stream := _stream(table.headings, table.path):
        case "cgm" | "bg":
            cells = table.at(_first(table, lambda heading: unit_in(heading) is not None, 1))
            words = to_numbers(cells).map(_OUT_OF_RANGE)
            glucose = glucose_mgdl(table, cells.mask(words.notna(), words.astype("str")))
            kind = Kind.CGM if stream == "cgm" else Kind.FINGERSTICK
            logbook.add(table, kind, times, glucose, tag=serial)
        case "bolus":
            _enter_boluses(table, times, logbook)
        case "basal":
            _enter_basal(table, times, logbook)
        case "insulin":
            for kind, position in ((Kind.STATED_BOLUS, 1), (Kind.STATED_BASAL, 3)):
                logbook.add(table, kind, times, numbers(table, table.at(position)), tag=serial)
            table.take(table.at(2))  # their sum
        case "manual_insulin":
            _enter_injections(table, times, logbook)
        case "alarms":
            table.notes.count("skipped", len(table.cells), "alarms")
        case "exercise":
            logbook.add(table, Kind.EXERCISE, times, numbers(table, table.at(3)))
        case "food":
            carbs = numbers(table, table.at(2))
            logbook.add(table, Kind.CARBS, times, carbs, tag=table.at(1))
            servings = to_numbers(table.take(table.at(7)))
            what = "foods of several servings to have the carbs of them all"
            table.notes.count("assumed", ((servings.fillna(1) != 1) & (carbs > 0)).sum(), what)
            table.notes.count("dropped", carbs.isna().sum(), "foods without an amount of carbs")
        case _:
            logbook.add(table, Kind.CARBS, times, numbers(table, table.at(1)))


def _first(table: Table, fits: Callable[[str], bool], otherwise: int) -> int:
    return next((i for i, each in enumerate(table.headings) if fits(each)), otherwise)


def _enter_boluses(table: Table, times: pd.DataFrame, logbook: Logbook) -> None:
    carbs = _first(table, lambda each: topic(each) == FOOD and not is_aside(each), 3)
    # Those with a unit follow the carbs: the whole dose, its first part and its extended part.
    amounts = [i for i, each in enumerate(table.headings) if _AMOUNT.search(each)]
    amounts = [i for i in amounts if i > carbs] or [5, 6, 7]
    has_parts = len(amounts) >= 3 and amounts[2] - amounts[0] == 2
    parts = [numbers(table, table.at(i if has_parts else None)) for i in (amounts * 3)[1:3]]
    doses = numbers(table, table.at(amounts[0])).fillna(parts[0].add(parts[1], fill_value=0))
    is_long = fold_cells(table.at(1)).str.contains(LONG_ACTING_NAMES)
    logbook.add(table, Kind.BOLUS, times, doses[~is_long])
    logbook.add(table, Kind.LONG_ACTING, times, doses[is_long])
    logbook.add(table, Kind.CARBS, times, numbers(table, table.at(carbs)))
    what = "extended boluses to be given at once, since the file has no durations"
    table.notes.count("assumed", (parts[1] > 0).sum(), what)
    if unit_in(table.headings[2]):
        entered = to_numbers(table.take(table.at(2))) > 0
        table.notes.count("skipped", entered.sum(), "glucose values of the bolus calculator")
    table.take(table.at(carbs + 1 if amounts[0] == carbs + 2 else None))  # the carb ratio


def _enter_basal(table: Table, times: pd.DataFrame, logbook: Logbook) -> None:
    percent = _first(table, lambda each: "%" in each, 3)
    length_min, next_min = numbers(table, table.at(percent - 1)), until_next_min(times)
    # Times and durations are both cut to whole minutes.
    length_min = length_min.mask((next_min - length_min).between(0, 1), next_min)
    length_min = length_min.fillna(next_min.clip(upper=MINUTES_PER_DAY))
    rates, delivered = (numbers(table, table.at(percent + i)) for i in (1, 2))
    rates = (delivered * 60 / length_min[length_min > 0]).fillna(rates)
    is_stopped = fold_cells(table.at(1)).str.contains(_SUSPENDED)
    rates = rates.mask(rates.isna() & (is_stopped | (to_numbers(table.at(percent)) == 0)), 0.0)
    table.notes.count("dropped", rates.isna().sum(), "basal rows without a rate")
    # Some pumps list a suspension within a scheduled rate, which runs on after it.
    is_stopped &= rates == 0
    logbook.add(table, Kind.BASAL, times, rates[~is_stopped], duration_min=length_min)
    stop_min = length_min.clip(upper=next_min)
    logbook.add(table, Kind.SUSPEND, times, rates[is_stopped], duration_min=stop_min)


def _enter_injections(table: Table, times: pd.DataFrame, logbook: Logbook) -> None:
    doses = numbers(table, table.at(2))
    speed = fold_cells(table.at(3) + table.at(1))
    is_long, is_fast = speed.str.contains(LONG), speed.str.contains(FAST)
    logbook.add(table, Kind.LONG_ACTING, times, doses[is_long])
    logbook.add(table, Kind.BOLUS, times, doses[is_fast & ~is_long])
    if len(unknown := (table.at(1) + " " + table.at(3))[~is_long & ~is_fast & doses.notna()]):
        what = f"injections that are not known as fast or long, such as {shown(unknown.iloc[0])}"
        table.notes.count("dropped", len(unknown), what)
