"""A Kalman filter on the response model. It explains the CGM by meals, drift and sensor noise."""

import math
from typing import Any

import numpy as np

from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.learning.response import INSULIN, SLOW_CARB_LAG_MIN, Response, absorb, share_per_step
from glucoloop.runtime.compiled import compiled, inlined

HORIZON_STEPS = 6 * STEPS_PER_HOUR

# The state, in mg/dL. A meal's two compartments hold the glucose that it has yet to add.
GLUCOSE, DRIFT, SWING, FAST, FAST_GUT, SLOW, SLOW_GUT, NOISE, LAST_NOISE = range(9)
_STATES = 9
_LARGEST_REAL_JUMP_MGDL = 25.0  # beyond what was expected; a body is not that quick
_CARB_CV = 0.12  # the doubt about a meal's size, and about how much of it is quick
_DRIFT_LASTS = 1 - share_per_step(6 * 60)  # a slow push on glucose, as from a change in sensitivity
_SWING_LASTS = 1 - share_per_step(30)  # and a fast one, as from exercise
_UNEXPLAINED_LASTS = 1 - share_per_step(60)
# The sensor's smooth error: about the autocorrelation of a Dexcom G6's, and its SD of 8 mg/dL.
_NOISE_LASTS, _NOISE_SD_MGDL, _WHITE_SD_MGDL = 0.75, 2.0, 0.8
_START_SD_MGDL = np.array([30.0, 0.2, 0.2, 5.0, 5.0, 5.0, 5.0, 10.0, 10.0])

# The response model for one step: shares that move on, or that last.
MODEL = np.dtype(
    [
        (name, "f8")
        for name in (
            "insulin_mgdl_per_u",
            "fast_carb_mgdl_per_g",
            "slow_carb_mgdl_per_g",
            "fasting_mgdl",
            "insulin_share",
            "leak_share",
            "fast_share",
            "slow_share",
        )
    ]
)
OBSERVER = np.dtype(
    [
        ("state", "f8", _STATES),
        ("covariance", "f8", (_STATES, _STATES)),
        ("insulin", INSULIN),  # all that is above the basal rate
        ("unexplained_mgdl", "f8"),  # what it has lately put down to a meal that it was not told of
        ("has_read", "i8"),
        ("gain", "f8", _STATES),  # room to work in
    ]
)
# The model is linear, so glucose some steps ahead is a weighted sum of these causes: the states
# that reach glucose, insulin's three lags, a dose now, and 1 for the pull towards fasting.
_LAGS, _DOSE, _ONE = NOISE, NOISE + 3, NOISE + 4
OUTLOOK = np.dtype([("weights", "f8", (HORIZON_STEPS, _ONE + 1))])


def new_model(response: Response) -> tuple[float, ...]:
    lags_min = response.insulin_lag_min, response.leak_min, response.fast_carb_lag_min
    return (
        response.insulin_mgdl_per_u,
        response.fast_carb_mgdl_per_g,
        response.slow_carb_mgdl_per_g,
        response.fasting_mgdl,
        *map(share_per_step, (*lags_min, SLOW_CARB_LAG_MIN)),
    )


@inlined
def _transition(x: FloatArray, model: Any) -> None:
    fast, slow = model.fast_share * x[FAST], model.slow_share * x[SLOW]
    fast_gut = model.fast_share * (x[FAST_GUT] + fast)
    slow_gut = model.slow_share * (x[SLOW_GUT] + slow)
    x[GLUCOSE] += fast_gut + slow_gut + x[DRIFT] + x[SWING] - model.leak_share * x[GLUCOSE]
    x[DRIFT] *= _DRIFT_LASTS
    x[SWING] *= _SWING_LASTS
    x[FAST] -= fast
    x[FAST_GUT] += fast - fast_gut
    x[SLOW] -= slow
    x[SLOW_GUT] += slow - slow_gut
    x[NOISE], x[LAST_NOISE] = (
        _NOISE_LASTS * (2 * x[NOISE] - _NOISE_LASTS * x[LAST_NOISE]),
        x[NOISE],
    )


@inlined
def _advance_state(observer: Any, model: Any, extra_u: float, fasting_mgdl: float) -> None:
    push_mgdl = absorb(observer.insulin, model, extra_u)
    _transition(observer.state, model)
    observer.state[GLUCOSE] += push_mgdl + model.leak_share * fasting_mgdl


