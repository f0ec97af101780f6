"""The adaptive MPC's quadratic program: four moves against twelve points of a 6-hour forecast."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from glucoloop.controllers.adaptive.observer import HORIZON_STEPS
from glucoloop.controllers.adaptive.tuning import TUNING
from glucoloop.controllers.zone_qp import TERM, set_term, solve_zone_qp
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.learning.response import Response
from glucoloop.runtime.compiled import compiled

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

PLANNER = np.dtype(
    [
        ("response", "f8", (_ROWS, _MOVES)),  # of the points, twice, and then of the moves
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
    matrix = np.vstack([np.zeros((2 * _POINTS, _MOVES)), np.eye(_MOVES)])
    steps = np.arange(2 * HORIZON_STEPS)
    effects_mgdl = [
        response.insulin_effect_mgdl(((steps >= start) & (steps < end)).astype(np.float64))
        for start, end in pairwise(_MOVE_STARTS)
    ]
    matrix[: 2 * _POINTS] = np.tile(np.transpose(effects_mgdl)[CHECKPOINTS], (2, 1))
    return matrix, -float(effects_mgdl[0].min()), 0.0


@compiled
def plan(
    planner: Any,
    aims: Aims,
    forecast_mgdl: FloatArray,
    habit_mgdl: FloatArray,
    shortfall_mgdl: FloatArray,
) -> float:
    """The first move, or NaN if the solve fails. The last two have an entry for each checkpoint."""
    terms = np.empty(_ROWS, TERM)
    shift_mgdl = aims.target_mgdl - TUNING.target_mgdl
    best_mgdl = TUNING.best_mgdl + shift_mgdl
    for point, steps_ahead in enumerate(CHECKPOINTS):
        mgdl = forecast_mgdl[steps_ahead - 1] + aims.meal_u * planner.response[point, 0]
        habitual_mgdl = min(TUNING.habit_share * habit_mgdl[point], TUNING.max_habit_mgdl)
        weight = _POINT_WEIGHTS[point]
        below, above = weight * TUNING.below_best_weight, weight * aims.aggressiveness
        set_term(terms[point], mgdl + habitual_mgdl, best_mgdl, best_mgdl, below, above)

        # A habitual meal may be skipped, so the floor never counts on one.
        floor_mgdl = (
            aims.target_mgdl
            - TUNING.near_slack_mgdl * (1 - _FAR_SHARES[point])
            + aims.margin_mgdl * _FAR_SHARES[point]
            + TUNING.shortfall_share * shortfall_mgdl[point]
        )
        set_term(
            terms[_POINTS + point],
            mgdl,
            floor_mgdl,
            max(TUNING.ceiling_mgdl + shift_mgdl - habitual_mgdl, floor_mgdl),
            weight * TUNING.floor_weight / min(aims.aggressiveness, 1.0),
            above * TUNING.ceiling_weight,
        )

    for move in range(_MOVES):
        cost = planner.peak_mgdl_per_u**2 * _MOVE_WEIGHTS[move]
        less, more = TUNING.less_weight, TUNING.more_weight
        if move == 0 and aims.meal_u > 0:
            less = more = TUNING.meal_weight
        set_term(terms[2 * _POINTS + move], 0.0, 0.0, 0.0, cost * less, cost * more)
    lower = np.full(_MOVES, -aims.basal_u)
    upper = np.full(_MOVES, _LATER_MOVES_OF_BASAL * aims.basal_u)
    lower[0], upper[0] = aims.least_u, aims.most_u
    if solve_zone_qp(planner.response, terms, lower, upper, planner.moves_u):
        return float(planner.moves_u[0])
    planner.moves_u[:] = 0.0
    return math.nan
