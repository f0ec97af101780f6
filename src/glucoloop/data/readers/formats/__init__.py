"""Each format has a NAME, `recognises(folded headings)` and `enter(table, logbook)`.

It may have ASIDE, a pattern of the folded headings that it passes over on purpose, and CURE, which
says how to keep a column that it does not know.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from glucoloop.data.readers import stored
from glucoloop.data.readers.formats import (
    apple_health,
    azt1d,
    carelink,
    clarity,
    glooko,
    libreview,
    nightscout,
    nightscout_basal,
    ohio,
    plain,
    simglucose,
    tandem,
    tidepool,
    uom,
    xdrip,
)
from glucoloop.data.readers.leftovers import name_columns
from glucoloop.data.readers.logbook import Logbook
from glucoloop.data.readers.options import Options
from glucoloop.data.readers.table import Table, fold
from glucoloop.data.readers.times import DayOrderError

JSON_FIELDS = tidepool.FIELDS | nightscout.FIELDS | nightscout_basal.FIELDS
_FORMATS = (
    *(ohio, apple_health, azt1d, uom, simglucose, carelink, tandem, xdrip),
    *(clarity, libreview, nightscout, tidepool),
)

# A table, after its format.
Known = tuple[ModuleType, Table]


def identify(headings: Sequence[str], options: Options, path: Path, head: str) -> ModuleType | None:
    """The format of a header, in a file whose text starts with `head`."""
    names = [fold(each) for each in headings]
    if stored.recognises(names):
        return stored
    is_plain = plain.recognises(names, options)
    if is_plain and options.glucose_column:
        return plain
    if glooko.recognises(headings, path, head):
        return glooko
    return next((each for each in _FORMATS if each.recognises(names)), plain if is_plain else None)


def fit(headings: Sequence[str], options: Options, path: Path, head: str) -> int:
    """2 for the header of a named format, 1 for that of a plain table, otherwise 0."""
    found = identify(headings, options, path, head)
    return 0 if found is None else 1 if found is plain else 2


def enter(tables: list[Known], logbook: Logbook) -> None:
    day_orders: dict[object, set[str]] = defaultdict(set)
    waiting = []
    for found, table in tables:
        export = table.path if found is plain else (found, _export_of(table.path))
        table = replace(table, day_orders=day_orders[export])
        table.notes.count("read", len(table.cells), f"rows as {found.NAME}")
        try:
            _enter(found, table, logbook)
        except DayOrderError:  # which a longer table of the same export may yet tell
            waiting.append((found, table))
    for found, table in waiting:
        _enter(found, table, logbook)
    # Nightscout's scheduled basal takes the profile and the treatments together.
    nightscout_basal.enter_schedule(
        [each for found, each in tables if found is nightscout], logbook
    )


def _enter(found: ModuleType, table: Table, logbook: Logbook) -> None:
    if len(table.cells):
        found.enter(table, logbook)
        cure = getattr(found, "CURE", f"that is not part of what is read of {found.NAME}")
        name_columns(table, getattr(found, "ASIDE", ""), cure)


def _export_of(path: Path) -> Path:
    is_in_subfolder = fold(path.parent.name) in ("insulindata", "manualdata")  # as Glooko's are
    return path.parent.parent if is_in_subfolder else path.parent
