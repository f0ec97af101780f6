"""Nightscout's entries. Its treatments and its profile have modules of their own."""

from collections.abc import Sequence

from glucoloop.data.readers.cells import glucose_mgdl, numbers, to_numbers
from glucoloop.data.readers.formats.nightscout_times import TREATMENT_FIELDS, document_times
from glucoloop.data.readers.formats.nightscout_treatments import enter_treatments
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.options import MGDL
from glucoloop.data.readers.table import Table

NAME = "Nightscout"
FIELDS = frozenset(
    {
        *("type", "sgv", "mbg", "date", "datestring", "systime", "utcoffset", "device", "isvalid"),
        *("eventtype", *TREATMENT_FIELDS, "enteredby", "insulin", "carbs", "duration", "notes"),
        *("absolute", "rate", "percent", "amount", "temp", "relative", "enteredinsulin"),
        *("splitnow", "splitext", "insulintype", "insulininjections", "glucose", "glucosetype"),
        "units",
    }
)
_LAST_STATUS_CODE = 12


def recognises(names: Sequence[str]) -> bool:
    has_entries = {"sgv", "mbg"} & set(names) and {"date", "datestring", "systime"} & set(names)
    has_treatments = "createdat" in names and {"eventtype", "insulin", "carbs"} & set(names)
    return bool(
        has_entries or has_treatments or "store" in names or {"startdate", "basal"} <= set(names)
    )


def enter(table: Table, logbook: Logbook) -> None:
    is_deleted = table.column("isvalid").str.lower() == "false"
    table.notes.count("skipped", is_deleted.sum(), "documents that are marked as deleted")
    table = table.where(~is_deleted)
    is_entry = (table.column("sgv") != "") | (table.column("mbg") != "")
    is_profile = table.column("startdate") != ""
    marks = table.column("eventtype") + table.column("insulin") + table.column("carbs")
    is_treatment = ~is_entry & ~is_profile & (marks != "")
    what = "documents that are no reading, treatment or profile"
    table.notes.count("skipped", (~is_entry & ~is_profile & ~is_treatment).sum(), what)
    if is_entry.any():
        _enter_entries(table.where(is_entry), logbook)
    if is_treatment.any():
        enter_treatments(table.where(is_treatment), logbook)


def _enter_entries(table: Table, logbook: Logbook) -> None:
    times = document_times(table, "date", "mills", "systime", "datestring")
    cells = table.column("sgv")[table.column("type").str.lower().isin(["sgv", ""])]
    what = "entries that are no sensor reading, such as calibrations"
    table.notes.count("skipped", (table.column("sgv") != "").sum() - (cells != "").sum(), what)
    # Codes are whole numbers; a file that holds mmol/L by mistake is refused as such below.
    values = to_numbers(cells)
    is_mmol = (values % 1 > 0).any() and values.max() < 40
    is_code = (values <= _LAST_STATUS_CODE) & (not is_mmol)
    table.notes.count("dropped", is_code.sum(), "sensor status codes (12 and under)")
    logbook.add(table, Kind.CGM, times, glucose_mgdl(table, cells[~is_code], MGDL))
    logbook.add(table, Kind.FINGERSTICK, times, numbers(table, table.column("mbg")))
