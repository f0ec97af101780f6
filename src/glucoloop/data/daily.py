"""Amounts a day, from a record in which some rows are unknown."""

import math

import numpy as np

from glucoloop.data.units import STEPS_PER_DAY, FloatArray

_WHOLE_DAY_STEPS = 0.9 * STEPS_PER_DAY
_ENOUGH_STEPS = 7 * STEPS_PER_DAY


def per_day(amounts: FloatArray) -> float:
    """The mean over the known rows, or NaN where those are too few to stand for a day.

    Half of them must lie in nearly whole days, and they must make a week or half of the record.
    """
    known = np.flatnonzero(~np.isnan(amounts))
    if not len(known) or len(known) < min(_ENOUGH_STEPS, len(amounts) / 2):
        return math.nan
    by_day = np.bincount((known - known[0]) // STEPS_PER_DAY)
    if by_day[by_day >= _WHOLE_DAY_STEPS].sum() < len(known) / 2:
        return math.nan
    return float(amounts[known].mean()) * STEPS_PER_DAY
