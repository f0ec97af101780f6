"""The record: one table for simulated and real data, a row per patient per 5 minutes."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import ArrayLike

from glucoloop.data.signals import Event
from glucoloop.data.tables import to_arrow, write_table
from glucoloop.errors import InputError

FORMAT_VERSION = 1
_VERSION_KEY = b"glucoloop.record_format"

# Column names and their pandas types; docs/record.md gives their meanings.
COLUMNS = {
    "patient": "str",
    "time": "datetime64[us]",
    "utc_offset_min": "float64",
    "cgm_mgdl": "float64",
    "cgm_interval_min": "float64",
    "basal_u": "float64",
    "bolus_u": "float64",
    "carbs_g": "float64",
    "heart_rate_bpm": "float64",
    "steps": "float64",
    "exercise_min": "float64",
    "event": "str",
    "exclude_from_training": "bool",
}
# Simulation only. Labels and outcomes, never a model's input.
TRUE_COLUMNS = {
    "true_glucose_mgdl": "float64",
    "true_carbs_g": "float64",
    "true_rescue_g": "float64",
    "true_exercise_intensity": "float64",
    "true_missed_bolus": "bool",
    "true_event": "str",
    # The rest come only with the scenarios that can set them.
    "true_bolus_delay_min": "float64",
    "true_sensitivity": "float64",
    "true_sick": "bool",
    "true_unreported_exercise": "bool",
    "true_activity": "str",
    "true_off_wrist": "bool",
    "true_insulin_u": "float64",
    "true_cgm_dropout": "bool",
    "true_cgm_warm_up": "bool",
    "true_compression_low": "bool",
    "true_cgm_spike": "bool",
    "true_cgm_drift": "bool",
    "true_occlusion": "bool",
    "true_set_failure": "bool",
    "true_routine_break": "str",
}

_EVENT_NAMES = [None if event is Event.NONE else event.name.lower() for event in Event]


def event_names(codes: ArrayLike) -> Any:
    """The `event` column for an array of Event codes."""
    return pd.array(_EVENT_NAMES, dtype="str").take(np.asarray(codes, dtype=np.intp))


def event_codes(names: pd.Series) -> np.ndarray:
    """The Event codes of an `event` column."""
    codes = pd.Index(_EVENT_NAMES[1:]).get_indexer(pd.Index(names, dtype="str")) + 1
    if len(unknown := names[(codes == 0) & names.notna().to_numpy()]):
        allowed = ", ".join(filter(None, _EVENT_NAMES))
        raise InputError(f"unknown event {unknown.iloc[0]!r}; use one of {allowed}")
    return codes


def as_record(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with the record's columns first and rightly typed, the missing ones unknown."""
    for name in ("patient", "time"):
        if name not in table:
            raise InputError(f"a record needs the column {name!r}")
    missing: dict[str, Any] = {
        name: False if dtype == "bool" else np.nan
        for name, dtype in COLUMNS.items()
        if name not in table
    }
    table = table.assign(**missing)
    types = {name: dtype for name, dtype in (COLUMNS | TRUE_COLUMNS).items() if name in table}
    # Casting an unknown to bool would make it true.
    flags = {name: table[name].eq(True).fillna(False) for name in types if types[name] == "bool"}
    others = [name for name in table if name not in types]
    return table.assign(**flags).astype(types)[[*types, *others]]


def run_keys(record: pd.DataFrame) -> list[str]:
    """The columns that tell the runs of `record` apart."""
    keys = [key for key in ("arm", "patient", "replicate") if key in record]
    # A controller's diagnostic may be called "scenario" too, and then it splits no run.
    has_several = {"arm", "scenario"} <= {*record} and record.duplicated([*keys, "time"]).any()
    return ["scenario", *keys] if has_several else keys


def write_record(record: pd.DataFrame, path: Path) -> None:
    """Write Parquet, or CSV if `path` ends in .csv. The file appears whole or not at all."""
    write_table([record], path, "record", FORMAT_VERSION)


def record_to_arrow(record: pd.DataFrame) -> pa.Table:
    """The record as an Arrow table that carries the format version."""
    return to_arrow(record, "record", FORMAT_VERSION)


def read_record(path: Path) -> pd.DataFrame:
    """Read a record from a Parquet file or a folder of them."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    try:
        table = pq.read_table(path)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged or is no Parquet file ({error})") from error
    version = int((table.schema.metadata or {}).get(_VERSION_KEY, FORMAT_VERSION))
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has record format {version}; upgrade glucoloop to read it")
    try:
        return as_record(table.to_pandas())
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is no record ({error}); save it as CSV to import it") from error
