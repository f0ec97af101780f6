"""Zone MPC with velocity weighting (van Heusden 2012; Gondhalekar 2016, 2018).

Moves are units above basal per step. The model's output is glucose less 110 mg/dL, and its state
is that output two steps ahead, one step ahead and now.
"""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from glucoloop.controllers.insulin_on_board import HISTORY_STEPS, on_board_u, remember
from glucoloop.controllers.options import packed
from glucoloop.controllers.zone_qp import TERM, multiply, set_term, solve_zone_qp
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_HOUR, FloatArray
from glucoloop.runtime.compiled import compiled, inlined
from glucoloop.settings import SettingError, Settings

SETPOINT_MGDL = 110.0
HORIZON = 9
MOVES = 5
_SLOW_POLE, _FAST_POLE = 0.98, 0.965
_LAG_WEIGHTS = -np.poly([_SLOW_POLE, _FAST_POLE, _FAST_POLE])[1:]
_GAIN_TIMES_DAILY_U = -60 * 1.5 * (1 - _SLOW_POLE) * (1 - _FAST_POLE) ** 2 * 1800
_MAX_QPS = 10
_BOLUS_ACTION_H = 4.0
_CORRECTION_PAUSE_STEPS = 2 * STEPS_PER_HOUR

_PATIENT = np.dtype(
    [
        ("basal_u", "f8"),
        ("carb_ratio_g_per_u", "f8"),
        ("correction_mgdl_per_u", "f8"),
        ("model_gain", "f8"),
        ("max_move_u", "f8"),
        ("move_cost", "f8"),
        ("has_estimate", "?"),
        ("state", "f8", 3),
        ("extra_basal_u", "f8", HISTORY_STEPS),
        ("boluses_u", "f8", HISTORY_STEPS),
        ("steps_to_next_correction", "i8"),
    ],
    align=True,
)


class ZoneMPCOptions(Settings):
    zone_low_day_mgdl: float = Field(default=80.0, ge=60, le=250)
    zone_high_day_mgdl: float = Field(default=140.0, ge=60, le=250)
    zone_low_night_mgdl: float = Field(default=90.0, ge=60, le=250)
    zone_high_night_mgdl: float = Field(default=140.0, ge=60, le=250)
    more_insulin_weight: float = Field(default=6500.0, ge=1, le=1e6)
    less_insulin_weight: float = Field(default=100.0, ge=1, le=1e6)
    rise_weight: float = Field(default=1000.0, ge=0, le=1e6)
    night_max_times_basal: float = Field(default=1.8, ge=1, le=20)
    on_board_target_mgdl: float = Field(default=SETPOINT_MGDL, ge=0, le=250)
    meal_bolus_pct: float = Field(default=100.0, ge=0, le=300)
    correct_above_mgdl: float = Field(default=150.0, ge=80, le=400)
    max_correction_u: float = Field(default=2.0, ge=0, le=25)
    # The papers' 1 U a step is too much for a child, so the cap scales with the daily dose.
    max_step_pct_of_daily: float = Field(default=0.75, gt=0, le=5)
    # The papers' fixed move weights give a child more insulin than an adult for the same glucose.
    # Ours are theirs at this daily dose, and scale so that moves are in proportion to the dose.
    reference_daily_u: float = Field(default=32.0, gt=0, le=200)
    scale_move_weights: bool = True

    @model_validator(mode="after")
    def _check_zones(self) -> Self:
        for time in ("day", "night"):
            low, high = f"zone_low_{time}_mgdl", f"zone_high_{time}_mgdl"
            if getattr(self, low) > getattr(self, high):
                ends = f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g})"
                raise SettingError(f"{ends}; lower the first, or raise the second")
        return self


class _TimeOfDay(NamedTuple):
    zone_low_mgdl: float
    zone_high_mgdl: float
    is_night: bool


