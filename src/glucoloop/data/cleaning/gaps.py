"""Fill short gaps in CGM by PPCA on the lagged matrix (Askari 2022, section 3.1)."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucoloop.data.cleaning.ppca import Ppca
from glucoloop.data.cleaning.series import in_gap
from glucoloop.data.glucose_levels import SENSOR_RANGE_MGDL
from glucoloop.data.units import FloatArray, IntArray

LONGEST_GAP_STEPS = 25
PAPER_LAGS = 25
LAGS = 49  # so that a window can see both ends of the longest gap
_RANK = 32
# PPCA has one noise variance for all columns, so other signals are scaled to a sensor's noise.
_SIGNAL_SD = 1.0
_FEWEST_WINDOWS, _MOST_WINDOWS = 200, 8000
_CHUNK = 4000


def fill_gaps(
    cgm_mgdl: FloatArray,
    signals: Sequence[FloatArray] = (),
    *,
    lags: int = LAGS,
    is_weighted: bool = True,
) -> FloatArray:
    """Gaps stay if they are too long, or if there is too little data to fit the model on.

    With `lags=PAPER_LAGS` and `is_weighted=False` this is the method as printed.
    """
    is_wanted = in_gap(cgm_mgdl, LONGEST_GAP_STEPS)
    channels = [
        cgm_mgdl,
        *(_SIGNAL_SD * each / each.std() for each in signals if each.std() > 1e-9),
    ]
    model = fit_lagged(channels, lags) if is_wanted.any() else None
    if model is None:
        return cgm_mgdl.copy()
    starts = np.flatnonzero(sliding_window_view(is_wanted, lags).any(axis=1))
    totals, weights = np.zeros((2, len(cgm_mgdl)))
    for chunk in np.array_split(starts, -(-len(starts) // _CHUNK)):
        means, variances = model.reconstruct(_lagged(channels, chunk, lags), slice(lags))
        # Diagonal averaging. A window that sees only one side of a gap knows far less about it.
        weight = variances**-2 if is_weighted else np.ones_like(variances)
        steps = chunk[:, None] + np.arange(lags)
        np.add.at(totals, steps, weight * means)
        np.add.at(weights, steps, weight)
    filled = cgm_mgdl.copy()
    filled[is_wanted] = (totals[is_wanted] / weights[is_wanted]).clip(*SENSOR_RANGE_MGDL)
    return filled


def fit_lagged(channels: Sequence[FloatArray], lags: int) -> Ppca | None:
    """From evenly spread windows in which most of the CGM, the first channel, is known."""
    if len(channels[0]) < lags:
        return None
    known = sliding_window_view(~np.isnan(channels[0]), lags).sum(axis=1)
    starts = np.flatnonzero(known > lags / 2)
    if len(starts) < _FEWEST_WINDOWS:
        return None
    if len(starts) > _MOST_WINDOWS:
        starts = starts[np.linspace(0, len(starts) - 1, _MOST_WINDOWS).astype(np.int64)]
    return Ppca.fit(_lagged(channels, starts, lags), min(_RANK, 2 * lags // 3))


def _lagged(channels: Sequence[FloatArray], starts: IntArray, lags: int) -> FloatArray:
    """Rows of the lagged matrix (eq. 1)."""
    return np.hstack([sliding_window_view(each, lags)[starts] for each in channels])
