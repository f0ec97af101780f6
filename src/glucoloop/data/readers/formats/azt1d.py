"""AZT1D (Khamesian 2025): a CSV file for each subject, with a row for each sensor reading."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from glucoloop.data.readers.cells import glucose_mgdl, numbers
from glucoloop.data.readers.logbook import UNNAMED, Kind, Logbook
from glucoloop.data.readers.options import MGDL
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import HOUR_S, moment_s, parse_times, until_next_min
from glucoloop.data.units import STEP_MIN

NAME = "AZT1D"
ASIDE = "fooddelivered"  # a part of the bolus
_PUMP_MAX_U_PER_H = 15
_DOUBTFUL_FROM_U_PER_H = 4
_LONGEST_HOLD_MIN = 15


def recognises(names: Sequence[str]) -> bool:
    return {"eventdatetime", "totalbolusinsulindelivered"} <= set(names)


def enter(table: Table, logbook: Logbook) -> None:
    subject = re.search(r"subject\W?_?(\d+)", f"{table.path.stem} {table.path.parent.name}".lower())
    patient = f"azt1d-{int(subject[1])}" if subject else UNNAMED
    times = parse_times(table, table.column("eventdatetime"))
    glucose = glucose_mgdl(table, table.column("cgm", "readingscgmbgm"), MGDL)
    logbook.add(table, Kind.CGM, times, glucose, patient=patient)

    # The pump logs every bolus, so an empty cell means none.
    for kind, name in ((Kind.BOLUS, "totalbolusinsulindelivered"), (Kind.CARBS, "carbsize")):
        amounts = numbers(table, table.column(name))
        is_row = moment_s(times).notna()
        logbook.add(table, kind, times, amounts.mask(amounts.isna() & is_row, 0), patient=patient)
    is_extended = table.column("bolustype").str.lower().str.contains("extended")
    what = "extended boluses to be only what is listed as delivered; the later part is not given"
    table.notes.count("assumed", moment_s(times)[is_extended].nunique(), what)

    rates = _restore_decimal_points(table, numbers(table, table.column("basal")), moment_s(times))
    if rates.notna().any():
        table.notes.say(
            "assumed",
            "each basal rate to hold at its row; it is that of the whole clock hour, so a "
            "model that reads the last hour's basal sees the future",
        )
    hold_min = until_next_min(times)
    hold_min = hold_min.where(hold_min <= _LONGEST_HOLD_MIN, STEP_MIN)
    logbook.add(table, Kind.BASAL, times, rates, patient=patient, duration_min=hold_min)


def _restore_decimal_points(table: Table, rates: pd.Series, at_s: pd.Series) -> pd.Series:
    """825 stands for 0.825. A whole number that the pump could give counts only amid such."""
    is_whole = (rates % 1 == 0) & (rates >= _DOUBTFUL_FROM_U_PER_H)
    sure_s = np.sort(at_s[is_whole & (rates > _PUMP_MAX_U_PER_H)].dropna())
    is_amid = sure_s.searchsorted(at_s + HOUR_S) > sure_s.searchsorted(at_s - HOUR_S)
    if (is_lost := is_whole & is_amid).any():
        example = rates[is_lost].iloc[0]
        what = (
            f"basal rates to have lost their decimal point: {example:g} is {example / 1000:g} U/h"
        )
        table.notes.count("assumed", is_lost.sum(), what)
    return rates.mask(is_lost, rates / 1000)
