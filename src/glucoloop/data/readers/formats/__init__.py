"""Each format has a NAME, `recognises(folded headings)` and `enter(table, logbook)`."""

from collections.abc import Sequence
from types import ModuleType

from glucoloop.data.readers import stored
from glucoloop.data.readers.formats import (
    azt1d,
    clarity,
    libreview,
    nightscout,
    nightscout_basal,
    ohio,
    plain,
    simglucose,
    tidepool,
    uom,
)
from glucoloop.data.readers.logbook import Logbook
from glucoloop.data.readers.options import Options
from glucoloop.data.readers.table import Table, fold

JSON_FIELDS = tidepool.FIELDS | nightscout.FIELDS | nightscout_basal.FIELDS
_FORMATS = (ohio, azt1d, uom, simglucose, clarity, libreview, nightscout, tidepool)


def fit(headings: Sequence[str], options: Options) -> int:
    """2 for the header of a named format, 1 for that of a plain table, otherwise 0."""
    names = [fold(each) for each in headings]
    found = _format_of(names, options)
    return 2 if stored.recognises(names) or found in _FORMATS else int(found is plain)


def enter(tables: list[Table], logbook: Logbook) -> None:
    formats = [_format_of(table.names, table.options) or plain for table in tables]
    pairs = list(zip(tables, formats, strict=True))
    for table, found in pairs:
        table.notes.say("read", f"{len(table.cells):,} rows as {found.NAME}")
        if len(table.cells):
            found.enter(table, logbook)
    # Nightscout's scheduled basal takes the profile and the treatments together.
    nightscout_basal.enter_schedule([each for each, found in pairs if found is nightscout], logbook)


def _format_of(names: Sequence[str], options: Options) -> ModuleType | None:
    is_plain = plain.recognises(names, options)
    if is_plain and options.glucose_column:
        return plain
    return next((each for each in _FORMATS if each.recognises(names)), plain if is_plain else None)
