"""Forecast errors against the CGM (Montaser 2021, section 2.7)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from glucoloop.data.answers import Forecast
from glucoloop.data.units import STEP_MIN, FloatArray, IntArray
from glucoloop.learning.windows import future_values
from glucoloop.predictors.seasonal.periods import PARTITIONS, Periods

HORIZONS_MIN = (15, 30, 60, 120, 180, 240)
ALL = "all"
ZONES = "abcde"  # the clinical risk of an error, from none up; a zone is given by its index

# The type 1 grid: the borders A/B to D/E, as (reference, forecast) in mg/dL.
_PARKES_UPPER = (
    ((0, 50), (30, 50), (140, 170), (280, 380), (430, 550)),
    ((0, 60), (30, 60), (50, 80), (70, 110), (260, 550)),
    ((0, 100), (25, 100), (50, 125), (80, 215), (125, 550)),
    ((0, 150), (35, 155), (50, 550)),
)
# Each of these rises straight up to its first point.
_PARKES_LOWER = (
    ((50, 30), (170, 145), (385, 300), (550, 450)),
    ((120, 30), (260, 130), (550, 250)),
    ((250, 40), (550, 150)),
)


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


def clarke_zones(reference_mgdl: FloatArray, forecast_mgdl: FloatArray) -> IntArray:
    """Clarke 1987."""
    reference, forecast = reference_mgdl, forecast_mgdl
    is_close = (5 * abs(forecast - reference) <= reference) | ((reference <= 70) & (forecast <= 70))
    is_opposite = ((reference <= 70) & (forecast >= 180)) | ((reference >= 180) & (forecast <= 70))
    overcorrects = ((reference >= 70) & (reference <= 290) & (forecast >= reference + 110)) | (
        (reference >= 130) & (reference <= 180) & (forecast <= 1.4 * (reference - 130))
    )
    misses = ((reference <= 70) | (reference >= 240)) & (forecast >= 70) & (forecast <= 180)
    return np.select([is_close, is_opposite, overcorrects, misses], [0, 4, 2, 3], 1)


def parkes_zones(reference_mgdl: FloatArray, forecast_mgdl: FloatArray) -> IntArray:
    """Parkes 2000. A point on a border is in the milder zone."""
    zones = np.zeros(len(reference_mgdl), np.int64)
    for border in _PARKES_UPPER:
        zones += forecast_mgdl > _height(border, reference_mgdl)
    for lower in _PARKES_LOWER:
        zones += (reference_mgdl > lower[0][0]) & (forecast_mgdl < _height(lower, reference_mgdl))
    return zones


def _height(border: tuple[tuple[int, int], ...], reference_mgdl: FloatArray) -> FloatArray:
    """The last segment goes on beyond the grid."""
    across, up = np.transpose(border)
    slope = (up[-1] - up[-2]) / (across[-1] - across[-2])
    beyond_mgdl = np.maximum(reference_mgdl - across[-1], 0)
    return np.asarray(np.interp(reference_mgdl, across, up) + slope * beyond_mgdl)
