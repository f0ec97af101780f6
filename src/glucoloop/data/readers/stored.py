"""Data that is a record already: our own CSV, and several records to be joined."""

from collections.abc import Sequence

import pandas as pd

from glucoloop.data.readers.cells import is_blank, numbers, to_numbers
from glucoloop.data.readers.logbook import Kind
from glucoloop.data.readers.notes import Note, Notes
from glucoloop.data.readers.table import Table, fold
from glucoloop.data.readers.times import parse_times
from glucoloop.data.record import COLUMNS, TRUE_COLUMNS, as_record, event_codes, run_keys
from glucoloop.data.spreadsheet import unguard_text
from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR
from glucoloop.errors import InputError

_TYPES = COLUMNS | TRUE_COLUMNS | {"arm": "str", "watch_activity": "str", "watch_intensity": "str"}
_RUN_KEYS = ("arm", "patient", "replicate")
_SPELLINGS = {fold(name): name for name in (*_TYPES, *_RUN_KEYS, *(kind.column for kind in Kind))}
_TRUE = ("true", "wahr", "vrai", "verdadero", "vero", "waar", "yes")
_FALSE = ("false", "falsch", "faux", "falso", "onwaar", "no")
_SCREENED = (Kind.CGM, Kind.BASAL, Kind.BOLUS, Kind.CARBS)


def recognises(names: Sequence[str]) -> bool:
    return {"patient", "time", "cgmmgdl", "cgmintervalmin"} <= set(names)


def from_table(table: Table) -> pd.DataFrame:
    named = {_SPELLINGS.get(fold(each), each): table.at(i) for i, each in enumerate(table.headings)}
    named.pop("", None)
    clock_s = parse_times(table, named.pop("time"))["clock_s"]
    if (clock_s % (STEP_MIN * 60) > 0).any() and (clock_s.diff() % (STEP_MIN * 60) > 0).any():
        raise table.error("its times are off the 5-minute grid; remove cgm_interval_min to regrid")
    columns = {name: _typed(table, name, cells) for name, cells in named.items()}
    record = unguard_text(pd.DataFrame(columns)).assign(time=pd.to_datetime(clock_s, unit="s"))
    is_placed = record["time"].notna() & record["patient"].notna()
    table.notes.count("read", len(record), "rows of a record")
    table.notes.count("dropped", (~is_placed).sum(), "rows without a patient or a local time")
    record = as_record(record[is_placed])
    event_codes(record["event"])
    for kind in _SCREENED:
        values = record[kind.column] * (STEPS_PER_HOUR if kind is Kind.BASAL else 1)
        is_wild = (values < kind.lowest) | (values > kind.highest)
        what = f"{kind.plural} outside {kind.lowest:g} to {kind.highest:g} {kind.unit}"
        table.notes.count("dropped", is_wild.sum(), what)
        record[kind.column] = record[kind.column].mask(is_wild)
    return _in_order(record, table.notes)


def join(records: list[pd.DataFrame], written: list[Note]) -> pd.DataFrame:
    if len(records) == 1:
        return records[0]
    return _in_order(as_record(pd.concat(records, ignore_index=True)), Notes("the files", written))


def _typed(table: Table, name: str, cells: pd.Series) -> pd.Series:
    kind, lower = _TYPES.get(name), cells.str.lower()
    if kind == "bool" or (kind is None and lower.isin(_TRUE + _FALSE).all()):
        return lower.isin((*_TRUE, "1"))
    if kind == "float64":
        return numbers(table, cells)
    if kind is None and ((values := to_numbers(cells)).notna() | is_blank(cells)).all():
        return values.astype("int64") if cells.str.fullmatch(r"-?\d{1,15}").all() else values
    return lower.mask(is_blank(cells)) if name.endswith("event") else cells.mask(cells == "")


def _in_order(record: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Each run's rows together and in order of occurrence, and none of them twice."""
    runs = record.groupby(run_keys(record), sort=False, dropna=False).ngroup()
    offset_min = record["utc_offset_min"].groupby(runs).ffill().groupby(runs).bfill().fillna(0)
    moments = record["time"] - pd.to_timedelta(offset_min, "min")
    places = pd.DataFrame({"run": runs, "moment": moments})
    if places.duplicated().any():
        is_copy = record.duplicated()
        notes.count("merged", is_copy.sum(), "rows that repeat another")
        places = places[~is_copy]
    if len(clashes := places.index[places.duplicated()]):
        patient, time = record.loc[clashes[0], ["patient", "time"]]
        raise InputError(
            f"{notes.source}: {patient} has two different rows at {time}; read one record at a "
            "time, or import each person with a --patient name of their own"
        )
    return record.loc[places.sort_values(["run", "moment"]).index].reset_index(drop=True)
