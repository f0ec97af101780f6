"""T1D-UOM (Alsuhaymi 2025): a CSV file for each participant and stream."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from glucoloop.data.readers.cells import counts, glucose_mgdl, numbers
from glucoloop.data.readers.logbook import UNNAMED, WATCH_CLASSES, Kind, Logbook, meal_codes
from glucoloop.data.readers.options import DAY_FIRST, MMOL
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import moment_s, parse_times, until_next_min
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN

NAME = "T1D-UOM"
ASIDE = "mealtag"
_STREAMS = {
    "bgts": "value",
    "basalts": "basaldose",
    "bolusts": "bolusdose",
    "mealts": "carbsg",
    "sleepts": "heartrate",
    "activityts": "stepcount",
}
_LIBRE_SPACINGS_MIN = {14: 1.5, 15: 2.0, 16: 1.75}  # and how surely each marks the sensor's series


def recognises(names: Sequence[str]) -> bool:
    return any(stamp in names and value in names for stamp, value in _STREAMS.items())


def enter(table: Table, logbook: Logbook) -> None:
    participant = re.search(r"uom\D*(\d{4})", table.path.stem.lower())
    stream = next(each for each in _STREAMS if each in table.names)
    times = parse_times(table, table.column(stream), DAY_FIRST)
    add = partial(logbook.add, table, patient=f"uom-{participant[1]}" if participant else UNNAMED)
    cells = table.column(_STREAMS[stream])
    if stream == "bgts":
        glucose = glucose_mgdl(table, cells, MMOL)
        is_scan = _is_scan(moment_s(times))
        what = "glucose scans between a 15-minute sensor's readings"
        table.notes.count("skipped", is_scan.sum(), what)
        add(Kind.CGM, times, glucose[~is_scan])
    elif stream == "basalts":
        doses = numbers(table, cells)
        is_long = table.column("insulinkind").str.lower().str.startswith("l")
        hold_min = until_next_min(times[~is_long]).clip(upper=MINUTES_PER_DAY).fillna(STEP_MIN)
        add(Kind.LONG_ACTING, times, doses[is_long])
        add(Kind.BASAL, times, doses[~is_long], duration_min=hold_min)
    elif stream == "bolusts":
        table.notes.count("dropped", (cells == "").sum(), "boluses without an amount")
        add(Kind.BOLUS, times, numbers(table, cells))
    elif stream == "mealts":
        table.notes.count("dropped", (cells == "").sum(), "carb entries without an amount")
        add(Kind.CARBS, times, numbers(table, cells), tag=table.column("mealtag"))
        add(Kind.EVENT, times, meal_codes(table.column("mealtype")))
    elif stream == "sleepts":
        rates = numbers(table, cells)
        add(Kind.HEART_RATE, times, rates[rates != 0])
        if (rates > 0).any():
            table.notes.say(
                "assumed",
                "the heart rates' time stamps to be right; in version 0.1.0 they are not, as the "
                "pulse follows neither the steps nor the hour, so use it only for its distribution",
            )
    else:
        _enter_activity(table, times, add)


def _enter_activity(table: Table, times: pd.DataFrame, add: partial[None]) -> None:
    """An epoch has a row for each kind of activity in it. A row sent again has grown since."""
    activity = table.column("activitytype").str.lower()
    rows = pd.DataFrame(
        {
            "at_s": moment_s(times),
            "activity": activity,
            "active_s": counts(table, table.column("activetimes")),
            "steps": counts(table, table.column("stepcount")),
            "energy": numbers(table, table.column("activekcal")),
            "length_min": counts(table, table.column("durations")) / 60,
        }
    )
    rows = rows[activity != "unmonitored"].sort_values(["active_s", "steps", "activity"])
    is_superseded = rows.duplicated(["at_s", "activity"], keep="last")
    table.notes.count("merged", is_superseded.sum(), "activity rows that were sent again")
    rows = rows[~is_superseded]
    for kind, name in ((Kind.STEPS, "steps"), (Kind.ENERGY, "energy")):
        add(kind, times, rows[name], duration_min=rows["length_min"], tag=activity)
    longest = rows.drop_duplicates("at_s", keep="last")
    for kind, column in (Kind.WATCH_ACTIVITY, "activitytype"), (Kind.WATCH_INTENSITY, "intensity"):
        cells, names = table.column(column).str.lower(), WATCH_CLASSES[kind]
        codes = cells[longest.index].map({name: code for code, name in enumerate(names)})
        add(kind, times, codes, duration_min=longest["length_min"])


def _is_scan(at_s: pd.Series) -> pd.Series:
    """Libre files mix in the scans, unmarked. The sensor's own are the best 15-minute chain."""
    minutes = np.unique(at_s.dropna() // 60).astype(np.int64)
    spacings = np.diff(minutes)
    if (spacings == 15).sum() <= max((spacings == 5).sum(), 0.1 * len(spacings)):
        return pd.Series(False, index=at_s.index)
    position = {minute: i for i, minute in enumerate(minutes.tolist())}
    last_clear = minutes.searchsorted(minutes - min(_LIBRE_SPACINGS_MIN), "right")
    # For each reading, the best chain that ends on it; and the best end among the first i.
    scores, previous, best_end = [0.0] * len(minutes) + [0.0], [], [-1]
    for minute, i in position.items():
        before = best_end[last_clear[i]]
        options = [(scores[before] + 0.1, before)] + [
            (scores[position[minute - spacing]] + gain, position[minute - spacing])
            for spacing, gain in _LIBRE_SPACINGS_MIN.items()
            if minute - spacing in position
        ]
        scores[i], link = max(options)
        previous.append(link)
        best_end.append(i if scores[i] > scores[best_end[-1]] else best_end[-1])
    chain, i = [], best_end[-1]
    while i >= 0:
        chain.append(minutes[i])
        i = previous[i]
    return at_s.notna() & ~(at_s // 60).isin(chain)