class ZoneMPC:
    """Keeps the predicted glucose within a zone, under an insulin-on-board limit.

    `options` for the zone: `zone_low_day_mgdl`, `zone_high_day_mgdl`, `zone_low_night_mgdl` and
    `zone_high_night_mgdl`. For the cost: `more_insulin_weight`, `less_insulin_weight`,
    `rise_weight`, `scale_move_weights` and `reference_daily_u`. For the limits:
    `max_step_pct_of_daily`, `night_max_times_basal` and `on_board_target_mgdl`. For meals:
    `meal_bolus_pct`, `correct_above_mgdl` and `max_correction_u`.
    """

    batched = True
    safety = True
    ranges: ClassVar = {
        "zone_low_day_mgdl": (60.0, 100.0),
        "zone_high_day_mgdl": (100.0, 180.0),
        "zone_high_night_mgdl": (90.0, 180.0),
        "more_insulin_weight": {"low": 100.0, "high": 50_000.0, "log": True},
        "rise_weight": {"low": 30.0, "high": 100_000.0, "log": True},
        "max_step_pct_of_daily": {"low": 0.2, "high": 5.0, "log": True},
        "night_max_times_basal": (1.0, 6.0),
        "on_board_target_mgdl": (0.0, 150.0),
        "meal_bolus_pct": (50.0, 200.0),
    }

    def __init__(self, **options: Any) -> None:
        self.options = ZoneMPCOptions(**options)
        self._packed = packed(self.options)
        self._observer_gain = observer_gain()

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        patients = self._patients = np.zeros(len(therapy.patient), _PATIENT)
        patients["basal_u"] = therapy.basal_u_per_h / STEPS_PER_HOUR
        patients["carb_ratio_g_per_u"] = therapy.carb_ratio_g_per_u
        patients["correction_mgdl_per_u"] = therapy.correction_mgdl_per_u
        patients["model_gain"] = _GAIN_TIMES_DAILY_U / therapy.total_daily_u
        patients["max_move_u"] = self.options.max_step_pct_of_daily / 100 * therapy.total_daily_u
        scaled_cost = (self.options.reference_daily_u / therapy.total_daily_u) ** 2
        patients["move_cost"] = scaled_cost if self.options.scale_move_weights else 1.0
        self._has_dosed = False

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        if self._has_dosed:
            _follow_insulin(self._patients, observation.last_basal_u, observation.last_bolus_u)
        self._has_dosed = True
        rate_u_per_h, bolus_u, on_board = _decide(
            self._patients,
            observation.cgm_mgdl,
            observation.carbs_g,
            observation.minute_of_day,
            self._observer_gain,
            self._packed,
        )
        diagnostics = {"insulin_on_board_u": on_board}
        return Dose(basal_u_per_h=rate_u_per_h, bolus_u=bolus_u, diagnostics=diagnostics)


def observer_gain() -> FloatArray:
    """The steady Kalman predictor gain for process noise I and sensor noise 1000."""
    from scipy.linalg import solve_discrete_are

    transition = np.vstack([_LAG_WEIGHTS, np.eye(3)[:2]])
    covariance = solve_discrete_are(transition.T, np.eye(3)[:, 2:], np.eye(3), [[1000.0]])
    gain: FloatArray = transition @ covariance[:, 2] / (covariance[2, 2] + 1000.0)
    return gain


@inlined
def _advance(state: FloatArray, effect_mgdl: float) -> None:
    newest = _LAG_WEIGHTS[0] * state[0] + _LAG_WEIGHTS[1] * state[1] + _LAG_WEIGHTS[2] * state[2]
    remember(state, newest + effect_mgdl)


@inlined
def _velocity_mgdl_per_min(state: FloatArray) -> float:
    return float(state[0] - state[2]) / (2 * STEP_MIN)


@inlined
def _time_of_day(minute: int, options: Any) -> _TimeOfDay:
    """The night's zone holds from 00:00 to 04:00, with 2-hour ramps."""
    hours_from_2am = abs((minute + 10 * 60) % MINUTES_PER_DAY / 60 - 12)
    ramp = min(max((4 - hours_from_2am) / 2, 0.0), 1.0)
    is_night = (minute + 2 * 60) % MINUTES_PER_DAY < 6 * 60
    night = (1 - math.cos(math.pi * ramp)) / 2
    low_mgdl, high_mgdl = options.zone_low_day_mgdl, options.zone_high_day_mgdl
    low_mgdl += night * (options.zone_low_night_mgdl - low_mgdl)
    high_mgdl += night * (options.zone_high_night_mgdl - high_mgdl)
    return _TimeOfDay(low_mgdl, high_mgdl, is_night)


@inlined
def _velocity_weight(velocity_mgdl_per_min: float) -> float:
    """Glucose above the zone costs nothing once it falls by 1 mg/dL a minute."""
    fall = -velocity_mgdl_per_min
    cosine = 1.0 if fall <= 0 else -1.0 if fall >= 1 else math.cos(math.pi * fall)
    return 1e-6 + (1 - 1e-6) * (1 + cosine) / 2


@compiled
def _follow_insulin(patients: np.ndarray, basal_u: FloatArray, bolus_u: FloatArray) -> None:
    for i, patient in enumerate(patients):
        extra_u = basal_u[i] - patient.basal_u
        remember(patient.extra_basal_u, extra_u)
        remember(patient.boluses_u, bolus_u[i])
        # The model knows no meals, so it is not shown the boluses that cancel them.
        _advance(patient.state, patient.model_gain * extra_u)
        patient.steps_to_next_correction -= 1


