"""Percentiles of glucose by time of day, from counts that can be added up shard by shard."""

import numpy as np
import pandas as pd

from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_DAY, FloatArray, IntArray

PERCENTILES = (5, 25, 50, 75, 95)
SLOT_MIN = 15
_SLOTS = MINUTES_PER_DAY // SLOT_MIN
_LEVELS = 1001  # whole mg/dL; anything higher counts as the top one


def count_by_time_of_day(time: pd.Series, glucose_mgdl: pd.Series) -> IntArray:
    """How often each glucose was seen in each quarter of an hour."""
    is_known = glucose_mgdl.notna().to_numpy()
    minute = time.to_numpy()[is_known].astype("datetime64[m]").astype(np.int64) % MINUTES_PER_DAY
    return _counts(minute, glucose_mgdl.to_numpy()[is_known])


def count_whole_days(glucose_mgdl: FloatArray) -> IntArray:
    """The same for runs, one in each row, that have every step from a midnight on."""
    by_day = glucose_mgdl.reshape(len(glucose_mgdl), -1, STEPS_PER_DAY)
    return _counts(np.arange(0, MINUTES_PER_DAY, STEP_MIN), by_day)


def _counts(minute: IntArray, glucose_mgdl: FloatArray) -> IntArray:
    level = np.rint(glucose_mgdl).clip(0, _LEVELS - 1).astype(np.int64)
    level += minute // SLOT_MIN * _LEVELS
    return np.bincount(level.ravel(), minlength=_SLOTS * _LEVELS).reshape(_SLOTS, _LEVELS)


def daily_profile(counts: IntArray) -> pd.DataFrame:
    """The columns minute_of_day and p5_mgdl to p95_mgdl; NaN in a slot without readings."""
    cumulative = counts.cumsum(axis=1)
    totals = cumulative[:, -1:]
    columns = {
        f"p{pct}_mgdl": np.where(totals[:, 0], (100 * cumulative < pct * totals).sum(1), np.nan)
        for pct in PERCENTILES
    }
    return pd.DataFrame({"minute_of_day": np.arange(_SLOTS) * SLOT_MIN, **columns})
