"""Plan: a quadratic program of four moves against twelve points of a 6-hour forecast."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from glucoloop.controllers.adaptive.observer import HORIZON_STEPS
from glucoloop.controllers.zone_qp import set_term, solve_zone_qp, zone_qp
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.learning.response import Response
from glucoloop.runtime.compiled import inlined

CHECKPOINTS = np.array([4, 8, 12, 16, 20, 24, 30, 36, 42, 48, 60, HORIZON_STEPS])  # steps ahead
POINTS = len(CHECKPOINTS)
HOUR_AHEAD = 2  # in CHECKPOINTS
_MOVE_STARTS = (0, 1, 7, 19, 37)  # a move is units above basal in each step of its block
_MOVES = len(_MOVE_STARTS) - 1
_MOVE_STEPS = np.diff(_MOVE_STARTS)
_LATER_MOVES_OF_BASAL = 2.0
_LATER_MOVES_COST = 6.0  # they are less sure to be made as planned
_DISCOUNT_MIN = 300.0

QP = zone_qp(2 * POINTS + _MOVES, _MOVES)  # the rows are the points, twice, and then the moves
PLANNER = np.dtype(
    [
        ("response", "f8", (POINTS, _MOVES)),
        ("peak_mgdl_per_u", "f8"),
        ("point_weights", "f8", POINTS),
        ("moves_u", "f8", _MOVES),  # the last plan, which starts the next search
    ]
)


class Aims(NamedTuple):
    target_mgdl: float
    aggressiveness: float
    more_insulin_weight: float
    basal_u: float
    meal_u: float  # a bolus that the first move adds to
    least_u: float  # bounds on the first move
    most_u: float


def new_planner(response: Response) -> tuple[Any, ...]:
    steps = np.arange(2 * HORIZON_STEPS)
    effects_mgdl = [
        response.insulin_effect_mgdl(((steps >= start) & (steps < end)).astype(np.float64))
        for start, end in pairwise(_MOVE_STARTS)
    ]
    weights = np.diff(CHECKPOINTS, prepend=0) / 4 * np.exp(-CHECKPOINTS * STEP_MIN / _DISCOUNT_MIN)
    return np.transpose(effects_mgdl)[CHECKPOINTS], -float(effects_mgdl[0].min()), weights, 0.0


@inlined
def plan(
    qp: Any,
    planner: Any,
    options: Any,
    aims: Aims,
    expected_mgdl: FloatArray,
    cautious_mgdl: FloatArray,
) -> float:
    """The first move, or NaN if the solve fails.

    The expected path pays for being above the aim, and the cautious one for being below the target.
    """
    aim_mgdl = aims.target_mgdl - options.aim_below_target_mgdl
    low_weight = options.low_weight / min(aims.aggressiveness, 1.0)
    for point in range(POINTS):
        for move in range(_MOVES):
            qp.response[point, move] = planner.response[point, move]
            qp.response[POINTS + point, move] = planner.response[point, move]
        meal_mgdl, weight = aims.meal_u * planner.response[point, 0], planner.point_weights[point]
        mgdl = expected_mgdl[point] + meal_mgdl
        set_term(qp, point, mgdl, aim_mgdl, aim_mgdl, 0.0, weight * aims.aggressiveness)
        mgdl, floor_mgdl = cautious_mgdl[point] + meal_mgdl, aims.target_mgdl
        set_term(qp, POINTS + point, mgdl, floor_mgdl, floor_mgdl, weight * low_weight, 0.0)

    for move in range(_MOVES):
        cost = planner.peak_mgdl_per_u**2 * _MOVE_STEPS[move] * (_LATER_MOVES_COST if move else 1.0)
        less, more = options.less_insulin_weight, aims.more_insulin_weight
        if move == 0 and aims.meal_u > 0:
            less = more = options.meal_bolus_weight
        qp.response[2 * POINTS + move, move] = 1.0
        set_term(qp, 2 * POINTS + move, 0.0, 0.0, 0.0, cost * less, cost * more)
        qp.lower[move], qp.upper[move] = -aims.basal_u, _LATER_MOVES_OF_BASAL * aims.basal_u
        qp.u[move] = planner.moves_u[move]
    qp.lower[0], qp.upper[0] = aims.least_u, aims.most_u
    is_solved = solve_zone_qp(qp)
    for move in range(_MOVES):
        planner.moves_u[move] = qp.u[move] if is_solved else 0.0
    return float(qp.u[0]) if is_solved else math.nan
