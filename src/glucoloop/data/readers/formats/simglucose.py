"""simglucose's results. Insulin is in U/min and carbs in g/min, from each row to the next."""

import re
from collections.abc import Sequence
from functools import partial

from glucoloop.data.readers.cells import numbers
from glucoloop.data.readers.logbook import UNNAMED, Kind, Logbook
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import parse_times, until_next_min

NAME = "simglucose results"
_PATIENT = r"(?:adult|adolescent|child)#\d+"
_BOLUS_FROM = 4  # times the median rate


def recognises(names: Sequence[str]) -> bool:
    return {"time", "bg", "cgm", "cho", "insulin"} <= set(names)


def enter(table: Table, logbook: Logbook) -> None:
    # The results of several patients in one file have their names in the first column.
    first = table.at(0).str.lower()
    if first.str.fullmatch(_PATIENT).all():
        for patient in first.unique():
            _enter_one(table.where(first == patient), logbook, patient)
    else:
        in_name = re.search(_PATIENT, table.path.stem.lower())
        _enter_one(table, logbook, in_name[0] if in_name else UNNAMED)


def _enter_one(table: Table, logbook: Logbook, patient: str) -> None:
    times = parse_times(table, table.column("time"))
    add = partial(logbook.add, table, patient=patient)
    step_min = until_next_min(times).median()
    add(Kind.CGM, times, numbers(table, table.column("cgm")))
    add(Kind.TRUE_GLUCOSE, times, numbers(table, table.column("bg")))
    add(Kind.CARBS, times, numbers(table, table.column("cho")) * step_min)
    u_per_min = numbers(table, table.column("insulin"))
    usual = u_per_min.median()
    basal_u_per_min = u_per_min.mask(u_per_min > _BOLUS_FROM * usual, usual)
    add(Kind.BASAL, times, basal_u_per_min * 60, duration_min=step_min)
    add(Kind.BOLUS, times, (u_per_min - basal_u_per_min) * step_min)
    what = f"insulin at over {_BOLUS_FROM} times the median rate to a bolus on top of that rate"
    table.notes.say("converted", what)
