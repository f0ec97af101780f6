"""Limit: how much insulin beyond usual therapy is on board, and how much may be."""

from typing import Any

import numpy as np

from glucoloop.data.glucose_levels import VERY_HIGH_MGDL
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN
from glucoloop.learning.response import Response, share_per_step
from glucoloop.runtime.compiled import inlined

_LAG_MIN = 180.0  # of each of two, which outlast the insulin: the limit also paces a long high
_ALLOWED_SHARE_OF_DAILY = 0.3
_WRITE_OFF_MIN = 120.0
_SHOWS_WITHIN_MIN = 90  # insulin that works has turned a rise by then
_RECENT_LASTS = 1 - share_per_step(_SHOWS_WITHIN_MIN)
_TREND_SHARE = share_per_step(30)
_HIGHEST_FAIR_MEAN_MGDL = 160.0

ON_BOARD = np.dtype(
    [
        ("lags_u", "f8", 2),
        ("recent_u", "f8"),  # too new to have shown an effect
        ("smoothed_mgdl", "f8"),
        ("stuck_min", "f8"),  # for which glucose has been very high and has not fallen
        ("lacking_u", "f8"),  # what a weak prescription needs on board at all times
    ]
)


def lacking_u(response: Response, total_daily_u: float) -> float:
    """If usual therapy leaves glucose plainly too high. Each unit stays for two lags."""
    mgdl_per_daily_u = response.insulin_mgdl_per_u * response.leak_min / MINUTES_PER_DAY
    daily_u = max(response.mean_mgdl - _HIGHEST_FAIR_MEAN_MGDL, 0.0) / mgdl_per_daily_u
    return min(daily_u, 2 * total_daily_u) * 2 * _LAG_MIN / MINUTES_PER_DAY


@inlined
def follow(on_board: Any, departure_u: float, glucose_mgdl: float) -> None:
    """Insulin that evidently has no effect, as through a failed set, is written off."""
    share = STEP_MIN / _LAG_MIN
    moving_u = share * (on_board.lags_u[0] + departure_u)
    on_board.lags_u[0] += departure_u - moving_u
    on_board.lags_u[1] += moving_u - share * on_board.lags_u[1]
    on_board.recent_u = _RECENT_LASTS * (on_board.recent_u + departure_u)
    on_board.smoothed_mgdl += _TREND_SHARE * (glucose_mgdl - on_board.smoothed_mgdl)
    is_stuck = glucose_mgdl > max(VERY_HIGH_MGDL, on_board.smoothed_mgdl - 5)
    on_board.stuck_min = on_board.stuck_min + STEP_MIN if is_stuck else 0.0
    total_u = amount_u(on_board)
    # The set may have been changed just now, so what is recent always counts.
    old_u = total_u - max(on_board.recent_u, 0.0)
    if on_board.stuck_min >= _SHOWS_WITHIN_MIN and old_u > 0:
        for lag in range(2):
            on_board.lags_u[lag] *= 1 - old_u / total_u * STEP_MIN / _WRITE_OFF_MIN


@inlined
def amount_u(on_board: Any) -> float:
    return float(on_board.lags_u[0] + on_board.lags_u[1])


@inlined
def allowed_u(patient: Any, options: Any) -> float:
    share_u = _ALLOWED_SHARE_OF_DAILY * patient.total_daily_u * options.on_board_limit_pct / 100
    return float(share_u + patient.on_board.lacking_u)
