"""Fit a SARIMA model of given orders by maximum likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import leastsq

from glucoloop.data.units import FloatArray
from glucoloop.predictors.seasonal.likelihood import innovations, polynomials

# Partial autocorrelations, before tanh: smooth within a season, and a slowly changing profile.
_FIRST_GUESS = ([2.0, -0.5], [0.0], [2.0], [1.2])
_SETTLED_LOG_LIKELIHOOD = 0.05
_MAX_ITERATIONS = 30
_SMALLEST_VARIANCE = 1e-12


class Orders(NamedTuple):
    p: int
    d: int
    q: int
    P: int
    D: int
    Q: int

    @property
    def counts(self) -> tuple[int, ...]:
        """How many coefficients each polynomial has."""
        return (self.p, self.q, self.P, self.Q)

    def __str__(self) -> str:
        return "({},{},{})({},{},{})".format(*self)


@dataclass(frozen=True)
class Sarima:
    """G = intercept + input_weights . inputs + w, where w is a SARIMA process."""

    orders: Orders
    free: FloatArray  # see `polynomials`
    intercept: float
    input_weights: FloatArray
    variance: float
    bic: float
    residuals: FloatArray  # standardised, in the shape of the series; NaN where none counts

    @property
    def polynomials(self) -> FloatArray:
        return polynomials(self.free, np.array(self.orders))


def fit_sarima(
    series: FloatArray,
    orders: Orders,
    presamples: int,
    inputs: Sequence[FloatArray] = (),
    near: Sarima | None = None,
) -> Sarima:
    """`series` and each of `inputs` have a row for each season. The search starts `near` a model.

    Blanks and the first `presamples` columns carry no weight.
    """
    counts = ~np.isnan(series)
    counts[:, :presamples] = False
    size, arma = int(counts.sum()), sum(orders.counts)
    # The sample mean is asymptotically as good as the likelihood's, and cannot wander off.
    intercept = float(series[counts].mean())
    input_means = np.array([each[counts].mean() for each in inputs])
    centred_inputs = [each - mean for each, mean in zip(inputs, input_means, strict=True)]
    centred, order_array = series - intercept, np.array(orders)
    errors = np.empty(size)

    def weighted_errors(parameters: FloatArray) -> FloatArray:
        """Their sum of squares falls as the likelihood rises (Ansley 1979)."""
        disturbance = centred
        for weight, each in zip(parameters[arma:], centred_inputs, strict=True):
            disturbance = disturbance - weight * each
        model = polynomials(parameters[:arma], order_array)
        log_variances = innovations(model, disturbance, presamples, errors)
        return np.asarray(errors * np.exp(log_variances / (2 * size)))

    first = np.append(_first_guess(orders, near), near.input_weights if near else input_means * 0)
    best, *_ = leastsq(
        weighted_errors,
        first,
        full_output=True,
        ftol=2 * _SETTLED_LOG_LIKELIHOOD / size,
        maxfev=_MAX_ITERATIONS * (len(first) + 1),
        epsfcn=1e-10,
        factor=1.0,
        diag=np.ones(len(first)),
    )
    mean_square = max(float(np.mean(weighted_errors(best) ** 2)), _SMALLEST_VARIANCE)
    residuals = np.full(series.shape, np.nan)
    residuals[counts] = errors
    return Sarima(
        orders=orders,
        free=best[:arma],
        intercept=intercept - float(best[arma:] @ input_means),
        input_weights=best[arma:],
        variance=float(np.mean(errors**2)),
        bic=float(size * np.log(mean_square) + len(best) * np.log(size)),
        residuals=residuals,
    )


def _first_guess(orders: Orders, near: Sarima | None) -> FloatArray:
    known: Any = np.split(near.free, np.cumsum(near.orders.counts)[:-1]) if near else _FIRST_GUESS
    # Differencing takes over what an AR root near 1 did.
    if orders.d > (near.orders.d if near else 0):
        known = [[0.5], *known[1:]]
    if (near.orders.D if near else 0) < orders.D:
        known = [*known[:2], [0.0], known[3]]
    # Far out, tanh is flat and the search could not come back. At 0, its steps would be too fine.
    parts = [
        np.append(np.clip(each, -4, 4), np.zeros(count))[:count]
        for each, count in zip(known, orders.counts, strict=True)
    ]
    guess = np.concatenate(parts)
    return np.where(guess == 0, 0.01, guess)
