"""Tell apart the two passes through the hour that a clock repeats in autumn."""

import numpy as np
import pandas as pd

from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.times import HOUR_S
from glucoloop.data.units import BoolArray, FloatArray

_LEAST_STEP_BACK_S = 1200
_SLOT_S = 300
_MOST_SLOTS = 13


def is_second_pass(entries: pd.DataFrame, is_within: BoolArray, *, is_smooth: bool) -> BoolArray:
    """For each entry `is_within` the hour: by their order if that shows it, else by smoothness."""
    within = entries[is_within].reset_index(drop=True)
    distinct = within.drop_duplicates(["clock_s", "value"]).sort_values(["file", "order"])
    for ordered in (distinct, distinct[::-1]):
        steps_s = ordered["clock_s"].diff()
        if (steps_s < 0).sum() == 1 and steps_s.min() < -_LEAST_STEP_BACK_S:
            is_late = (steps_s < 0).cummax()
            # Two entries alone fit either direction, so the rest of the file decides.
            if len(ordered) > 2 or (ordered is distinct) == _runs_forwards(entries):
                break
    else:
        if not is_smooth:
            return np.zeros(len(within), dtype=bool)
        ordered = distinct.sort_values(["clock_s", "value"])
        is_late = pd.Series(_smoothest_split(ordered, entries[~is_within]), index=ordered.index)
    passes = ordered[["clock_s", "value"]].assign(is_late=is_late)
    return within.merge(passes, how="left", on=["clock_s", "value"])["is_late"].to_numpy(bool)


def drop_repeated_hours(readings: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Without a zone the record has no room for a second pass, and a blend would be a zigzag."""
    distinct = readings.drop_duplicates(["clock_s", "value"])
    is_dropped = np.zeros(len(readings), dtype=bool)
    for file, of_file in distinct.groupby("file"):
        counts = (of_file["clock_s"] // HOUR_S).value_counts()
        hours = counts.index.to_numpy()
        around = np.maximum(*(counts.reindex(hours + i, fill_value=0).to_numpy() for i in (-1, 1)))
        starts = pd.DatetimeIndex((hours * HOUR_S).astype(np.int64).astype("datetime64[s]"))
        # Clocks go back in the small hours of a Sunday, in the north's or the south's autumn.
        is_season = (
            starts.month.isin([3, 4, 10, 11]) & (starts.day_of_week == 6) & (starts.hour < 4)
        )
        usual = np.maximum(around, counts.quantile(0.75))
        is_doubled = is_season & (counts.to_numpy() >= 1.5 * usual) & (around >= 3)
        for hour, start in zip(hours[is_doubled], starts[is_doubled], strict=True):
            is_within = (
                (readings["clock_s"] // HOUR_S == hour) & (readings["file"] == file)
            ).to_numpy()
            is_dropped[is_within] = is_late = is_second_pass(readings, is_within, is_smooth=True)
            what = (
                f"sensor readings of the second pass through {start:%Y-%m-%d %H:%M}, where the "
                "clock seems to go back; pass --time-zone to keep them"
            )
            notes.count("dropped", is_late.sum(), what)
    return readings[~is_dropped]


def _runs_forwards(entries: pd.DataFrame) -> bool:
    return not entries["clock_s"].diff().median() < 0


def _smoothest_split(within: pd.DataFrame, outside: pd.DataFrame) -> BoolArray:
    """Try each way of dealing every slot's readings to the passes; take the least jumpy curve."""
    clock_s, values = within["clock_s"].to_numpy(), within["value"].to_numpy()
    slots = pd.factorize(((clock_s - clock_s[0] + _SLOT_S / 10) // _SLOT_S).clip(0, _MOST_SLOTS))[0]
    is_odd = pd.Series(slots).groupby(slots).cumcount().to_numpy() % 2
    ways = (np.arange(2 ** (slots.max() + 1))[:, None] >> slots & 1) != is_odd
    before = outside[outside["clock_s"] < clock_s[0]].nlargest(1, "clock_s")
    after = outside[outside["clock_s"] > clock_s[-1]].nsmallest(1, "clock_s")

    def framed(inner: FloatArray, name: str, shift: float) -> FloatArray:
        ends = (np.tile(each[name].to_numpy(), (len(ways), 1)) for each in (before, after))
        return np.hstack([next(ends), inner, next(ends) + shift])

    true_s = clock_s + HOUR_S * ways
    order = np.argsort(true_s, axis=1, kind="stable")
    path_s = framed(np.take_along_axis(true_s, order, axis=1), "clock_s", HOUR_S)
    jumps = np.diff(framed(values[order], "value", 0))
    roughness = ((jumps**2 + 1) / np.diff(path_s).clip(1)).sum(axis=1)
    best: BoolArray = ways[roughness.argmin()]
    return best
