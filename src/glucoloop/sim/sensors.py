"""Sensor errors, drawn ahead: a reading is gain * interstitial glucose + offset, within limits."""

import math

import numpy as np

from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.runtime.compiled import compiled

WEAR_STEPS = 10 * STEPS_PER_DAY


class Sensor:
    """Without errors. A subclass draws its own."""

    range_mgdl = (0.0, math.inf)

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def next_errors(self, steps: int) -> tuple[FloatArray | float, FloatArray | float]:
        """Gain and offset (mg/dL) for the next `steps` readings, a whole number of hours."""
        return 1.0, 0.0


_STEPS_PER_KNOT = 3
_SPLINE_REACH = 8  # knots further away weigh less than 1e-4


def _spline_kernel(distance: FloatArray) -> FloatArray:
    """The weight of a knot at `distance` knots in an interpolating cubic spline (Unser 1999)."""
    shifts = np.arange(-2 * _SPLINE_REACH, 2 * _SPLINE_REACH + 1)
    coefficients = math.sqrt(3) * (math.sqrt(3) - 2) ** np.abs(shifts)
    away = np.abs(distance[..., None] - shifts)
    b_spline = (np.maximum(2 - away, 0) ** 3 - 4 * np.maximum(1 - away, 0) ** 3) / 6
    return np.asarray((b_spline * coefficients).sum(axis=-1))


_SPLINE_WEIGHTS = _spline_kernel(
    np.arange(-_SPLINE_REACH, _SPLINE_REACH + 1)
    - np.arange(_STEPS_PER_KNOT)[:, None] / _STEPS_PER_KNOT
)


class JohnsonSensor(Sensor):
    """Breton and Kovatchev 2008: an AR(1) every 15 min, Johnson-transformed and interpolated."""

    range_mgdl = (39.0, 600.0)
    _MEMORY = 0.7

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        stationary_sd = self._MEMORY / math.sqrt(1 - self._MEMORY**2)
        self._recent = np.array([stationary_sd * rng.standard_normal(), 0.0])
        self._knots_mgdl = self._draw_knots(2 * _SPLINE_REACH)

    def next_errors(self, steps: int) -> tuple[float, FloatArray]:
        overlap = self._knots_mgdl[-2 * _SPLINE_REACH :]
        self._knots_mgdl = np.concatenate([overlap, self._draw_knots(steps // _STEPS_PER_KNOT)])
        return 1.0, _interpolate(self._knots_mgdl, _SPLINE_WEIGHTS)

    def _draw_knots(self, count: int) -> FloatArray:
        shocks = self._MEMORY * self._rng.standard_normal(count)
        noise = autoregress(shocks, self._MEMORY, 0.0, self._recent)
        return -5.47 + 15.9574 * np.sinh((noise + 0.5444) / 1.6898)


# Mean and covariance over sensors of (a0, a1, a2, b0, c1, c2, sigma).
_G6_MEAN = np.array([0.94229, 0.0049399, -0.00058487, 6.3826, 1.26041, -0.40222, 3.25164])
_G6_COVARIANCE_ROWS = (
    (1.324583e-2, -3.951303e-3, 3.127674e-4, 0.1571791, 2.687656e-3, -2.890463e-3, -3.180171e-3),
    (1.852798e-3, -1.558033e-4, -0.1028801, -1.390233e-3, 1.159185e-3, -2.728493e-3),
    (1.374596e-5, 8.068586e-3, 1.207497e-4, -1.004214e-4, 1.113029e-4),
    (29.00584, 0.1240834, -0.1019364, 0.6007538),
    (2.079353e-2, -1.843111e-2, -1.572185e-2),
    (1.870087e-2, 1.552334e-2),
    (0.7235684,),
)
_G6_FACTOR = np.linalg.cholesky(
    0.9 * np.array([(0.0,) * i + row for i, row in enumerate(_G6_COVARIANCE_ROWS)]).T
)


class DexcomG6Sensor(Sensor):
    """Vettoretti 2019: a drifting calibration error and AR(2) noise, new with each sensor."""

    range_mgdl = (40.0, 400.0)
    _MAX_NOISE_SD_MGDL = 10.0

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._unused = np.empty((2, 0))

    def next_errors(self, steps: int) -> tuple[FloatArray, FloatArray]:
        while self._unused.shape[1] < steps:
            self._unused = np.hstack([self._unused, self._draw_wear()])
        gain, offset_mgdl = self._unused[:, :steps]
        self._unused = self._unused[:, steps:]
        return gain, offset_mgdl

    def _draw_wear(self) -> FloatArray:
        a0, a1, a2, b0, c1, c2, sigma = self._draw_parameters()
        day = np.arange(WEAR_STEPS) / STEPS_PER_DAY
        noise = autoregress(sigma * self._rng.standard_normal(len(day)), c1, c2, np.zeros(2))
        return np.array([a0 + a1 * day + a2 * day**2, b0 + noise])

    def _draw_parameters(self) -> list[float]:
        while True:
            draw = _G6_MEAN + (_G6_FACTOR * self._rng.standard_normal(len(_G6_MEAN))).sum(axis=1)
            *_, c1, c2, sigma = parameters = [float(each) for each in draw]
            if sigma > 0 and -1 < c2 <= 0.98 - abs(c1):
                variance = sigma**2 * (1 - c2) / ((1 + c2) * ((1 - c2) ** 2 - c1**2))
                if variance <= self._MAX_NOISE_SD_MGDL**2:
                    return parameters


SENSORS = {"ideal": Sensor, "johnson": JohnsonSensor, "dexcom-g6": DexcomG6Sensor}


def draw_worn_steps(rng: np.random.Generator) -> int:
    """A sensor's age at midnight, if it was put on between 08:00 and 22:00 of some day."""
    days, hours = rng.integers([0, 2], [WEAR_STEPS // STEPS_PER_DAY, 17]).tolist()
    return int(days * STEPS_PER_DAY + hours * STEPS_PER_HOUR)


@compiled
def autoregress(shocks: FloatArray, lag1: float, lag2: float, recent: FloatArray) -> FloatArray:
    """Continue an AR(2) from `recent`, its last two values, newest first, and update them."""
    series = np.empty(len(shocks))
    for i in range(len(shocks)):
        series[i] = lag1 * recent[0] + lag2 * recent[1] + shocks[i]
        recent[0], recent[1] = series[i], recent[0]
    return series


@compiled
def _interpolate(knots: FloatArray, weights: FloatArray) -> FloatArray:
    phases, width = weights.shape
    values = np.empty((len(knots) - width + 1) * phases)
    for knot in range(len(knots) - width + 1):
        for phase in range(phases):
            total = 0.0
            for i in range(width):
                total += weights[phase, i] * knots[knot + i]
            values[knot * phases + phase] = total
    return values
