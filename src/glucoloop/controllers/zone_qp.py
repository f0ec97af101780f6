"""The quadratic program of a zone MPC, solved without slack variables.

    minimise  sum_i below_i * max(low_i - r_i, 0)^2 + above_i * max(r_i - high_i, 0)^2
    over      lower <= u <= upper,  where r = response @ u + offset

A general solver needs a slack for each term; here an active-set Newton method works on the few
moves alone. The cost must be strictly convex: give each move a row with both weights positive.
"""

from typing import Any

import numpy as np

from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.runtime.compiled import compiled, inlined

TERM = np.dtype([(name, "f8") for name in ("offset", "low", "high", "below", "above")])
_MAX_ITERATIONS = 200
_TOLERANCE_U = 1e-9


@inlined
def set_term(term: Any, offset: float, low: float, high: float, below: float, above: float) -> None:
    term.offset, term.low, term.high, term.below, term.above = offset, low, high, below, above


@inlined
def _piece(term: Any, value: float) -> tuple[float, float]:
    """The weight that applies at `value`, and the signed distance outside the zone."""
    if value >= term.high:
        return term.above, value - term.high
    if value < term.low:
        return term.below, value - term.low
    return 0.0, 0.0


@compiled
def solve_zone_qp(
    response: FloatArray, terms: np.ndarray, lower: FloatArray, upper: FloatArray, u: FloatArray
) -> bool:
    """Improve the guess `u` in place. True if it reached the minimum."""
    rows, moves = response.shape
    values, changes = np.empty(rows), np.empty(rows)
    gradient, direction = np.empty(moves), np.empty(moves)
    hessian, factor = np.empty((moves, moves)), np.empty((moves, moves))
    is_free = np.empty(moves, np.bool_)
    for j in range(moves):
        u[j] = min(max(u[j], lower[j]), upper[j])

    for _ in range(_MAX_ITERATIONS):
        multiply(response, u, values)
        for i in range(rows):
            values[i] += terms[i].offset
        if not np.isfinite(values.sum()):
            return False
        _expand(response, terms, values, gradient, hessian)
        for j in range(moves):
            is_free[j] = not _is_blocked(u[j], lower[j], upper[j], -gradient[j])
        # A move that the Newton direction would push through its bound is held as well.
        is_settled = False
        while not is_settled:
            _newton_direction(hessian, gradient, is_free, factor, direction)
            is_settled = True
            for j in range(moves):
                if is_free[j] and _is_blocked(u[j], lower[j], upper[j], direction[j]):
                    is_free[j] = is_settled = False

        size, longest = 0.0, np.inf
        for j in range(moves):
            size += abs(direction[j])
            if direction[j] != 0:
                bound = upper[j] if direction[j] > 0 else lower[j]
                longest = min(longest, (bound - u[j]) / direction[j])
        if not size > _TOLERANCE_U:
            return size <= _TOLERANCE_U  # false for NaN
        multiply(response, direction, changes)
        length = _line_minimum(terms, values, changes, longest)
        for j in range(moves):
            u[j] = min(max(u[j] + length * direction[j], lower[j]), upper[j])
    return False


@inlined
def multiply(matrix: FloatArray, vector: FloatArray, product: FloatArray) -> None:
    # BLAS is slower at this size, and its rounding may depend on memory alignment.
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        product[i] = total


@inlined
def _is_blocked(move: float, lower: float, upper: float, heading: float) -> bool:
    return (heading < 0 and move <= lower + 1e-13) or (heading > 0 and move >= upper - 1e-13)


@compiled
def _expand(
    response: FloatArray,
    terms: np.ndarray,
    values: FloatArray,
    gradient: FloatArray,
    hessian: FloatArray,
) -> None:
    """Half the gradient, and the lower triangle of half the Hessian."""
    gradient[:] = 0.0
    hessian[:] = 0.0
    for i in range(len(values)):
        weight, outside = _piece(terms[i], values[i])
        if weight > 0:
            for j in range(len(gradient)):
                weighted = weight * response[i, j]
                gradient[j] += weighted * outside
                for k in range(j + 1):
                    hessian[j, k] += weighted * response[i, k]


@compiled
def _newton_direction(
    hessian: FloatArray,
    gradient: FloatArray,
    is_free: BoolArray,
    factor: FloatArray,
    direction: FloatArray,
) -> None:
    """Solve by Cholesky, with the rows and columns of held moves replaced by the identity's."""
    moves = len(gradient)
    for j in range(moves):
        for k in range(j + 1):
            entry = hessian[j, k] if is_free[j] and is_free[k] else 1.0 * (j == k)
            for m in range(k):
                entry -= factor[j, m] * factor[k, m]
            factor[j, k] = np.sqrt(entry) if j == k else entry / factor[k, k]
        entry = -gradient[j] if is_free[j] else 0.0
        for k in range(j):
            entry -= factor[j, k] * direction[k]
        direction[j] = entry / factor[j, j]
    for j in range(moves - 1, -1, -1):
        for k in range(j + 1, moves):
            direction[j] -= factor[k, j] * direction[k]
        direction[j] /= factor[j, j]


@compiled
def _line_minimum(
    terms: np.ndarray, values: FloatArray, changes: FloatArray, longest: float
) -> float:
    """Where the piecewise linear slope crosses zero: Newton's method, kept within a bracket."""
    left, right, length = 0.0, np.inf, min(1.0, longest)
    for _ in range(60):
        slope = curvature = 0.0
        for i in range(len(values)):
            weight, outside = _piece(terms[i], values[i] + length * changes[i])
            slope += weight * outside * changes[i]
            curvature += weight * changes[i] ** 2
        if slope < 0:
            left = length
        else:
            right = length
        guess = min(length - slope / curvature, longest)
        if abs(guess - length) <= 1e-10 * length:
            break
        length = guess if left < guess < right else (left + right) / 2
    return length
