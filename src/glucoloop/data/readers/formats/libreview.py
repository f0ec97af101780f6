"""LibreView's CSV export. Its columns stand in the same order in every language."""

import re
from collections.abc import Sequence

import pandas as pd

from glucoloop.data.readers.cells import glucose_mgdl, numbers, to_numbers
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import parse_times

NAME = "LibreView"
_HISTORIC, _SCAN = 0, 1  # record types
_FULL_WIDTH = 19


def recognises(names: Sequence[str]) -> bool:
    has_units = len(names) > 5 and all(re.search("mgdl|mmol|мгдл|ммоль", names[i]) for i in (4, 5))
    is_full = len(names) >= _FULL_WIDTH and bool(re.search("mmol|ммоль", names[15]))
    return _is_english(names) or (has_units and (is_full or bool(re.search("t[yi]p", names[3]))))


def _is_english(names: Sequence[str]) -> bool:
    return "recordtype" in names and any(name.startswith("historicglucose") for name in names)


def enter(table: Table, logbook: Logbook) -> None:
    is_english = _is_english(table.names)

    def column(name: str, position: int) -> pd.Series:
        return table.column(name) if is_english else table.at(position)

    times = parse_times(table, column("(device|meter)?time(stamp)?", 2))
    types = to_numbers(column("recordtype", 3))
    glucose = glucose_mgdl(table, column("historicglucose.*", 4)[types == _HISTORIC])
    logbook.add(table, Kind.CGM, times, glucose, tag=column("serialnumber", 1))
    table.notes.count("skipped", (types == _SCAN).sum(), "scans, which are no sensor series")
    logbook.add(table, Kind.FINGERSTICK, times, glucose_mgdl(table, column("stripglucose.*", 14)))
    logbook.add(table, Kind.LONG_ACTING, times, numbers(table, column("longactinginsulin.*", 12)))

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
    ):
        table.notes.count("dropped", ((cells != "") & amounts.isna()).sum(), what)
