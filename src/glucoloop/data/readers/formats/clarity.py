"""Dexcom Clarity's CSV export. Its columns stand in the same order in every language."""

import re
from collections.abc import Sequence

from glucoloop.data.readers.cells import glucose_mgdl, is_blank, minutes, numbers, to_numbers
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.table import Table, fold_cells, shown
from glucoloop.data.readers.times import parse_times
from glucoloop.data.readers.vocabulary import FAST, LONG

NAME = "Dexcom Clarity"
# The English heading, and the position that stands in for it.
_COLUMNS = {
    "timestamp.*": 1,
    "eventtype": 2,
    "eventsubtype": 3,
    "glucosevalue.*": 7,
    "insulinvalue.*": 8,
    "carbvalue.*": 9,
    "duration.*": 10,
    "transmittertime.*": 12,
}
_CALIBRATION = "[ck]alibr|etalon|taratura"
_ALERT = "alert|alarm|warn|avvis|waarschuw|varning|advarsel|varsel"


def recognises(names: Sequence[str]) -> bool:
    if _is_english(names):
        return True
    has_units = len(names) > 12 and all(re.search("mgdl|mmol", names[i]) for i in (7, 11))
    return has_units and names[11].endswith("min")


def _is_english(names: Sequence[str]) -> bool:
    return "eventtype" in names and any(name.startswith("glucosevalue") for name in names)


def enter(table: Table, logbook: Logbook) -> None:
    is_english = _is_english(table.names)
    stamps, types, subtypes, glucose, insulin, carbs, duration, counter = (
        table.column(name) if is_english else table.at(position)
        for name, position in _COLUMNS.items()
    )
    types, subtypes = fold_cells(types), fold_cells(subtypes)
    times = parse_times(table, stamps)
    is_alert = types.str.contains(_ALERT)
    is_calibration = types.str.contains(_CALIBRATION)
    is_sensor = types == "egv"
    if not is_sensor.any():
        # Whatever the language calls them, only the sensor's rows have the transmitter's time.
        is_sensor = (stamps != "") & (counter != "") & ~is_alert & ~is_calibration
    is_event = (stamps != "") & ~is_sensor & ~is_alert
    table.notes.count(
        "skipped", (~is_sensor & ~is_event).sum(), "rows of names, devices and alerts"
    )

    for thresholds in (glucose, table.at(None if is_english else 11)):
        table.take(thresholds[is_alert])
    readings = glucose.mask(glucose == "", subtypes)[is_sensor]
    table.notes.count("dropped", (readings == "").sum(), "sensor rows without a value")
    order = to_numbers(counter) if (counter[is_sensor] != "").all() else None
    logbook.add(table, Kind.CGM, times, glucose_mgdl(table, readings), order=order)
    logbook.add(table, Kind.FINGERSTICK, times, glucose_mgdl(table, glucose[is_event]))
    logbook.add(table, Kind.CARBS, times, numbers(table, carbs[is_event]))
    logbook.add(table, Kind.EXERCISE, times, minutes(duration[is_event & (glucose == "")]))

    doses = numbers(table, insulin[is_event]).dropna()
    is_empty = is_event & types.str.startswith("insulin") & is_blank(insulin)
    table.notes.count("dropped", is_empty.sum(), "insulin doses without an amount")
    speed = subtypes[doses.index]
    is_long = speed.str.contains(LONG)
    is_fast = speed.str.contains(f"^$|{FAST}") & ~is_long
    logbook.add(table, Kind.LONG_ACTING, times, doses[is_long])
    logbook.add(table, Kind.BOLUS, times, doses[is_fast])
    table.notes.count(
        "assumed", (speed == "").sum(), "insulin doses of no stated kind to be boluses"
    )
    if len(unknown := speed[~is_long & ~is_fast]):
        what = (
            f"insulin doses of the kind {shown(unknown.iloc[0])}; write Fast-Acting or Long-Acting"
        )
        table.notes.count("dropped", len(unknown), what)
