"""Glycaemic metrics of a record. docs/metrics.md defines each."""

import logging
import math
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.analysis.episodes import count_reaching, find_episodes
from glucoloop.analysis.risk import signed_risk
from glucoloop.data import glucose_levels as levels
from glucoloop.data.cleaning.lows import smoothing_warning
from glucoloop.data.daily import per_day
from glucoloop.data.loading import Data, load_record
from glucoloop.data.record import run_keys
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.errors import require_known

_LOWS = (levels.VERY_LOW_MGDL, levels.LOW_MGDL)
_HIGHS = (levels.VERY_HIGH_MGDL, levels.HIGH_MGDL)

logger = logging.getLogger(__name__)


def metrics(record: Data, glucose: str = "cgm_mgdl") -> pd.DataFrame:
    """A row for each patient (and arm and replicate) of `record`, from its column `glucose`."""
    record = load_record(record)
    require_known("column", ("patient", "time", glucose), list(map(str, record.columns)))
    if glucose == "cgm_mgdl" and (warning := smoothing_warning(record)):
        logger.warning("%s", warning)
    keys = run_keys(record)
    used = ["time", "utc_offset_min", "cgm_interval_min", "basal_u", "bolus_u", "true_rescue_g"]
    columns = {name: record[name].to_numpy() for name in (glucose, *used) if name in record}
    runs = record.groupby(keys, sort=False, dropna=False).indices
    names = record[keys].iloc[[rows[0] for rows in runs.values()]].reset_index(drop=True)
    values = [
        _of_one_run({name: column[rows] for name, column in columns.items()}, glucose)
        for rows in runs.values()
    ]
    table = pd.concat([names, pd.DataFrame(values)], axis="columns")
    return table.iloc[np.argsort([rows[0] for rows in runs.values()])].reset_index(drop=True)


def _of_one_run(columns: dict[str, Any], glucose: str) -> dict[str, float]:
    unknown = np.full(len(columns["time"]), np.nan)
    time_min = (columns["time"] - columns["time"][0]) / np.timedelta64(1, "m")
    offset_min = columns.get("utc_offset_min", unknown).astype(np.float64)
    if not np.isnan(offset_min).all():
        time_min -= pd.Series(offset_min).ffill().bfill().to_numpy()
    glucose_mgdl = columns[glucose].astype(np.float64)
    read = np.flatnonzero(~np.isnan(glucose_mgdl))
    read = read[np.argsort(time_min[read], kind="stable")]
    interval_min = columns.get("cgm_interval_min", unknown) if glucose == "cgm_mgdl" else unknown
    interval_min = _known_intervals(interval_min[read].astype(np.float64), time_min[read])

    is_simulated = not pd.isna(columns.get("true_rescue_g", unknown)).all()
    basal_u, bolus_u, rescue_g = (
        (_mean_per_day if is_simulated else per_day)(_floats(columns.get(name, unknown)))
        for name in ("basal_u", "bolus_u", "true_rescue_g")
    )
    values = {"readings": len(read), "glucose_days": interval_min.sum() / MINUTES_PER_DAY}
    if len(read):
        ranged_mgdl = _onto_borders(glucose_mgdl[read])
        values |= _distribution(glucose_mgdl[read], ranged_mgdl, interval_min)
        values |= _episodes(time_min[read], ranged_mgdl, interval_min)
    return values | {
        "basal_u_per_day": basal_u,
        "bolus_u_per_day": bolus_u,
        "insulin_u_per_day": basal_u + bolus_u,
        "rescue_g_per_day": rescue_g,
    }


def of_simulated_run(
    glucose_mgdl: FloatArray, basal_u: FloatArray, bolus_u: FloatArray, rescue_g: FloatArray
) -> dict[str, float]:
    """A row of `metrics`, less `readings`, from a value for every step."""
    interval_min = np.full(len(glucose_mgdl), float(STEP_MIN))
    basal, bolus, rescue = (float(e.mean()) * STEPS_PER_DAY for e in (basal_u, bolus_u, rescue_g))
    return {
        "glucose_days": len(glucose_mgdl) / STEPS_PER_DAY,
        **_distribution(glucose_mgdl, glucose_mgdl, interval_min),
        **_episodes(np.arange(len(glucose_mgdl)) * interval_min, glucose_mgdl, interval_min),
        "basal_u_per_day": basal,
        "bolus_u_per_day": bolus,
        "insulin_u_per_day": basal + bolus,
        "rescue_g_per_day": rescue,
    }


def uncapped_risk_index(very_low: Any, low: Any, high: Any, very_high: Any) -> Any:
    """From the percentages of time beyond each level."""
    return 3 * very_low + 2.4 * (low - very_low) + 1.6 * very_high + 0.8 * (high - very_high)