@inlined
def advance(observer: Any, model: Any, options: Any, extra_u: float, meal_sd_mgdl: float) -> None:
    """Predict one step on. `meal_sd_mgdl` says how freely a rise may be put down to a new meal."""
    _advance_state(observer, model, extra_u, model.fasting_mgdl)
    covariance = observer.covariance
    for row in range(_STATES):
        _transition(covariance[row], model)
    for column in range(_STATES):
        _transition(covariance[:, column], model)
    covariance[DRIFT, DRIFT] += options.drift_sd_mgdl**2
    covariance[SWING, SWING] += options.swing_sd_mgdl**2
    covariance[FAST, FAST] += meal_sd_mgdl**2
    covariance[NOISE, NOISE] += _NOISE_SD_MGDL**2
    observer.unexplained_mgdl *= _UNEXPLAINED_LASTS


@compiled
def eat(observer: Any, model: Any, carbs_g: float, may_be_late: bool) -> None:
    fast_mgdl = model.fast_carb_mgdl_per_g * carbs_g
    slow_mgdl = model.slow_carb_mgdl_per_g * carbs_g
    # A meal that is announced late has already been inferred in part.
    seen_mgdl = min(max(observer.unexplained_mgdl, 0.0), fast_mgdl) if may_be_late else 0.0
    observer.unexplained_mgdl -= seen_mgdl
    observer.state[FAST] += fast_mgdl - seen_mgdl
    observer.state[SLOW] += slow_mgdl
    delayed = (_CARB_CV * (fast_mgdl + slow_mgdl)) ** 2
    observer.covariance[FAST, FAST] += delayed + (_CARB_CV * fast_mgdl) ** 2
    observer.covariance[SLOW, SLOW] += delayed + (_CARB_CV * slow_mgdl) ** 2
    observer.covariance[FAST, SLOW] -= delayed
    observer.covariance[SLOW, FAST] -= delayed


@compiled
def correct(observer: Any, cgm_mgdl: float) -> bool:
    """Take in a reading, and say whether it is credible."""
    state, covariance, gain = observer.state, observer.covariance, observer.gain
    if not observer.has_read:
        observer.has_read, state[GLUCOSE] = 1, cgm_mgdl
        for row in range(_STATES):
            covariance[row, row] += _START_SD_MGDL[row] ** 2
    innovation_mgdl = cgm_mgdl - state[GLUCOSE] - state[NOISE]
    glucose_sd = math.sqrt(covariance[GLUCOSE, GLUCOSE])
    is_credible = abs(innovation_mgdl) <= max(_LARGEST_REAL_JUMP_MGDL, 2 * glucose_sd)
    if not is_credible:  # the sensor's error has jumped
        for row in range(NOISE, _STATES):
            for column in range(NOISE, _STATES):
                covariance[row, column] += innovation_mgdl**2
    variance = _WHITE_SD_MGDL**2
    for row in (GLUCOSE, NOISE):
        variance += covariance[row, GLUCOSE] + covariance[row, NOISE]
    per_sd = 1 / math.sqrt(variance)
    surprise = innovation_mgdl * per_sd
    for row in range(_STATES):
        gain[row] = (covariance[row, GLUCOSE] + covariance[row, NOISE]) * per_sd
    for row in range(_STATES):
        state[row] += gain[row] * surprise
        for column in range(_STATES):
            covariance[row, column] -= gain[row] * gain[column]
    observer.unexplained_mgdl += (gain[FAST] + gain[FAST_GUT] + gain[GLUCOSE]) * surprise
    return bool(is_credible)


@compiled
def fill_outlook(outlook: Any, model: Any) -> None:
    """Follow each cause alone, from a value of 1."""
    for cause in range(_ONE + 1):
        alone = np.zeros(1, OBSERVER)
        probe = alone[0]
        if cause < _LAGS:
            probe.state[cause] = 1.0
        elif cause < _DOSE:
            probe.insulin.lags_u[cause - _LAGS] = 1.0
        for step in range(HORIZON_STEPS):
            dose_u = 1.0 if cause == _DOSE and step == 0 else 0.0
            _advance_state(probe, model, dose_u, model.fasting_mgdl if cause == _ONE else 0.0)
            outlook.weights[step, cause] = alone[0].state[GLUCOSE]


@inlined
def forecast(observer: Any, outlook: Any, steps_ahead: int) -> float:
    """Glucose on the basal rate."""
    weights = outlook.weights[steps_ahead - 1]
    mgdl: float = weights[_ONE]
    for cause in range(_LAGS):
        mgdl += weights[cause] * observer.state[cause]
    for lag in range(3):
        mgdl += weights[_LAGS + lag] * observer.insulin.lags_u[lag]
    return mgdl


@inlined
def forecast_effect(insulin: Any, outlook: Any, now_u: float, steps_ahead: int) -> float:
    """The effect on glucose of `insulin` and of a dose now."""
    weights = outlook.weights[steps_ahead - 1]
    mgdl: float = weights[GLUCOSE] * insulin.effect_mgdl + weights[_DOSE] * now_u
    for lag in range(3):
        mgdl += weights[_LAGS + lag] * insulin.lags_u[lag]
    return mgdl
