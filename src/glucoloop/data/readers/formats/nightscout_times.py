"""The times of Nightscout's documents, which each uploader writes in its own way."""

import pandas as pd

from glucoloop.data.readers.cells import to_numbers
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import as_utc, parse_times
from glucoloop.data.units import MINUTES_PER_DAY

TREATMENT_FIELDS = ("createdat", "timestamp", "date", "mills")


def document_times(table: Table, *fields: str) -> pd.DataFrame:
    """From the first of `fields` that a document has. All are in UTC unless they say otherwise."""
    times = as_utc(parse_times(table, table.column(fields[0])))
    for field in fields[1:]:
        times = times.fillna(as_utc(parse_times(table, table.column(field)[times["utc_s"].isna()])))

    stamps = table.column("datestring")
    written = parse_times(table, stamps[stamps.str.contains(r"^\d{4}-.*[T ].*[+-]\d\d:?\d\d$")])
    offset_s = (written["clock_s"] - written["utc_s"]).reindex(times.index)
    stated = to_numbers(table.column("utcoffset"))
    # It is meant to be in minutes, but some uploaders count milliseconds.
    offset_s = offset_s.fillna((stated * 60).mask(stated.abs() > MINUTES_PER_DAY, stated / 1000))
    # The server writes 0 where it was told nothing. Only an uploader with other offsets means it.
    uploader = table.column("device", "enteredby")
    is_meant = (offset_s.abs() > 0).groupby(uploader).transform("any")
    return times.assign(clock_s=times["clock_s"].fillna(times["utc_s"] + offset_s[is_meant]))
