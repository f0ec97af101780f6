"""The adaptive MPC's quadratic program: four moves against twelve points of a 6-hour forecast."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from glucoloop.controllers.adaptive.observer import HORIZON_STEPS
from glucoloop.controllers.adaptive.tuning import TUNING
from glucoloop.controllers.zone_qp import set_term, solve_zone_qp, zone_qp
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.learning.response import Response
from glucoloop.runtime.compiled import inlined

CHECKPOINTS = np.array([4, 8, 12, 16, 20, 24, 30, 36, 42, 48, 60, HORIZON_STEPS])  # steps ahead
HOUR_AHEAD = 2  # in CHECKPOINTS
_POINTS = len(CHECKPOINTS)
_MOVE_STARTS = (0, 1, 7, 19, 37)  # a move is units above basal in each step of its block
_MOVES = len(_MOVE_STARTS) - 1
_ROWS = 2 * _POINTS + _MOVES
_MOVE_WEIGHTS = np.diff(_MOVE_STARTS) * np.array([1] + [TUNING.later_weight] * (_MOVES - 1))
_POINT_WEIGHTS = (
    np.diff(CHECKPOINTS, prepend=0) / 4 * np.exp(-CHECKPOINTS * STEP_MIN / TUNING.discount_min)
)
_FAR_SHARES = np.minimum(CHECKPOINTS * STEP_MIN / TUNING.near_min, 1)
_LATER_MOVES_OF_BASAL = 2.0

QP = zone_qp(_ROWS, _MOVES)  # the rows are the points, twice, and then the moves
PLANNER = np.dtype(
    [
        ("response", "f8", (_POINTS, _MOVES)),
        ("peak_mgdl_per_u", "f8"),
        ("moves_u", "f8", _MOVES),  # the last plan, which starts the next search
    ]
)


class Aims(NamedTuple):
    target_mgdl: float  # the floor that the forecast is to stay above
    margin_mgdl: float  # on top of it
    aggressiveness: float
    basal_u: float
    meal_u: float  # a bolus that the first move adds to
    least_u: float  # bounds on the first move
    most_u: float


def new_planner(response: Response) -> tuple[FloatArray, float, float]:
    steps = np.arange(2 * HORIZON_STEPS)
    effects_mgdl = [
        response.insulin_effect_mgdl(((steps >= start) & (steps < end)).astype(np.float64))
        for start, end in pairwise(_MOVE_STARTS)
    ]
    return np.transpose(effects_mgdl)[CHECKPOINTS], -float(effects_mgdl[0].min()), 0.0


@inlined
def plan(
    qp: Any,
    planner: Any,
    aims: Aims,
    forecast_mgdl: FloatArray,
    habit_mgdl: FloatArray,
    shortfall_mgdl: FloatArray,
) -> float:
    """The first move, or NaN if the solve fails. The arrays have an entry for each point."""
    shift_mgdl = aims.target_mgdl - TUNING.target_mgdl
    best_mgdl = TUNING.best_mgdl + shift_mgdl
    floor_weight = TUNING.floor_weight / min(aims.aggressiveness, 1.0)
    for point in range(_POINTS):
        for move in range(_MOVES):
            qp.response[point, move] = planner.response[point, move]
            qp.response[_POINTS + point, move] = planner.response[point, move]
        mgdl = forecast_mgdl[point] + aims.meal_u * planner.response[point, 0]
        habitual_mgdl = min(TUNING.habit_share * habit_mgdl[point], TUNING.max_habit_mgdl)
        weight = _POINT_WEIGHTS[point]
        below, above = weight * TUNING.below_best_weight, weight * aims.aggressiveness
        set_term(qp, point, mgdl + habitual_mgdl, best_mgdl, best_mgdl, below, above)

        # A habitual meal may be skipped, so the floor never counts on one.
        floor_mgdl = (
            aims.target_mgdl
            - TUNING.near_slack_mgdl * (1 - _FAR_SHARES[point])
            + aims.margin_mgdl * _FAR_SHARES[point]
            + TUNING.shortfall_share * shortfall_mgdl[point]
        )
        set_term(
            qp,
            _POINTS + point,
            mgdl,
            floor_mgdl,
            max(TUNING.ceiling_mgdl + shift_mgdl - habitual_mgdl, floor_mgdl),
            weight * floor_weight,
            above * TUNING.ceiling_weight,
        )

    for move in range(_MOVES):
        cost = planner.peak_mgdl_per_u**2 * _MOVE_WEIGHTS[move]
        less, more = TUNING.less_weight, TUNING.more_weight
        if move == 0 and aims.meal_u > 0:
            less = more = TUNING.meal_weight
        qp.response[2 * _POINTS + move, move] = 1.0
        set_term(qp, 2 * _POINTS + move, 0.0, 0.0, 0.0, cost * less, cost * more)
        qp.lower[move], qp.upper[move] = -aims.basal_u, _LATER_MOVES_OF_BASAL * aims.basal_u
        qp.u[move] = planner.moves_u[move]
    qp.lower[0], qp.upper[0] = aims.least_u, aims.most_u
    is_solved = solve_zone_qp(qp)
    for move in range(_MOVES):
        planner.moves_u[move] = qp.u[move] if is_solved else 0.0
    return float(qp.u[0]) if is_solved else math.nan