@compiled
def _meal_bolus_u(patient: Any, options: Any, carbs_g: float, cgm_mgdl: float) -> float:
    bolus_u: float = options.meal_bolus_pct / 100 * carbs_g / patient.carb_ratio_g_per_u
    if cgm_mgdl < 120:
        bolus_u *= 0.8
    excess_mgdl = cgm_mgdl - options.correct_above_mgdl
    if carbs_g > 0 and excess_mgdl > 0 and patient.steps_to_next_correction <= 0:
        patient.steps_to_next_correction = _CORRECTION_PAUSE_STEPS
        bolus_u += min(excess_mgdl / patient.correction_mgdl_per_u, options.max_correction_u)
    return bolus_u


@compiled
def _plan(
    patient: Any, options: Any, cgm_mgdl: float, clock: list[_TimeOfDay], allowed_u: float
) -> FloatArray:
    """The best moves. The QP's rows are the outputs, then the velocities, then the moves."""
    response = np.zeros((2 * HORIZON + MOVES, MOVES))
    terms = np.empty(len(response), TERM)
    unforced, impulse = patient.state.copy(), np.zeros(3)
    rise_weight = options.rise_weight if 140 <= cgm_mgdl <= 180 else 0.0
    for k in range(HORIZON):
        _advance(unforced, 0.0)
        _advance(impulse, patient.model_gain if k == 0 else 0.0)
        for move in range(min(MOVES, HORIZON - k)):
            response[k + move, move] = impulse[2]
            response[HORIZON + k + move, move] = _velocity_mgdl_per_min(impulse)
        low_mgdl, high_mgdl, _ = clock[k + 1]
        set_term(terms[k], unforced[2] + SETPOINT_MGDL, low_mgdl, high_mgdl, 1.0, 1.0)
        set_term(terms[HORIZON + k], _velocity_mgdl_per_min(unforced), 0.0, 0.0, 0.0, rise_weight)

    lower, upper = np.full(MOVES, -patient.basal_u), np.empty(MOVES)
    for move in range(MOVES):
        row = 2 * HORIZON + move
        response[row, move] = 1.0
        cost = patient.move_cost
        set_term(
            terms[row],
            0.0,
            0.0,
            0.0,
            cost * options.less_insulin_weight,
            cost * options.more_insulin_weight,
        )
        upper[move] = min(allowed_u, patient.max_move_u)
        if clock[move].is_night:
            upper[move] = min(upper[move], (options.night_max_times_basal - 1) * patient.basal_u)

    moves, effects = np.zeros(MOVES), np.zeros(len(response))
    for attempt in range(_MAX_QPS):
        weights_moved = 0.0
        for k in range(HORIZON):
            weight = _velocity_weight(terms[HORIZON + k].offset + effects[HORIZON + k])
            weights_moved += abs(weight - terms[k].above)
            terms[k].above = weight
        if attempt > 0 and weights_moved < 1e-4:
            break
        if not solve_zone_qp(response, terms, lower, upper, moves):
            raise ArithmeticError("the quadratic program did not converge")
        multiply(response, moves, effects)
    return moves


@compiled
def _decide(
    patients: np.ndarray,
    cgm_mgdl: FloatArray,
    carbs_g: FloatArray,
    minute: int,
    gain: FloatArray,
    settings: np.ndarray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each patient's basal rate, bolus and insulin on board."""
    count, options = len(patients), settings[0]
    clock = []
    for step in range(HORIZON + 1):
        clock.append(_time_of_day(minute + step * STEP_MIN, options))
    rate_u_per_h, bolus_u, on_board = np.empty(count), np.empty(count), np.full(count, np.nan)
    for i, patient in enumerate(patients):
        cgm = cgm_mgdl[i]
        bolus_u[i] = _meal_bolus_u(patient, options, carbs_g[i], cgm)
        rate_u_per_h[i] = patient.basal_u * STEPS_PER_HOUR
        if math.isnan(cgm):
            patient.has_estimate = False  # the meals in a gap are lost on the model
            continue
        if not patient.has_estimate:
            patient.state[:] = cgm - SETPOINT_MGDL
            patient.has_estimate = True
        surprise_mgdl = cgm - SETPOINT_MGDL - patient.state[2]
        for j in range(3):
            patient.state[j] += gain[j] * surprise_mgdl

        basal_action_h = min(max(12 - cgm / 30, 2.0), 8.0)
        on_board[i] = (
            max(on_board_u(patient.extra_basal_u, basal_action_h), 0.0)
            + on_board_u(patient.boluses_u, _BOLUS_ACTION_H)
            + bolus_u[i]
        )
        needed_u = (cgm - options.on_board_target_mgdl) / patient.correction_mgdl_per_u
        allowed_u = max(needed_u - on_board[i], 0.0)
        move_u = _plan(patient, options, cgm, clock, allowed_u)[0]
        rate_u_per_h[i] = (patient.basal_u + move_u) * STEPS_PER_HOUR
    return rate_u_per_h, bolus_u, on_board
