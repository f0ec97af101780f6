"""Forecast errors against the CGM (Montaser 2021, section 2.7)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from glucoloop.data.answers import Forecast
from glucoloop.data.units import STEP_MIN, FloatArray, IntArray
from glucoloop.learning.windows import future_values
from glucoloop.predictors.error_grids import ZONES, clarke_zones, parkes_zones
from glucoloop.predictors.seasonal.periods import PARTITIONS, Periods

HORIZONS_MIN = (15, 30, 60, 120, 180, 240)
ALL = "all"


def error_scores(
    forecast: Forecast, cgm_mgdl: FloatArray, periods: Periods, horizons_min: Sequence[int]
) -> Iterator[dict[str, Any]]:
    """The scores of each partition, and of all forecasts, at each horizon.

    A forecast counts if there is a reading both when it is made and when it ends. It counts for a
    partition only if it ends before the next event.
    """
    rows = np.arange(len(cgm_mgdl))
    # Rows before the first event get the index -1, and so the entries appended here.
    period = np.searchsorted(periods.start, rows, side="right") - 1
    partition, end = np.append(periods.partition, -1)[period], np.append(periods.end, 0)[period]
    for horizon_min in horizons_min:
        steps = horizon_min // STEP_MIN
        actual_mgdl = future_values(cgm_mgdl, steps)
        errors_mgdl = forecast.forecast_mgdl[:, :steps] - actual_mgdl
        counts = ~np.isnan(errors_mgdl[:, -1] + cgm_mgdl)
        groups = {ALL: counts} | {
            name: counts & (partition == index) & (rows + steps < end)
            for index, name in enumerate(PARTITIONS)
        }
        for name, own in groups.items():
            if not own.any():
                continue
            scores = {"partition": name, "horizon_min": horizon_min, "forecasts": int(own.sum())}
            scores |= _errors(errors_mgdl[own], actual_mgdl[own], period[own])
            last_mgdl = actual_mgdl[own, -1]
            scores |= _zones(last_mgdl, forecast.forecast_mgdl[own, steps - 1])
            if forecast.lower_mgdl is not None and forecast.upper_mgdl is not None:
                lower, upper = forecast.lower_mgdl[own], forecast.upper_mgdl[own]
                is_inside = (lower[:, steps - 1] <= last_mgdl) & (last_mgdl <= upper[:, steps - 1])
                scores["interval_coverage_pct"] = 100 * is_inside.mean()
            yield scores


def _errors(errors_mgdl: FloatArray, actual_mgdl: FloatArray, period: IntArray) -> dict[str, Any]:
    squares, errors_pct = errors_mgdl**2, 100 * np.abs(errors_mgdl / actual_mgdl)
    _, group, sizes = np.unique(period, return_inverse=True, return_counts=True)
    return {
        "rmse_last_mgdl": np.sqrt(squares[:, -1].mean()),
        "rmse_last_by_period_mgdl": np.sqrt(np.bincount(group, squares[:, -1]) / sizes).mean(),
        "rmse_traj_mgdl": np.sqrt(np.nanmean(squares, axis=1)).mean(),
        "mae_last_mgdl": np.abs(errors_mgdl[:, -1]).mean(),
        "mape_last_pct": errors_pct[:, -1].mean(),
        "mape_traj_pct": np.nanmean(errors_pct, axis=1).mean(),
    }


def _zones(actual_mgdl: FloatArray, forecast_mgdl: FloatArray) -> dict[str, Any]:
    shares = {}
    for grid, zones_of in (("clarke", clarke_zones), ("parkes", parkes_zones)):
        counts = np.bincount(zones_of(actual_mgdl, forecast_mgdl), minlength=len(ZONES))
        for zone, count in zip(ZONES, counts, strict=True):
            shares[f"{grid}_{zone}_pct"] = 100 * count / len(actual_mgdl)
    return shares
