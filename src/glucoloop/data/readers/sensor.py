"""Give each sensor reading a row of the grid, and tell the sensor's period."""

import numpy as np
import pandas as pd

from glucoloop.data.readers.notes import Notes
from glucoloop.data.units import STEP_MIN, BoolArray, FloatArray, IntArray
from glucoloop.errors import InputError

STEP_S = STEP_MIN * 60
_LONGEST_PERIOD_STEPS = 3
_SLOWEST_SENSOR_MIN = 20
_PERIOD_WINDOW = 25  # readings
_LARGEST_SHIFT_STEPS = 0.6
_STRANGERS_DIFFER_MGDL = 25  # two sensors on one person typically differ by 10 to 15
_FEWEST_TO_COMPARE = 12
_MOST_DOUBLED = 0.2  # of the rows; a clock that is set back doubles fewer
_CURE_FOR_PEOPLE = "name a table's column of people with --patient-column, or split the file"


def slot_readings(readings: pd.DataFrame, files: list[str], notes: Notes) -> pd.DataFrame:
    """The columns value and interval_min, indexed by slot: the count of steps since 1970."""
    devices = [each for _, each in readings.groupby(["file", "tag"])]
    for each in devices:
        _check_one_series(each, files[each["file"].iloc[0]], notes)
    devices = [each.assign(period=_periods(each["at_s"].to_numpy())) for each in devices]
    devices.sort(key=lambda each: (each["period"].median(), -len(each)))
    kept = devices[0]
    for device in devices[1:]:
        kept = pd.concat([kept, device[~_is_covered(device, kept, files)]])
        kept = kept.sort_values("at_s", kind="stable")
    notes.count("merged", len(readings) - len(kept), "sensor readings that another device has too")

    steps = kept["at_s"].to_numpy() / STEP_S
    slots = _slots(steps)
    kept = kept.assign(slot=slots, distance=np.abs(steps - slots).round(4))
    nearest = kept[kept["distance"] == kept.groupby("slot")["distance"].transform("min")]
    rows = nearest.groupby("slot").agg(value=("value", "mean"), period=("period", "min"))
    what = "sensor readings that share a 5-minute row with one nearer to its time"
    notes.count("merged", len(kept) - len(rows), what)
    return rows.assign(interval_min=rows["period"] * STEP_MIN)


def is_series(at_s: pd.Series) -> bool:
    """Whether readings come at a sensor's pace, or evenly at a slower one. Finger-sticks do not."""
    gaps_min = np.diff(np.unique(at_s.dropna())) / 60
    gaps_min = gaps_min[gaps_min >= 0.5]
    if not len(gaps_min) or np.mean(gaps_min <= _SLOWEST_SENSOR_MIN) >= 1 / 3:
        return True
    is_even = np.mean(np.abs(gaps_min - np.median(gaps_min)) <= 1) >= 0.8
    return bool(is_even and len(gaps_min) > 2 and np.median(gaps_min) <= 60)


def _check_one_series(readings: pd.DataFrame, file: str, notes: Notes) -> None:
    """Two people in one file would be averaged, or make a zigzag."""
    distinct = readings.drop_duplicates(["at_s", "value"])
    at_s, values = distinct["at_s"], distinct["value"]
    rows = values.groupby(np.floor(at_s / STEP_S + 0.5)).agg(["min", "max", "size"])
    spreads = (rows["max"] - rows["min"])[rows["size"] > 1]
    jumps = values.diff().abs()[at_s.diff() <= 2 * STEP_S]
    for differences, fewest in (
        (spreads, max(3, _MOST_DOUBLED * len(rows))),
        (jumps, max(_FEWEST_TO_COMPARE, _MOST_DOUBLED * len(values))),
    ):
        if len(differences) >= fewest and differences.median() > _STRANGERS_DIFFER_MGDL:
            raise InputError(
                f"{file} has two different readings at each time, {differences.median():.0f} mg/dL "
                f"apart, as two people would; {_CURE_FOR_PEOPLE}"
            )
    doubled = max((spreads > _STRANGERS_DIFFER_MGDL).sum(), at_s.duplicated().sum())
    if doubled >= min(_FEWEST_TO_COMPARE, max(3, _MOST_DOUBLED * len(rows))):
        what = "times with two different readings to be one person's; if they are not, "
        notes.count("assumed", doubled, what + _CURE_FOR_PEOPLE)


def _periods(at_s: FloatArray) -> FloatArray:
    """In steps: the usual spacing around each reading, so a change of sensor is followed."""
    distinct_s, positions = np.unique(at_s, return_inverse=True)
    spacing = pd.Series(np.diff(distinct_s, append=np.nan) / STEP_S)
    spacing = spacing.where(spacing > 0.1)  # the rest are one reading, sent twice
    usual = spacing.rolling(_PERIOD_WINDOW, center=True, min_periods=1).quantile(0.5, "lower")
    return np.asarray(usual.fillna(1).round().clip(1, _LONGEST_PERIOD_STEPS))[positions]


def _is_covered(device: pd.DataFrame, kept: pd.DataFrame, files: list[str]) -> BoolArray:
    """Whether a kept reading stands for the same minutes."""
    pairs = pd.merge_asof(device, kept, on="at_s", direction="nearest", suffixes=("", "_kept"))
    kept_s, at_s = kept["at_s"].to_numpy(), device["at_s"].to_numpy()
    reach_s = 0.6 * STEP_S * pairs[["period", "period_kept"]].max(axis="columns").to_numpy()
    first_near, end_near = kept_s.searchsorted([at_s - reach_s, at_s + reach_s])
    is_covered: BoolArray = end_near > first_near
    shared = pairs[is_covered]
    difference_mgdl = (shared["value"] - shared["value_kept"]).abs().median()
    if len(shared) >= _FEWEST_TO_COMPARE and difference_mgdl > _STRANGERS_DIFFER_MGDL:
        first, second = (files[shared[name].iloc[0]] for name in ("file_kept", "file"))
        who = f"two devices in {first}" if first == second else f"{first} and {second}"
        raise InputError(
            f"{who} differ by {difference_mgdl:.0f} mg/dL at the same times, as two "
            "people or two clocks would; import each on its own with --patient"
        )
    return is_covered


def _slots(steps: FloatArray) -> IntArray:
    """The nearest slot, unless jitter around the halfway point would break an even series."""
    slots = np.floor(steps + 0.5).astype(np.int64)
    is_even = np.abs(np.diff(steps, prepend=-np.inf) - 1) <= 0.25
    for i in np.flatnonzero(is_even & (np.abs(steps - slots) >= 1 - _LARGEST_SHIFT_STEPS - 1e-6)):
        if abs(steps[i] - slots[i - 1] - 1) <= _LARGEST_SHIFT_STEPS + 1e-6:
            slots[i] = slots[i - 1] + 1
    return slots
