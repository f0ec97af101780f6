"""Fill in basal insulin and the sparse signals (Askari 2022, section 3.1)."""

import numpy as np

from glucoloop.data.cleaning.series import latest_known, neighbours
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray

_LONGEST_HOLD_STEPS = 2 * STEPS_PER_HOUR
CAUSAL_WINDOW = STEPS_PER_DAY + 1


def fill_basal(basal_u: FloatArray) -> FloatArray:
    """A gap of up to 2 hours takes the rate beside it; a longer one that of the day before."""
    before, after = neighbours(basal_u)
    nearest = np.where(before >= 0, before, after).clip(max=len(basal_u) - 1)
    held_u = np.where(after - before - 1 <= _LONGEST_HOLD_STEPS, basal_u[nearest], basal_u)
    yesterday_u = np.append(np.full(STEPS_PER_DAY, np.nan), held_u)[: len(held_u)]
    return np.where(np.isnan(held_u), yesterday_u, held_u)


def latest_basal(windows: FloatArray) -> FloatArray:
    """The causal form, for rows of the last CAUSAL_WINDOW values. No gap's length is known."""
    held_u, _ = latest_known(windows[:, -1 - _LONGEST_HOLD_STEPS :])
    return np.where(np.isnan(held_u), windows[:, 0], held_u)


def fill_sparse(amounts: FloatArray) -> FloatArray:
    """The median, which is 0 for what happens a few times a day. With no data nothing is filled."""
    is_unknown = np.isnan(amounts)
    return amounts if is_unknown.all() else np.where(is_unknown, np.nanmedian(amounts), amounts)
