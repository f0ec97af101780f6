"""The clinical risk of an error, in zones from A (none) to E. A zone is given by its index."""

import numpy as np

from glucoloop.data.units import FloatArray, IntArray

ZONES = "abcde"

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
