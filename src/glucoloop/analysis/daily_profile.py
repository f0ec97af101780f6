"""Percentiles of glucose by time of day, from counts that can be added up shard by shard."""

import numpy as np
import pandas as pd

from glucoloop.data.units import MINUTES_PER_DAY, IntArray

PERCENTILES = (5, 25, 50, 75, 95)
SLOT_MIN = 15
_SLOTS = MINUTES_PER_DAY // SLOT_MIN
_LEVELS = 1001  # whole mg/dL; anything higher counts as the top one


def count_by_time_of_day(time: pd.Series, glucose_mgdl: pd.Series) -> IntArray:
    """How often each glucose was seen in each quarter of an hour."""
    is_known = glucose_mgdl.notna().to_numpy()
    minute = time.to_numpy()[is_known].astype("datetime64[m]").astype(np.int64) % MINUTES_PER_DAY
    level = np.rint(glucose_mgdl.to_numpy()[is_known]).clip(0, _LEVELS - 1).astype(np.int64)
    counts = np.bincount(minute // SLOT_MIN * _LEVELS + level, minlength=_SLOTS * _LEVELS)
    return counts.reshape(_SLOTS, _LEVELS)


def daily_profile(counts: IntArray) -> pd.DataFrame:
    """The columns minute_of_day and p5_mgdl to p95_mgdl; NaN in a slot without readings."""
    cumulative = counts.cumsum(axis=1)
    totals = cumulative[:, -1:]
    columns = {
        f"p{pct}_mgdl": np.where(totals[:, 0], (100 * cumulative < pct * totals).sum(1), np.nan)
        for pct in PERCENTILES
    }
    return pd.DataFrame({"minute_of_day": np.arange(_SLOTS) * SLOT_MIN, **columns})
