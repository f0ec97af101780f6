"""Zone MPC with velocity weighting (van Heusden 2012; Gondhalekar 2016, 2018).

Moves are units above basal per step. The model's output is glucose less 110 mg/dL, and its state
is that output two steps ahead, one step ahead and now.
"""

import math
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from glucoloop.controllers.insulin_on_board import on_board_u
from glucoloop.controllers.options import packed
from glucoloop.controllers.zone_qp import set_term, solve_zone_qp, zone_qp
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
_BOLUS_ACTION_STEPS = 4 * STEPS_PER_HOUR
_LONGEST_ACTION_H = 8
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
        ("steps_to_next_correction", "i8"),
    ],
    align=True,
)
_QP = zone_qp(2 * HORIZON + MOVES, MOVES)  # the rows are the outputs, the velocities and the moves
_TIME_OF_DAY = np.dtype(
    [("zone_low_mgdl", "f8"), ("zone_high_mgdl", "f8"), ("is_night", "?")], align=True
)
_State = tuple[float, float, float]


class ZoneMPCOptions(Settings):
    """The options of `zone-mpc`.

    Attributes:
        zone_low_day_mgdl: The zone's lower end by day.
        zone_high_day_mgdl: Its upper end. Equal ends make it a set point.
        zone_low_night_mgdl: The lower end from 00:00 to 04:00. Two-hour ramps join night and day.
        zone_high_night_mgdl: The upper end at night.
        zone_shift_mgdl: Added to all four ends.
        more_insulin_weight: The cost of insulin above basal. The lower, the bolder against highs.
        less_insulin_weight: The cost of insulin below basal. The lower, the sooner it suspends.
        rise_weight: The cost of a rise between 140 and 180 mg/dL.
        night_max_times_basal: The highest rate from 22:00 to 04:00.
        on_board_target_mgdl: Insulin above basal is at most (CGM - this) / correction factor, less
            the insulin on board.
        meal_bolus_pct: Scales the bolus for an announced meal, which is carbs / carb ratio, times
            0.8 below 120 mg/dL.
        correct_above_mgdl: A meal above this reading gets a correction down to it, at most every 2
            hours.
        max_correction_u: The largest such correction.
        max_step_pct_of_daily: The cap on one step's insulin above basal, as a share of the daily
            dose. The published 1 U is too much for a child.
        reference_daily_u: The daily dose at which the two insulin weights are the published ones.
        scale_move_weights: Scales those weights by (`reference_daily_u` / daily dose)^2. Unscaled,
            they are too bold for children and too timid for adults' unannounced meals.
    """

    zone_low_day_mgdl: float = Field(default=80.0, ge=60, le=250)
    zone_high_day_mgdl: float = Field(default=140.0, ge=60, le=250)
    zone_low_night_mgdl: float = Field(default=90.0, ge=60, le=250)
    zone_high_night_mgdl: float = Field(default=140.0, ge=60, le=250)
    zone_shift_mgdl: float = Field(default=0.0, ge=-40, le=100)
    more_insulin_weight: float = Field(default=6500.0, ge=1, le=1e6)
    less_insulin_weight: float = Field(default=100.0, ge=1, le=1e6)
    rise_weight: float = Field(default=1000.0, ge=0, le=1e6)
    night_max_times_basal: float = Field(default=1.8, ge=1, le=20)
    on_board_target_mgdl: float = Field(default=SETPOINT_MGDL, ge=0, le=250)
    meal_bolus_pct: float = Field(default=100.0, ge=0, le=300)
    correct_above_mgdl: float = Field(default=150.0, ge=80, le=400)
    max_correction_u: float = Field(default=2.0, ge=0, le=25)
    max_step_pct_of_daily: float = Field(default=0.75, gt=0, le=5)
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


