"""The Kalman filter of an ARIMA process in Harvey's form, with a noise variance of 1.

`state[0]` is the prediction of the next value. `ar` holds the AR coefficients with the differencing
multiplied in, and `ma` begins with 1. Arrays have one spare entry, always 0, to spare a branch.
"""

import numpy as np

from glucoloop.data.units import FloatArray
from glucoloop.runtime.compiled import compiled, inlined

STATES = 5  # enough for p + d and for q + 1
SIZE = STATES + 1
_STEPS_BEFORE_START = 300  # after which a stable process counts as stationary
_UNKNOWN_LEVEL_VARIANCE = 1e8


@inlined
def advance(state: FloatArray, ar: FloatArray, gain: FloatArray, error: float) -> None:
    predicted = state[0]
    for i in range(STATES):
        state[i] = ar[i] * predicted + state[i + 1] + gain[i] * error


@compiled
def advance_covariance(
    covariance: FloatArray, ar: FloatArray, ma: FloatArray, trust: float, gain: FloatArray
) -> float:
    """Move on by one value, fill in its `gain`, and return the variance of its prediction.

    `trust` is 1 for an exact value and 0 for a blank. In between, the value has a measurement
    error, and the caller scales its prediction error by `trust`.
    """
    variance = max(covariance[0, 0], 1.0)
    for i in range(STATES):
        gain[i] = covariance[i + 1, 0] / variance
    doubt = (1 - trust) * variance
    for i in range(STATES):
        for j in range(STATES):
            covariance[i, j] = (
                covariance[i + 1, j + 1]
                - variance * gain[i] * gain[j]
                + doubt * (ar[i] + gain[i]) * (ar[j] + gain[j])
                + ma[i] * ma[j]
            )
    for i in range(STATES):
        gain[i] += ar[i]
    return float(variance)


@compiled
def prior_covariance(ar: FloatArray, ma: FloatArray) -> FloatArray:
    covariance, gain = np.zeros((SIZE, SIZE)), np.zeros(SIZE)
    for _ in range(_STEPS_BEFORE_START):
        advance_covariance(covariance, ar, ma, 0.0, gain)
    # Of an integrated process the level is unknown. `level` is the state of a constant 1.
    level = np.zeros(SIZE)
    for i in range(STATES - 1, -1, -1):
        level[i] = level[i + 1] + ar[i]
    if abs(level[0] - 1) < 1e-12:
        for i in range(STATES):
            for j in range(STATES):
                covariance[i, j] += _UNKNOWN_LEVEL_VARIANCE * level[i] * level[j]
    return covariance


@inlined
def copy_covariance(source: FloatArray, target: FloatArray) -> None:
    for i in range(STATES):
        for j in range(STATES):
            target[i, j] = source[i, j]


@inlined
def mend_gap(values: FloatArray, column: int, blanks: int, error: float) -> None:
    """Bend the predictions that stand in for a gap, so that they meet the value that ends it."""
    for back in range(1, blanks + 1):
        values[column - back] += error * (1.0 if blanks == column else 1 - back / (blanks + 1))
