"""One cluster's SARIMA model at work: the filters of likelihood.py, a value at a time.

Values are disturbances: glucose less the intercept and the effect of the inputs.
"""

from typing import Any

import numpy as np

from glucoloop.data.units import FloatArray
from glucoloop.predictors.seasonal import kalman
from glucoloop.predictors.seasonal.inputs import INPUT_COUNT
from glucoloop.predictors.seasonal.kalman import SIZE, STATES
from glucoloop.predictors.seasonal.periods import MAX_SEASON
from glucoloop.runtime.compiled import compiled

_PLAUSIBLE_SDS = 3.5
_BIAS_RATE = 0.05
_LEAST_VARIANCE = 0.25  # a model of noiseless days still has to follow the readings

LOCAL = np.dtype(
    [
        ("season", np.int64),
        ("intercept", np.float64),
        ("variance", np.float64),
        ("input_weights", np.float64, INPUT_COUNT),
        ("polynomials", np.float64, (4, SIZE)),
        ("prior", np.float64, (SIZE, SIZE)),
        # All that the earlier periods of the cluster have to say about the next.
        ("profile", np.float64, (MAX_SEASON, SIZE)),
        ("seasonal_covariance", np.float64, (SIZE, SIZE)),
        # The running period.
        ("column", np.int64),  # of the next value
        ("blanks", np.int64),
        ("bias", np.float64),
        ("deviations", np.float64, MAX_SEASON),
        ("state", np.float64, SIZE),
        ("covariance", np.float64, (SIZE, SIZE)),
        ("gain", np.float64, SIZE),
        ("ahead", np.float64, SIZE),
    ]
)


def new_local(polynomials: FloatArray, variance: float, season: int) -> np.ndarray:
    """An array of one model, which has seen nothing yet."""
    local = np.zeros(1, LOCAL)
    local["polynomials"], local["variance"], local["season"] = polynomials, variance, season
    local["prior"] = local["covariance"] = kalman.prior_covariance(polynomials[0], polynomials[1])
    local["seasonal_covariance"] = kalman.prior_covariance(polynomials[2], polynomials[3])
    return local


def unpacked(stored: dict[str, Any], season: int) -> np.ndarray:
    """A model as it stood at the end of training."""
    # The shape is checked here because compiled code would not.
    polynomials = np.array(stored["polynomials"], np.float64).reshape(LOCAL["polynomials"].shape)
    local = new_local(polynomials, stored["residual_sd_mgdl"] ** 2, season)
    local["profile"][0, :season] = stored["profile"]
    for name in ("intercept", "input_weights", "seasonal_covariance"):
        local[name] = stored[name]
    return local


@compiled
def restart(local: Any) -> None:
    local.column, local.blanks, local.bias = 0, 0, 0.0
    kalman.copy_covariance(local.prior, local.covariance)
    for i in range(STATES):
        local.state[i] = 0.0


@compiled
def observe(local: Any, value: float) -> None:
    ar, ma, column = local.polynomials[0], local.polynomials[1], local.column
    error = value - local.profile[min(column, local.season - 1), 0] - local.state[0]
    is_known = not np.isnan(error)
    # A kink far beyond anything in training is put down to the sensor, not extrapolated.
    # Errors that keep their sign are the model's own, and soon win the readings full trust again.
    expected = max(local.variance, _LEAST_VARIANCE) * local.covariance[0, 0] + local.bias**2
    plausible = _PLAUSIBLE_SDS**2 * expected
    if is_known:
        local.bias += _BIAS_RATE * (error - local.bias)
    trust = plausible / max(error * error, plausible) if is_known else 0.0
    error = trust * error if is_known else 0.0
    if column < local.season:
        if is_known:
            kalman.mend_gap(local.deviations, column, local.blanks, error)
        local.deviations[column] = local.state[0] + error
    local.column, local.blanks = column + 1, 0 if is_known else local.blanks + 1
    kalman.advance_covariance(local.covariance, ar, ma, trust, local.gain)
    kalman.advance(local.state, ar, local.gain, error)


@compiled
def add_forecast(local: Any, weight: float, forecast: FloatArray) -> None:
    """Past the end of the season, the profile is held."""
    ar, ahead = local.polynomials[0], local.ahead
    for i in range(STATES):
        ahead[i] = local.state[i]
    for step in range(len(forecast)):
        usual = local.profile[min(local.column + step, local.season - 1), 0]
        forecast[step] += weight * (usual + ahead[0])
        kalman.advance(ahead, ar, ar, 0.0)


@compiled
def append_period(local: Any) -> None:
    """Pad the running period with blanks, and make it the cluster's latest season."""
    while local.column < local.season:
        observe(local, np.nan)
    ar, ma = local.polynomials[2], local.polynomials[3]
    kalman.advance_covariance(local.seasonal_covariance, ar, ma, 1.0, local.gain)
    for column in range(local.season):
        kalman.advance(local.profile[column], ar, local.gain, local.deviations[column])
    local.column, local.blanks = 0, 0


@compiled
def run_seasons(
    local_in_array: np.ndarray, series: FloatArray, presamples: int, forecasts: FloatArray
) -> None:
    """Append each row of `series`, and add to `forecasts` those made after each of its values."""
    local = local_in_array[0]
    for row in range(len(series)):
        if presamples > 0:
            restart(local)
        for column in range(local.season):
            observe(local, series[row, column])
            add_forecast(local, 1.0, forecasts[row, column])
        append_period(local)
