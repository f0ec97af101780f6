"""Smoothing lifts the bottom of a dip, and its causal form overshoots a fall."""

import pandas as pd

from glucoloop.data.glucose_levels import LOW_MGDL, VERY_LOW_MGDL


def low_counts(cleaned: pd.DataFrame) -> dict[float, tuple[int, int]]:
    """For each limit in mg/dL, the readings under it before and after cleaning."""
    raw_mgdl = cleaned["cgm_raw_mgdl"]
    cleaned_mgdl = cleaned["cgm_mgdl"][raw_mgdl.notna().to_numpy()]  # a filled gap is no reading
    return {
        limit: (int((raw_mgdl < limit).sum()), int((cleaned_mgdl < limit).sum()))
        for limit in (VERY_LOW_MGDL, LOW_MGDL)
    }


def smoothing_warning(record: pd.DataFrame) -> str | None:
    """None unless `record` was smoothed and has lows."""
    if not {"cgm_raw_mgdl", "cgm_change"} <= set(record):
        return None
    counts = low_counts(record)
    if not (record["cgm_change"].eq("smoothed").any() and any(counts[LOW_MGDL])):
        return None
    changes = " and ".join(
        f"those under {limit:g} mg/dL from {before:,} to {after:,}"
        for limit, (before, after) in counts.items()
    )
    return (
        "Smoothing erases some lows and invents others. Of this record's readings, cleaning took "
        f"{changes}. "
        "Measure lows on the record as it was imported, or clean it without smoothing."
    )
