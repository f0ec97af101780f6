"""One patient's record as a model meets it: a row for every step, and none of the truth."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.loading import Data as Data
from glucoloop.data.loading import load_record as load_record
from glucoloop.data.record import as_record, event_codes
from glucoloop.data.signals import OBSERVED_SIGNALS, Observation
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray, IntArray
from glucoloop.errors import InputError, require_known

# An Observation's signals and its `minute_of_day`. The entries are patients, or steps of a record.
Signals = dict[str, FloatArray]
# The same as one array, for compiled code, and with the day of the week.
TABLE_ROWS = (*OBSERVED_SIGNALS, "minute_of_day", "weekday")

MAX_STEPS = 20 * 365 * STEPS_PER_DAY
# No model looks back further, so no more blank rows than this follow a reading.
_LONGEST_BREAK_STEPS = 2 * STEPS_PER_DAY
_LONGEST_WORN_GAP_STEPS = STEPS_PER_DAY // 2
_CLOCK_CHANGE_MIN = 60
_MOST_MMOL = 35
_ANNOUNCED = ("carbs_g", "exercise_min")


def by_patient(
    record: pd.DataFrame, patients: Sequence[str] | None = None
) -> dict[str, pd.DataFrame]:
    """The history of everyone in `record`, or of `patients`."""
    tables = {str(name): rows for name, rows in _typed(record).groupby("patient", sort=False)}
    if not tables:
        raise InputError("the record has no rows that name a patient")
    names = [patients] if isinstance(patients, str) else patients or list(tables)
    require_known("patient", names, tables)
    return {name: history(tables[name]) for name in names}


def history(record: Data) -> pd.DataFrame:
    """One patient's rows in order, with blank rows where some are missing and no true_ column."""
    record = _typed(load_record(record))
    names = record["patient"].unique()
    if len(names) != 1:
        raise InputError(f"expected the record of one patient, and got {len(names)} patients")
    record = record[[name for name in record if not str(name).startswith("true_")]]
    cgm_mgdl = record["cgm_mgdl"].where(record["cgm_mgdl"].between(0, np.inf, "neither"))
    if cgm_mgdl.max() < _MOST_MMOL:
        raise InputError(f"the cgm_mgdl of {names[0]} looks like mmol/L; multiply it by 18")
    record = record.assign(cgm_mgdl=cgm_mgdl)
    record, steps = _in_order(record, names[0])
    positions = np.arange(len(record))
    unread = positions - np.maximum.accumulate(positions * record["cgm_mgdl"].notna().to_numpy())
    rows = np.append(0, np.cumsum(np.clip(_LONGEST_BREAK_STEPS - unread[:-1], 1, steps)))
    if rows[-1] >= MAX_STEPS:
        raise InputError(f"{names[0]} has more than 20 years of rows; use a part of the record")
    record = record.set_axis(rows)
    if len(record) == rows[-1] + 1:
        return record
    every_row = np.arange(rows[-1] + 1)
    before = np.searchsorted(rows, every_row, side="right") - 1
    elapsed = (every_row - rows[before]) * np.timedelta64(STEP_MIN, "m")
    return as_record(
        record.reindex(every_row).assign(
            patient=names[0],
            time=record["time"].to_numpy()[before] + elapsed,
            utc_offset_min=record["utc_offset_min"].to_numpy()[before],
        )
    )


def rows_before_share(history: pd.DataFrame, hold_back: float) -> int:
    """How many rows precede the last share `hold_back` of the time that a sensor was worn.

    A watch or a pump may go on for months after the last reading.
    """
    is_blank = history["cgm_mgdl"].isna()
    gap_steps = is_blank.groupby((~is_blank).cumsum()).transform("sum")
    is_worn = ~is_blank | (gap_steps <= _LONGEST_WORN_GAP_STEPS) | bool(is_blank.all())
    worn = np.flatnonzero(is_worn)
    kept = max(1, round(len(worn) * (1 - hold_back)))
    return int(worn[kept]) if kept < len(worn) else len(history)


