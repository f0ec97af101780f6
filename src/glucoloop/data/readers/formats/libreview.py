"""LibreView's CSV export. Its columns stand in the same order in every language."""

import re
from collections.abc import Sequence

import pandas as pd

from glucoloop.data.readers.cells import glucose_mgdl, numbers, to_numbers
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.options import unit_in
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import parse_times

NAME = "LibreView"
_HISTORIC, _SCAN = 0, 1  # record types
_LAST_SURE = 5  # the columns after this one stand elsewhere in older exports
_FULL_WIDTH = 19


def recognises(names: Sequence[str]) -> bool:
    has_units = len(names) > 5 and all(re.search("mgdl|mmol|мгдл|ммоль", names[i]) for i in (4, 5))
    is_full = len(names) >= _FULL_WIDTH and bool(re.search("mmol|ммоль", names[15]))
    is_translated = has_units and (is_full or bool(re.search("t[yi]p", names[3])))
    return _is_english(names) or is_translated or _is_desktop(names)


def _is_desktop(names: Sequence[str]) -> bool:
    """The older program for a PC has no column for the device, nor for servings."""
    is_typed = len(names) > 4 and bool(re.search("t[yi]p|^art", names[2]))
    return is_typed and names[0] == "id" and all(map(unit_in, names[3:5]))


def _is_english(names: Sequence[str]) -> bool:
    return "recordtype" in names and any(name.startswith("historicglucose") for name in names)


def enter(table: Table, logbook: Logbook) -> None:
    is_english = _is_english(table.names)
    with_units = [i for i, each in enumerate(table.headings) if unit_in(each)]
    lacking = (1, 10) if _is_desktop(table.names) else ()
    strip = 14 - len(lacking)
    is_as_known = with_units[2:4] == [strip, strip + 1] or len(table.names) <= strip

    def column(name: str, position: int) -> pd.Series:
        if is_english:
            return table.column(name)
        if position in lacking or (position > _LAST_SURE and not is_as_known):
            return table.at(None)
        return table.at(position - sum(each < position for each in lacking))

    times = parse_times(table, column("(device|meter)?time(stamp)?", 2))
    types = to_numbers(column("recordtype", 3))
    historic, scans = column("historicglucose.*", 4), table.take(column("scanglucose.*", 5))
    # Libre Pro, which cannot be scanned, gives its readings the type of scans.
    is_historic = (types == _HISTORIC) | ((types == _SCAN) & (historic != "") & (scans == ""))
    glucose = glucose_mgdl(table, historic[is_historic])
    logbook.add(table, Kind.CGM, times, glucose, tag=column("serialnumber", 1))
    table.notes.count("skipped", (scans != "").sum(), "glucose scans, which are no sensor series")
    logbook.add(table, Kind.FINGERSTICK, times, glucose_mgdl(table, column("stripglucose.*", 14)))
    long_u = numbers(table, column("longactinginsulin.*", 12))
    logbook.add(table, Kind.LONG_ACTING, times, long_u)

    # The reader's calculator gives a dose in parts, with or without their sum.
    parts = (("mealinsulin.*", 16), ("correctioninsulin.*", 17), ("userchangeinsulin.*", 18))
    calculated = pd.concat([numbers(table, column(*each)) for each in parts], axis="columns")
    doses = numbers(table, column("rapidactinginsulin.*", 7))
    doses = doses.fillna(calculated.sum(axis="columns", min_count=1))
    carbs = numbers(table, column("carbohydratesgrams", 9))
    logbook.add(table, Kind.BOLUS, times, doses)
    logbook.add(table, Kind.CARBS, times, carbs)
    for cells, amounts, what in (
        (column("carbohydratesservings", 10), carbs, "carb entries in servings, of unknown size"),
        (column("nonnumericfood", 8), carbs, "meals without an amount"),
        (column("nonnumericrapid.*", 6), doses, "boluses without an amount"),
        (column("nonnumericlong.*", 11), long_u, "long-acting doses without an amount"),
    ):
        table.notes.count("dropped", ((table.take(cells) != "") & amounts.isna()).sum(), what)