def management_indicator_pct(mean_mgdl: Any) -> Any:
    return 3.31 + 0.02392 * mean_mgdl


def _known_intervals(interval_min: FloatArray, time_min: FloatArray) -> FloatArray:
    """Where the sensor's period is not given, the usual spacing of the readings stands in."""
    is_unknown = np.isnan(interval_min)
    if not is_unknown.any():
        return interval_min
    spacing_min = np.diff(time_min)
    spacing_min = spacing_min[spacing_min > 0]
    usual_min = max(round(np.median(spacing_min)), 1) if len(spacing_min) else STEP_MIN
    return np.where(is_unknown, usual_min, interval_min)


def _floats(values: Any) -> FloatArray:
    return np.asarray(np.where(pd.isna(values), np.nan, values), dtype=np.float64)


def _mean_per_day(amounts: FloatArray) -> float:
    known = amounts[~np.isnan(amounts)]
    return float(known.mean()) * STEPS_PER_DAY if len(known) else math.nan


def _onto_borders(glucose_mgdl: FloatArray) -> FloatArray:
    """A reading of exactly 10.0 mmol/L is in range, although that is 180.16 mg/dL."""
    for border_mgdl, border_mmol in levels.HIGH_BORDERS_MMOL.items():
        is_on_border = np.abs(glucose_mgdl - border_mmol * levels.MGDL_PER_MMOL) < 1e-10
        glucose_mgdl = np.where(is_on_border, border_mgdl, glucose_mgdl)
    return glucose_mgdl


def _distribution(
    glucose_mgdl: FloatArray, ranged_mgdl: FloatArray, interval_min: FloatArray
) -> dict[str, float]:
    """`ranged_mgdl` is the glucose as it is held against the borders of the ranges."""
    total_min, count = interval_min.sum(), len(glucose_mgdl)

    is_even = interval_min.min() == interval_min.max() == STEP_MIN

    def mean(values: Any) -> float:
        if is_even and values.dtype == np.bool_:  # the same sum, sooner
            return float(np.count_nonzero(values) * STEP_MIN / total_min)
        return float((values * interval_min).sum() / total_min)

    def pct_within(low_mgdl: float, high_mgdl: float) -> float:
        return 100 * mean((ranged_mgdl >= low_mgdl) & (ranged_mgdl <= high_mgdl))

    mean_mgdl = mean(glucose_mgdl)
    variance = mean((glucose_mgdl - mean_mgdl) ** 2) * count / (count - 1) if count > 1 else np.nan
    very_low, low = (100 * mean(ranged_mgdl < each) for each in _LOWS)
    very_high, high = (100 * mean(ranged_mgdl > each) for each in _HIGHS)
    gri = uncapped_risk_index(very_low, low, high, very_high)
    risk = signed_risk(glucose_mgdl)
    lowest, lower_tail, upper_tail, highest = np.percentile(glucose_mgdl, [0, 2.5, 97.5, 100])
    return {
        "mean_mgdl": mean_mgdl,
        "sd_mgdl": math.sqrt(variance),
        "cv_pct": 100 * math.sqrt(variance) / mean_mgdl if mean_mgdl else math.nan,
        "gmi_pct": management_indicator_pct(mean_mgdl),
        "tir_pct": pct_within(levels.LOW_MGDL, levels.HIGH_MGDL),
        "tight_range_pct": pct_within(levels.LOW_MGDL, levels.TIGHT_HIGH_MGDL),
        "below_70_pct": low,
        "below_54_pct": very_low,
        "above_180_pct": high,
        "above_250_pct": very_high,
        "gri": min(gri, 100.0),
        "lbgi": mean(np.maximum(-risk, 0)),
        "hbgi": mean(np.maximum(risk, 0)),
        "min_mgdl": lowest,
        "percentile_2_5_mgdl": lower_tail,
        "percentile_97_5_mgdl": upper_tail,
        "max_mgdl": highest,
    }


def _episodes(
    time_min: FloatArray, glucose_mgdl: FloatArray, interval_min: FloatArray
) -> dict[str, float]:
    days = interval_min.sum() / MINUTES_PER_DAY
    values = {}
    for side, is_beyond, thresholds in (("hypo", np.less, _LOWS), ("hyper", np.greater, _HIGHS)):
        severe, episodes = (
            find_episodes(time_min, is_beyond(glucose_mgdl, threshold), interval_min)
            for threshold in thresholds
        )
        total_min = sum(each.end_min - each.start_min for each in episodes)
        values[f"{side}_episodes_per_day"] = len(episodes) / days
        values[f"{side}_level2_episodes_per_day"] = count_reaching(episodes, severe) / days
        values[f"{side}_episode_mean_min"] = total_min / len(episodes) if episodes else math.nan
    return values
