"""xDrip's CSV export, in the layout of the SiDiary logbook."""

from collections.abc import Sequence

from glucoloop.data.readers.cells import glucose_mgdl, numbers
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.options import DAY_FIRST, MGDL
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import joined_stamps, parse_times
from glucoloop.data.readers.vocabulary import LONG_ACTING_NAMES

NAME = "xDrip"


def recognises(names: Sequence[str]) -> bool:
    return {"day", "time", "udtcgms"} <= set(names)


def enter(table: Table, logbook: Logbook) -> None:
    # A remark may run on over several lines.
    is_row = table.column("time").str.contains(r"\d[:.,]\d") | (table.column("udtcgms") != "")
    table.notes.count("skipped", (~is_row).sum(), "lines without a time, such as a remark's")
    table = table.where(is_row)
    times = parse_times(table, joined_stamps(table.column("day"), table.column("time")), DAY_FIRST)
    for kind, name in ((Kind.CGM, "udtcgms"), (Kind.FINGERSTICK, "bglevel")):
        logbook.add(table, kind, times, glucose_mgdl(table, table.column(name), MGDL))
    logbook.add(table, Kind.CARBS, times, numbers(table, table.column("chgr")))
    doses = numbers(table, table.column("bolus"))
    is_long = table.column("remark").str.lower().str.match(LONG_ACTING_NAMES)
    logbook.add(table, Kind.LONG_ACTING, times, doses[is_long])
    logbook.add(table, Kind.BOLUS, times, doses[~is_long])
    what = (
        f"doses, of up to {doses[~is_long].max():g} U, to be boluses; xDrip lists long-acting "
        "ones among them"
    )
    table.notes.count("assumed", (doses[~is_long] > 0).sum(), what)
