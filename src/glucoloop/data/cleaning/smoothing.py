"""Smooth CGM by truncating the SVD of its Hankel matrix (Askari 2022, Algorithm 2)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucoloop.data.cleaning.series import neighbours
from glucoloop.data.units import FloatArray

KEPT_SHARE = 0.95  # of the sum of the singular values
BLOCK_STEPS = 12
_CHUNK = 20_000
_FEWEST_STEPS = 4


def smooth(cgm_mgdl: FloatArray) -> FloatArray:
    """Each unbroken run, in overlapping blocks that count most at their middles."""
    before, after = neighbours(np.where(np.isnan(cgm_mgdl), 0.0, np.nan))
    steps = np.arange(len(cgm_mgdl))
    lengths = np.minimum(after - before - 1, BLOCK_STEPS)
    is_start = (lengths >= _FEWEST_STEPS) & (steps + lengths <= after)
    totals, weights = np.zeros((2, len(cgm_mgdl)))
    for length in np.unique(lengths[is_start]):
        starts = np.flatnonzero(is_start & (lengths == length))
        taper = np.hanning(length + 2)[1:-1]
        for chunk in np.array_split(starts, -(-len(starts) // _CHUNK)):
            rows = chunk[:, None] + np.arange(length)
            np.add.at(totals, rows, denoise(cgm_mgdl[rows]) * taper)
            np.add.at(weights, rows, np.broadcast_to(taper, rows.shape))
    return np.divide(totals, weights, out=cgm_mgdl.copy(), where=weights > 0)


def denoise(blocks: FloatArray) -> FloatArray:
    """Algorithm 2 on each row. At least one singular value is kept."""
    length = blocks.shape[1]
    columns = length // 2
    left, values, right = np.linalg.svd(sliding_window_view(blocks, columns, axis=1), False)
    is_kept = values.cumsum(axis=1) <= KEPT_SHARE * values.sum(axis=1, keepdims=True)
    is_kept[:, 0] = True
    hankel = (left * (values * is_kept)[:, None, :]) @ right
    totals, counts = np.zeros(blocks.shape), np.zeros(length)
    for column in range(columns):
        diagonal = slice(column, column + hankel.shape[1])
        totals[:, diagonal] += hankel[:, :, column]
        counts[diagonal] += 1
    return totals / counts
