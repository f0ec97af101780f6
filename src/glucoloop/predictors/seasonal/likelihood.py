"""The Gaussian likelihood of a SARIMA model (eq. 15) on a concatenated series.

The seasonal and the ordinary polynomials commute, so the series is filtered twice, with small
states: down each column, from season to season, which predicts a profile; then along each row, on
what deviates from the profile. A blank is replaced by its prediction, so it teaches the profile
nothing new and leaves no step in it.
"""

import numpy as np

from glucoloop.data.units import FloatArray
from glucoloop.predictors.seasonal import kalman
from glucoloop.predictors.seasonal.kalman import SIZE, STATES
from glucoloop.runtime.compiled import compiled

_MAX_PARTIAL_CORRELATION = 0.9999


@compiled
def polynomials(free: FloatArray, orders: np.ndarray) -> FloatArray:
    """The rows ar, ma, seasonal ar and seasonal ma, as kalman.py wants them.

    Any real numbers give a stationary and invertible model: they are read as partial
    autocorrelations (Monahan 1984).
    """
    rows, before = np.zeros((4, SIZE)), np.zeros(SIZE)
    used = 0
    for row in range(4):
        coefficients, level = rows[row], 3 * (row // 2)
        for k in range(orders[level + 2 * (row % 2)]):
            partial = _MAX_PARTIAL_CORRELATION * np.tanh(free[used])
            used += 1
            for i in range(k):
                before[i] = coefficients[i]
            for i in range(k):
                coefficients[i] -= partial * before[k - 1 - i]
            coefficients[k] = partial
        if row % 2:
            for i in range(STATES - 1, 0, -1):
                coefficients[i] = -coefficients[i - 1]
            coefficients[0] = 1.0
        elif orders[level + 1]:
            for i in range(STATES - 1, 0, -1):
                coefficients[i] -= coefficients[i - 1]
            coefficients[0] += 1.0
    return rows


@compiled
def innovations(model: FloatArray, series: FloatArray, presamples: int, out: FloatArray) -> float:
    """Write the standardised one-step errors of the values that count, and return the sum of the
    logarithms of their variances.

    A season with pre-samples starts afresh from them; one without goes on from the season before,
    which is exact only once the seasonal filter has settled.
    """
    ar, ma, seasonal_ar, seasonal_ma = model[0], model[1], model[2], model[3]
    season = series.shape[1]
    prior, covariance = kalman.prior_covariance(ar, ma), np.zeros((SIZE, SIZE))
    seasonal_covariance = kalman.prior_covariance(seasonal_ar, seasonal_ma)
    profile, seasonal_gain = np.zeros((season, SIZE)), np.zeros(SIZE)
    state, deviations = np.zeros(SIZE), np.zeros(season)
    # The gains depend only on where the blanks are, so most seasons can share one set.
    shared, own = np.zeros((season, SIZE + 2)), np.zeros((season, SIZE + 2))
    kalman.copy_covariance(prior, covariance)
    _fill_gains(model, covariance, deviations, shared)
    kalman.copy_covariance(prior, covariance)

    count, log_variances = 0, 0.0
    for values in series:
        gains = shared
        if presamples > 0:
            kalman.copy_covariance(prior, covariance)
            for i in range(STATES):
                state[i] = 0.0
        if presamples == 0 or _has_gap(values):
            gains = own
            _fill_gains(model, covariance, values, own)
        variance = kalman.advance_covariance(
            seasonal_covariance, seasonal_ar, seasonal_ma, 1.0, seasonal_gain
        )
        scale, log_variance, blanks = 1 / np.sqrt(variance), np.log(variance), 0
        for column in range(season):
            error = values[column] - profile[column, 0] - state[0]
            if np.isnan(error):
                error, blanks = 0.0, blanks + 1
            else:
                kalman.mend_gap(deviations, column, blanks, error)
                blanks = 0
                if column >= presamples:
                    out[count] = error * scale * gains[column, SIZE]
                    log_variances += log_variance + gains[column, SIZE + 1]
                    count += 1
            deviations[column] = state[0] + error
            kalman.advance(state, ar, gains[column], error)
        for column in range(season):
            kalman.advance(profile[column], seasonal_ar, seasonal_gain, deviations[column])
    return log_variances


@compiled
def _fill_gains(
    model: FloatArray, covariance: FloatArray, values: FloatArray, gains: FloatArray
) -> None:
    """A row for each value: its gain, one over its standard deviation, and its log variance."""
    ar, ma = model[0], model[1]
    for column in range(len(values)):
        trust = 0.0 if np.isnan(values[column]) else 1.0
        variance = kalman.advance_covariance(covariance, ar, ma, trust, gains[column])
        gains[column, SIZE], gains[column, SIZE + 1] = 1 / np.sqrt(variance), np.log(variance)


@compiled
def _has_gap(values: FloatArray) -> bool:
    for column in range(1, len(values)):
        if np.isnan(values[column - 1]) and not np.isnan(values[column]):
            return True
    return False