def for_training(history: pd.DataFrame) -> pd.DataFrame:
    """`history` without the readings of the rows that no model is fitted on."""
    return history.assign(cgm_mgdl=history["cgm_mgdl"].mask(history["exclude_from_training"]))


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    try:
        return as_record(table)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the table is no record ({error}); see glucoloop.read") from error


def _in_order(record: pd.DataFrame, patient: str) -> tuple[pd.DataFrame, IntArray]:
    """The rows as they occurred, and the number of steps from each to the next."""
    if record["time"].isna().any():
        raise InputError(f"a row of {patient} has no time; remove it")
    offset_min = record["utc_offset_min"].ffill().bfill().fillna(0).to_numpy()
    minutes = (record["time"] - record["time"].min()).dt.total_seconds().to_numpy() / 60
    minutes = minutes - offset_min
    elapsed_min = np.diff(minutes)
    # Where the offset is unknown, the hour that a clock change repeats is told by the rows' order.
    is_set_back = elapsed_min == STEP_MIN - _CLOCK_CHANGE_MIN
    if (elapsed_min[~is_set_back] > 0).all():
        elapsed_min[is_set_back] = STEP_MIN
    else:
        order = np.argsort(minutes, kind="stable")
        record, elapsed_min = record.iloc[order], np.diff(minutes[order])
    if (is_wrong := (elapsed_min == 0) | (elapsed_min % STEP_MIN != 0)).any():
        row = int(is_wrong.argmax())
        when = f"{record['time'].iloc[row + 1]:%Y-%m-%d %H:%M}"
        if elapsed_min[row] == 0:
            raise InputError(
                f"{patient} has several rows at {when}; keep one arm and one replicate, "
                "or give each run a patient name of its own"
            )
        raise InputError(
            f"the row of {patient} at {when} is off the 5-minute grid; "
            "make a record with 'glucoloop import'"
        )
    return record, (elapsed_min // STEP_MIN).astype(np.int64)


def signals_of_history(history: pd.DataFrame) -> Signals:
    """What would have been observed at each row: insulin and steps are those of the row before."""
    columns = {name: history[name] for name in ("cgm_mgdl", "heart_rate_bpm", *_ANNOUNCED)}
    columns |= {f"last_{name}": history[name].shift() for name in ("basal_u", "bolus_u", "steps")}
    columns["minute_of_day"] = history["time"].dt.hour * 60 + history["time"].dt.minute
    signals = {name: each.to_numpy(np.float64, copy=True) for name, each in columns.items()}
    for values in signals.values():
        values[np.isinf(values)] = np.nan
    return signals | {"event": event_codes(history["event"]).astype(np.float64)}


def table_of_history(history: pd.DataFrame) -> FloatArray:
    """A row for each of TABLE_ROWS, and a column for each step."""
    signals = signals_of_history(history)
    signals["weekday"] = history["time"].dt.day_of_week.to_numpy(np.float64)
    return np.array([signals[name] for name in TABLE_ROWS])


def table_of_batch(observation: Observation, patients: int) -> FloatArray:
    """A row for each of TABLE_ROWS, and a column for each patient."""
    table = np.empty((len(TABLE_ROWS), patients))
    for row, name in enumerate(OBSERVED_SIGNALS):
        values = np.asarray(getattr(observation, name))
        if values.shape != (patients,):
            raise InputError(f"{name} has the shape {values.shape} in a batch of {patients}")
        table[row] = values
    table[-2], table[-1] = observation.minute_of_day, observation.time.weekday()
    return table


def signals_of_batch(observation: Observation, patients: int) -> Signals:
    return dict(zip(TABLE_ROWS[:-1], table_of_batch(observation, patients), strict=False))


def observations(history: pd.DataFrame) -> Iterator[Observation]:
    """Replay a history, as batches of one patient."""
    signals: Any = signals_of_history(history)
    for row, time in enumerate(history["time"].to_numpy().tolist()):
        yield Observation(
            time=time, **{name: signals[name][row : row + 1] for name in OBSERVED_SIGNALS}
        )