class ZoneMPC:
    """Keeps the predicted glucose within a zone, under an insulin-on-board limit.

    `options` are the fields of `ZoneMPCOptions`.
    """

    batched = True
    safety = True
    ranges: ClassVar = {
        "zone_shift_mgdl": (-25.0, 40.0),  # moves the low ends, which then cannot pass the high
        "zone_high_day_mgdl": (80.0, 180.0),
        "zone_high_night_mgdl": (90.0, 220.0),
        "more_insulin_weight": {"low": 200.0, "high": 50_000.0, "log": True},
        "rise_weight": {"low": 30.0, "high": 100_000.0, "log": True},
        "max_step_pct_of_daily": {"low": 0.2, "high": 5.0, "log": True},
        "night_max_times_basal": (1.0, 8.0),
        "on_board_target_mgdl": (20.0, 160.0),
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
        self._extra_basal_u = np.zeros((_LONGEST_ACTION_H * STEPS_PER_HOUR, len(patients)))
        self._boluses_u = np.zeros((_BOLUS_ACTION_STEPS, len(patients)))
        self._qp, self._steps = np.zeros(1, _QP), 0

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        patients, cgm_mgdl, count = self._patients, observation.cgm_mgdl, len(self._patients)
        on_board = _follow_insulin(
            patients,
            self._extra_basal_u,
            self._boluses_u,
            self._steps,
            observation.last_basal_u,
            observation.last_bolus_u,
            cgm_mgdl,
        )
        self._steps += 1
        rate_u_per_h, bolus_u = np.empty(count), np.empty(count)
        _decide(
            patients,
            self._packed,
            self._observer_gain,
            self._qp,
            observation.minute_of_day,
            cgm_mgdl,
            observation.carbs_g,
            on_board,
            rate_u_per_h,
            bolus_u,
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
def _advanced(state: _State, effect_mgdl: float) -> _State:
    newest = _LAG_WEIGHTS[0] * state[0] + _LAG_WEIGHTS[1] * state[1] + _LAG_WEIGHTS[2] * state[2]
    return newest + effect_mgdl, state[0], state[1]


@inlined
def _state_of(patient: Any) -> _State:
    return patient.state[0], patient.state[1], patient.state[2]


@inlined
def _velocity_mgdl_per_min(state: _State) -> float:
    return (state[0] - state[2]) / (2 * STEP_MIN)


@inlined
def _set_time_of_day(time: Any, minute: int, options: Any) -> None:
    """The night's zone holds from 00:00 to 04:00, with 2-hour ramps."""
    hours_from_2am = abs((minute + 10 * 60) % MINUTES_PER_DAY / 60 - 12)
    ramp = min(max((4 - hours_from_2am) / 2, 0.0), 1.0)
    time.is_night = (minute + 2 * 60) % MINUTES_PER_DAY < 6 * 60
    night = (1 - math.cos(math.pi * ramp)) / 2
    low_mgdl, high_mgdl = options.zone_low_day_mgdl, options.zone_high_day_mgdl
    low_mgdl += night * (options.zone_low_night_mgdl - low_mgdl)
    high_mgdl += night * (options.zone_high_night_mgdl - high_mgdl)
    time.zone_low_mgdl = low_mgdl + options.zone_shift_mgdl
    time.zone_high_mgdl = high_mgdl + options.zone_shift_mgdl


@inlined
def _velocity_weight(velocity_mgdl_per_min: float) -> float:
    """Glucose above the zone costs nothing once it falls by 1 mg/dL a minute."""
    fall = -velocity_mgdl_per_min
    cosine = 1.0 if fall <= 0 else -1.0 if fall >= 1 else math.cos(math.pi * fall)
    return 1e-6 + (1 - 1e-6) * (1 + cosine) / 2


@compiled
def _follow_insulin(
    patients: np.ndarray,
    extra_basal_u: FloatArray,
    boluses_u: FloatArray,
    step: int,
    last_basal_u: FloatArray,
    last_bolus_u: FloatArray,
    cgm_mgdl: FloatArray,
) -> FloatArray:
    """Note the last step's insulin in the model and the two rings. Gives what is on board."""
    basal_row, bolus_row = step % len(extra_basal_u), step % len(boluses_u)
    action_steps = np.empty(len(patients))
    for i in range(len(patients)):
        action_steps[i] = min(max(12 - cgm_mgdl[i] / 30, 2.0), _LONGEST_ACTION_H) * STEPS_PER_HOUR
        if step > 0:
            patient = patients[i]
            extra_u = last_basal_u[i] - patient.basal_u
            extra_basal_u[basal_row, i], boluses_u[bolus_row, i] = extra_u, last_bolus_u[i]
            # The model knows no meals, so it is not shown the boluses that cancel them.
            state = _advanced(_state_of(patient), patient.model_gain * extra_u)
            patient.state[0], patient.state[1], patient.state[2] = state
            patient.steps_to_next_correction -= 1
    of_basal_u = on_board_u(extra_basal_u, step, action_steps)
    action_steps.fill(_BOLUS_ACTION_STEPS)
    on_board = on_board_u(boluses_u, step, action_steps)
    for i in range(len(patients)):
        on_board[i] += max(of_basal_u[i], 0.0)
    return on_board


@inlined
def _meal_bolus_u(patient: Any, options: Any, carbs_g: float, cgm_mgdl: float) -> float:
    if carbs_g <= 0:
        return 0.0
    bolus_u: float = options.meal_bolus_pct / 100 * carbs_g / patient.carb_ratio_g_per_u
    if cgm_mgdl < 120:
        bolus_u *= 0.8
    excess_mgdl = cgm_mgdl - options.correct_above_mgdl
    if carbs_g > 0 and excess_mgdl > 0 and patient.steps_to_next_correction <= 0:
        patient.steps_to_next_correction = _CORRECTION_PAUSE_STEPS
        bolus_u += min(excess_mgdl / patient.correction_mgdl_per_u, options.max_correction_u)
    return bolus_u


@inlined
def _set_forecast(
    qp: Any, patient: Any, clock: np.ndarray, rise_weight: float
) -> tuple[bool, bool]:
    """The terms on the basal rate. Says whether any calls for less insulin, and any for more."""
    unforced, wants_less, wants_more = _state_of(patient), False, False
    for k in range(HORIZON):
        unforced = _advanced(unforced, 0.0)
        mgdl, velocity = unforced[2] + SETPOINT_MGDL, _velocity_mgdl_per_min(unforced)
        low_mgdl, high_mgdl = clock[k + 1].zone_low_mgdl, clock[k + 1].zone_high_mgdl
        set_term(qp, k, mgdl, low_mgdl, high_mgdl, 1.0, 1.0)
        set_term(qp, HORIZON + k, velocity, 0.0, 0.0, 0.0, rise_weight)
        wants_less |= not mgdl >= low_mgdl  # so that NaN reaches the solver, which reports it
        wants_more |= (mgdl > high_mgdl) | (rise_weight * velocity > 0)
    return wants_less, wants_more


@inlined
def _set_moves(qp: Any, patient: Any, options: Any, clock: np.ndarray, allowed_u: float) -> None:
    impulse = (0.0, 0.0, 0.0)
    for k in range(HORIZON):
        impulse = _advanced(impulse, patient.model_gain if k == 0 else 0.0)
        for move in range(min(MOVES, HORIZON - k)):
            qp.response[k + move, move] = impulse[2]
            qp.response[HORIZON + k + move, move] = _velocity_mgdl_per_min(impulse)
    less = patient.move_cost * options.less_insulin_weight
    more = patient.move_cost * options.more_insulin_weight
    most_u = min(allowed_u, patient.max_move_u)
    most_at_night_u = min(most_u, (options.night_max_times_basal - 1) * patient.basal_u)
    for move in range(MOVES):
        qp.response[2 * HORIZON + move, move] = 1.0
        set_term(qp, 2 * HORIZON + move, 0.0, 0.0, 0.0, less, more)
        qp.u[move], qp.lower[move] = 0.0, -patient.basal_u
        qp.upper[move] = most_at_night_u if clock[move].is_night else most_u


@inlined
def _first_move_u(qp: Any) -> float:
    """Solve until the weights of highs agree with the velocities that the moves bring about."""
    for attempt in range(_MAX_QPS):
        weights_moved = 0.0
        for k in range(HORIZON):
            weight = _velocity_weight(qp.values[HORIZON + k] if attempt else qp.offset[HORIZON + k])
            weights_moved += abs(weight - qp.above[k])
            qp.above[k] = weight
        if attempt > 0 and weights_moved < 1e-4:
            break
        if not solve_zone_qp(qp):
            raise ArithmeticError("the quadratic program did not converge")
        is_any_high = False
        for k in range(HORIZON):
            is_any_high |= qp.values[k] >= qp.high[k]
        if not is_any_high:  # so their weights do not matter
            break
    return float(qp.u[0])


@inlined
def _take_reading(patient: Any, cgm_mgdl: float, gain: FloatArray) -> None:
    if not patient.has_estimate:
        patient.state[:] = cgm_mgdl - SETPOINT_MGDL
        patient.has_estimate = True
    surprise_mgdl = cgm_mgdl - SETPOINT_MGDL - patient.state[2]
    for j in range(3):
        patient.state[j] += gain[j] * surprise_mgdl


@compiled
def _decide(
    patients: np.ndarray,
    packed_options: np.ndarray,
    gain: FloatArray,
    workspace: np.ndarray,
    minute: int,
    cgm_mgdl: FloatArray,
    carbs_g: FloatArray,
    on_board: FloatArray,
    rate_u_per_h: FloatArray,
    bolus_u: FloatArray,
) -> None:
    """Fills the last two, and adds the bolus to what is on board."""
    options, qp, clock = packed_options[0], workspace[0], np.empty(HORIZON + 1, _TIME_OF_DAY)
    for step in range(len(clock)):
        _set_time_of_day(clock[step], minute + step * STEP_MIN, options)
    for i in range(len(patients)):
        patient, cgm, move_u = patients[i], cgm_mgdl[i], 0.0
        bolus_u[i] = _meal_bolus_u(patient, options, carbs_g[i], cgm)
        if math.isnan(cgm):
            patient.has_estimate = False  # the meals in a gap are lost on the model
            on_board[i] = math.nan
        else:
            _take_reading(patient, cgm, gain)
            on_board[i] += bolus_u[i]
            needed_u = (cgm - options.on_board_target_mgdl) / patient.correction_mgdl_per_u
            allowed_u = max(needed_u - on_board[i], 0.0)
            rise_weight = options.rise_weight if 140 <= cgm <= 180 else 0.0
            wants_less, wants_more = _set_forecast(qp, patient, clock, rise_weight)
            if wants_less or (wants_more and allowed_u != 0):  # else no move is the best
                _set_moves(qp, patient, options, clock, allowed_u)
                move_u = _first_move_u(qp)
        rate_u_per_h[i] = (patient.basal_u + move_u) * STEPS_PER_HOUR
