"""The exogenous inputs of a SARIMAX model.

An amount acts on glucose late and for long, so each passes through two equal first-order lags.
A forecast lets them run on with no further carbs, bolus or steps, and with the last basal rate.
"""

from collections.abc import Sequence

import numpy as np

from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.learning.history import Signals
from glucoloop.runtime.compiled import compiled, inlined

# The record's column: its signal, the minutes to its peak effect, and whether it is held.
INPUTS = {
    "carbs_g": ("carbs_g", 60, False),
    "bolus_u": ("last_bolus_u", 120, False),
    "basal_u": ("last_basal_u", 120, True),
    "steps": ("last_steps", 45, False),
}
INPUT_COUNT = len(INPUTS)
_RATES = tuple(STEP_MIN / peak_min for _, peak_min, _ in INPUTS.values())
_IS_HELD = tuple(is_held for _, _, is_held in INPUTS.values())


def input_table(signals: Signals) -> FloatArray:
    return np.column_stack([signals[signal] for signal, _, _ in INPUTS.values()])


def resting_lags(signals: Signals) -> FloatArray:
    """For each input its amount and its two lags, as they stand when nothing has happened."""
    table = input_table(signals)
    is_known = np.isfinite(table)
    means = np.where(is_known, table, 0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
    return np.asarray(np.repeat((means * _IS_HELD)[:, None], 3, axis=1))


def effects(signals: Signals, names: Sequence[str]) -> list[FloatArray]:
    """The lagged inputs at each step of a record."""
    if not names:
        return []
    table = input_table(signals)
    _lag_rows(resting_lags(signals), table)
    return [table[:, list(INPUTS).index(name)] for name in names]


@inlined
def advance_lags(lags: FloatArray, index: int, amount: float) -> float:
    """Take in an amount, which may be unknown, and return the present effect."""
    if np.isfinite(amount):
        lags[index, 0] = amount
    elif not _IS_HELD[index]:
        lags[index, 0] = 0.0
    lags[index, 2] += _RATES[index] * (lags[index, 1] - lags[index, 2])
    lags[index, 1] += _RATES[index] * (lags[index, 0] - lags[index, 1])
    return float(lags[index, 2])


@compiled
def _lag_rows(lags: FloatArray, table: FloatArray) -> None:
    for row in range(len(table)):
        for index in range(INPUT_COUNT):
            table[row, index] = advance_lags(lags, index, table[row, index])
