"""The quadratic program of a zone MPC, solved without slack variables.

    minimise  sum_i below_i * max(low_i - r_i, 0)^2 + above_i * max(r_i - high_i, 0)^2
    over      lower <= u <= upper,  where r = response @ u + offset

A general solver needs a slack for each term; here an active-set Newton method works on the few
moves alone. The cost must be strictly convex: give each move a row with both weights positive.
"""

from typing import Any

import numpy as np

from glucoloop.runtime.compiled import compiled, inlined

_MAX_ITERATIONS = 200
_TOLERANCE_U = 1e-9


def zone_qp(rows: int, moves: int) -> np.dtype:
    """A record for a program and its solver's work, which is compiled for just these sizes."""
    shapes = {
        "response": (rows, moves),
        **dict.fromkeys(("offset", "low", "high", "below", "above"), rows),
        **dict.fromkeys(("lower", "upper", "u"), moves),
        "values": rows,  # r, once it is solved
        **dict.fromkeys(("changes", "weight", "outside"), rows),
        **dict.fromkeys(("gradient", "direction"), moves),
        **dict.fromkeys(("hessian", "factor"), (moves, moves)),
    }
    fields = [(name, "f8", shape) for name, shape in shapes.items()]
    return np.dtype([*fields, ("is_free", "i8", moves)])


@inlined
def set_term(
    qp: Any, row: int, offset: float, low: float, high: float, below: float, above: float
) -> None:
    qp.offset[row], qp.low[row], qp.high[row] = offset, low, high
    qp.below[row], qp.above[row] = below, above


@compiled
def solve_zone_qp(qp: Any) -> bool:
    """Improve the guess `qp.u` in place. True if it reached the minimum."""
    rows, moves = qp.response.shape
    for j in range(moves):
        qp.u[j] = min(max(qp.u[j], qp.lower[j]), qp.upper[j])

    for _ in range(_MAX_ITERATIONS):
        is_finite = True
        for i in range(rows):
            qp.values[i] = _row_times(qp, i, qp.u) + qp.offset[i]
            is_finite &= np.isfinite(qp.values[i])
            _find_piece(qp, i, qp.values[i])
        if not is_finite:
            return False
        _expand(qp)
        if not _find_direction(qp):
            return True

        size, longest = 0.0, np.inf
        for j in range(moves):
            size += abs(qp.direction[j])
            if qp.direction[j] != 0:
                bound = qp.upper[j] if qp.direction[j] > 0 else qp.lower[j]
                longest = min(longest, (bound - qp.u[j]) / qp.direction[j])
        if not size > _TOLERANCE_U:
            return size <= _TOLERANCE_U  # false for NaN
        for i in range(rows):
            qp.changes[i] = _row_times(qp, i, qp.direction)
        length = _line_minimum(qp, longest)
        for j in range(moves):
            qp.u[j] = min(max(qp.u[j] + length * qp.direction[j], qp.lower[j]), qp.upper[j])
    return False


@inlined
def _row_times(qp: Any, row: int, vector: Any) -> float:
    # BLAS is slower at this size, and its rounding may depend on memory alignment.
    total: float = qp.response[row, 0] * vector[0]
    for j in range(1, len(vector)):
        total += qp.response[row, j] * vector[j]
    return total


@inlined
def _find_piece(qp: Any, row: int, value: float) -> None:
    """Note the weight that applies at `value`, and the signed distance outside the zone."""
    # With all read beforehand, the choices compile without branches.
    low, high, below, above = qp.low[row], qp.high[row], qp.below[row], qp.above[row]
    weight, nearest = (below, low) if value < low else (0.0, value)
    weight, nearest = (above, high) if value >= high else (weight, nearest)
    qp.weight[row], qp.outside[row] = weight, value - nearest


@inlined
def _expand(qp: Any) -> None:
    """Half the gradient, and the lower triangle of half the Hessian."""
    rows, moves = qp.response.shape
    for j in range(moves):
        qp.gradient[j] = 0.0
        for k in range(moves):
            qp.hessian[j, k] = 0.0
    for i in range(rows):
        for j in range(moves):
            weighted = qp.weight[i] * qp.response[i, j]
            qp.gradient[j] += weighted * qp.outside[i]
            for k in range(moves):  # a loop of fixed length is unrolled
                if k <= j:
                    qp.hessian[j, k] += weighted * qp.response[i, k]


@inlined
def _is_blocked(qp: Any, move: int, heading: float) -> bool:
    is_lowest, is_highest = (
        qp.u[move] <= qp.lower[move] + 1e-13,
        qp.u[move] >= qp.upper[move] - 1e-13,
    )
    return bool((heading < 0) & is_lowest | (heading > 0) & is_highest)


@inlined
def _find_direction(qp: Any) -> bool:
    """Newton's, for the moves that no bound holds. False if all are held."""
    is_any_free = False
    for j in range(len(qp.u)):
        qp.is_free[j] = not _is_blocked(qp, j, -qp.gradient[j])
        is_any_free |= bool(qp.is_free[j])
    # A move that the Newton direction would push through its bound is held as well.
    is_settled = not is_any_free
    while not is_settled:
        _newton_direction(qp)
        is_settled = True
        for j in range(len(qp.u)):
            if qp.is_free[j] and _is_blocked(qp, j, qp.direction[j]):
                qp.is_free[j] = is_settled = False
    return is_any_free


@inlined
def _newton_direction(qp: Any) -> None:
    """Solve by Cholesky, with the rows and columns of held moves replaced by the identity's."""
    factor, direction, is_free, moves = qp.factor, qp.direction, qp.is_free, len(qp.u)
    for j in range(moves):
        for k in range(j + 1):
            entry = qp.hessian[j, k] if is_free[j] & is_free[k] else 1.0 * (j == k)
            for m in range(k):
                entry -= factor[j, m] * factor[k, m]
            factor[j, k] = np.sqrt(entry) if j == k else entry / factor[k, k]
        entry = -qp.gradient[j] if is_free[j] else 0.0
        for k in range(j):
            entry -= factor[j, k] * direction[k]
        direction[j] = entry / factor[j, j]
    for j in range(moves - 1, -1, -1):
        for k in range(j + 1, moves):
            direction[j] -= factor[k, j] * direction[k]
        direction[j] /= factor[j, j]


@inlined
def _line_minimum(qp: Any, longest: float) -> float:
    """Where the piecewise linear slope crosses zero: Newton's method, kept within a bracket."""
    left, right, length = 0.0, np.inf, min(1.0, longest)
    for _ in range(60):
        for i in range(len(qp.values)):
            _find_piece(qp, i, qp.values[i] + length * qp.changes[i])
        slope = curvature = 0.0
        for i in range(len(qp.values)):
            slope += qp.weight[i] * qp.outside[i] * qp.changes[i]
            curvature += qp.weight[i] * qp.changes[i] ** 2
        if slope < 0:
            left = length
        else:
            right = length
        guess = min(length - slope / curvature, longest)
        if abs(guess - length) <= 1e-10 * length:
            break
        length = guess if left < guess < right else (left + right) / 2
    return length
