"""One step of the adaptive MPC for a batch, from its inputs to the dose."""

import math
from typing import Any

import numpy as np

from glucoloop.controllers.adaptive import coupling, observer
from glucoloop.controllers.adaptive.habits import learn_habits, situation_of
from glucoloop.controllers.adaptive.observer import GLUCOSE
from glucoloop.controllers.adaptive.patient import (
    follow_insulin,
    take_detected_meal,
    take_exercise,
    take_food,
    take_reading,
)
from glucoloop.controllers.adaptive.planner import CHECKPOINTS, HOUR_AHEAD, QP, Aims, plan
from glucoloop.controllers.adaptive.tuning import TUNING
from glucoloop.data.units import MINUTES_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.runtime.compiled import compiled, inlined

# What a patient's predictor and detectors say in a step. NaN means that it is not given.
EVIDENCE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("detected_meal_g", "meal_probability", "exercise_probability"),
            *("normality", "crispness", "spread_mgdl"),
        )
    ]
)
EXPLANATIONS = (
    *("forecast_mgdl", "observer_forecast_mgdl", "learned_forecast_mgdl", "target_mgdl"),
    *("trust", "aggressiveness", "insulin_on_board_u"),
)
OUTCOME = np.dtype(
    [(name, "f8") for name in ("basal_u_per_h", "bolus_u", *EXPLANATIONS)]
    + [("binding_limit", "i8"), ("fallback", "i8")]
)
WORKSPACE = np.dtype(
    [("qp", QP), *((name, "f8", len(CHECKPOINTS)) for name in ("forecast_mgdl", "usual_mgdl"))]
)
LIMIT_NAMES = np.array(
    [None, "insulin_on_board", "exercise", "suspect_sensor", "no_cgm", "low", "zero_insulin"],
    object,
)
_FREE, _ON_BOARD, _EXERCISE, _SUSPECT, _NO_CGM, _LOW, _ZERO = range(len(LIMIT_NAMES))
FALLBACK_NAMES = np.array([None, "no_forecast", "failed_solve", "no_cgm"], object)
_NO_FORECAST, _FAILED_SOLVE, _WITHOUT_CGM = 1, 2, 3

# A meal bolus borrows the basal of the next hours, which a short gap should not give again.
PLANS_INTO_GAP_MIN = 120
_LONGEST_FAST_MIN = 11 * 60  # beyond it, meals are taken to go unannounced
_UNANNOUNCED_RAMP_MIN = 120
_MAX_RATE_TIMES_BASAL = 4.0  # more is given as a bolus
_HALF_HOUR_STEPS = STEPS_PER_HOUR // 2


@inlined
def _night(minute_of_day: int) -> float:
    """1 from 23:30 to 05:30, with ramps of an hour."""
    hours_from_middle = abs((minute_of_day + 570) % MINUTES_PER_DAY / 60 - 12)
    return min(max(4 - hours_from_middle, 0.0), 1.0)


@inlined
def _meal_sd_mgdl(
    surprise: float,
    unannounced: float,
    abnormal_rise: float,
    habitual_rise_mgdl: float,
    night: float,
) -> float:
    """How readily the observer will put a rise down to a meal that it was not told of."""
    sd_mgdl = (
        TUNING.surprise_meal_sd
        + TUNING.unannounced_meal_sd * unannounced
        + TUNING.abnormal_meal_sd * abnormal_rise
        + TUNING.habit_meal_sd * max(habitual_rise_mgdl, 0.0)
    )
    sd_mgdl *= 1 - night * (1 - TUNING.night_meal_share)
    return sd_mgdl * (1 + TUNING.rise_meal_gain * max(surprise, 0.0) ** 2)


@inlined
def _allowance_u(patient: Any, excess_mgdl: float, unannounced: float) -> float:
    """The most insulin beyond usual therapy that may be on board."""
    pct_of_daily = (
        TUNING.allowance_pct_of_daily + unannounced * TUNING.unannounced_allowance_pct_of_daily
    )
    smallness = max(1 - patient.total_daily_u / TUNING.small_daily_u, 0.0)
    pct_of_daily -= smallness * TUNING.allowance_pct_of_daily
    # What a weak prescription lacks is always on board: each unit stays for two lags.
    missing_u = min(patient.missing_u_per_day, TUNING.max_missing_share * patient.total_daily_u)
    return float(
        missing_u * 2 * TUNING.on_board_min / MINUTES_PER_DAY
        + TUNING.allowance_per_excess * max(excess_mgdl, 0.0) / patient.planner.peak_mgdl_per_u
        + pct_of_daily / 100 * patient.total_daily_u
        + TUNING.allowance_per_meal_bolus * patient.usual_bolus_u
        + patient.detected_share_left * patient.detected_u
    )


@inlined
def _first_move_bounds(patient: Any, room_u: float, meal_u: float) -> tuple[float, float, int]:
    """The least and the most, and the limit that sets the most."""
    least_u = -patient.basal_u - TUNING.meal_cut * meal_u
    if patient.gap_min > 0 or patient.suspect_steps > 0:
        most_u = min(patient.usual_bolus_u - meal_u, 0.0)
        return min(least_u, most_u), most_u, _NO_CGM if patient.gap_min > 0 else _SUSPECT
    if patient.exercise > 0 and room_u <= 0:
        return least_u, -patient.basal_u * patient.exercise * TUNING.exercise_basal_cut, _EXERCISE
    return least_u, max(room_u, 0.0), _ON_BOARD


@inlined
def _deliver(patient: Any, outcome: Any, extra_u: float, meal_u: float) -> None:
    total_u = max(patient.basal_u + extra_u, 0.0)
    rate_u = min(total_u, patient.basal_u * (1.0 if meal_u > 0 else _MAX_RATE_TIMES_BASAL))
    outcome.basal_u_per_h, outcome.bolus_u = rate_u * STEPS_PER_HOUR, total_u - rate_u


@compiled
def observe(
    patients: np.ndarray,
    has_dosed: bool,
    last_basal_u: FloatArray,
    last_bolus_u: FloatArray,
    cgm_mgdl: FloatArray,
    carbs_g: FloatArray,
    event: FloatArray,
) -> None:
    """Bring each patient's observer up to now."""
    for i in range(len(patients)):
        if has_dosed:
            follow_insulin(patients[i], last_basal_u[i] + last_bolus_u[i])
        take_reading(patients[i], cgm_mgdl[i])
        take_food(patients[i], carbs_g[i], event[i], cgm_mgdl[i])


@inlined
def _learn(patient: Any, situation: int, forecast_mgdl: FloatArray, usual_mgdl: FloatArray) -> None:
    """Habits are of usual therapy. `usual_mgdl` is room to work in."""
    for point in range(len(CHECKPOINTS)):
        # Until it is given, the usual bolus for a meal counts as withheld.
        usual_mgdl[point] = forecast_mgdl[point] - observer.forecast_effect(
            patient.departures, patient.outlook, -patient.usual_bolus_u, CHECKPOINTS[point]
        )
    now_mgdl = patient.observer.state[GLUCOSE] - patient.departures.effect_mgdl
    learn_habits(patient.habits, situation, math.nan if patient.gap_min else now_mgdl, usual_mgdl)


@compiled
def decide(
    patients: np.ndarray,
    packed_options: np.ndarray,
    workspace: np.ndarray,
    minute_of_day: int,
    cgm_mgdl: FloatArray,
    exercise_min: FloatArray,
    all_evidence: np.ndarray,
    learned_mgdl: FloatArray,
    has_forecast: bool,
    outcomes: np.ndarray,
) -> None:
    """Fills `outcomes`, which start as zeros. `learned_mgdl` is the forecast on the basal rate."""
    options, work, night = packed_options[0], workspace[0], _night(minute_of_day)
    forecast_mgdl = work.forecast_mgdl
    for i in range(len(patients)):
        patient, evidence, outcome = patients[i], all_evidence[i], outcomes[i]
        estimate, announced_min = patient.observer, exercise_min[i] * options.use_exercise_evidence
        take_exercise(patient, announced_min, evidence.exercise_probability)
        likely_meal = take_detected_meal(
            patient, evidence.detected_meal_g, evidence.meal_probability
        )
        is_after_meal = patient.since_meal_min < TUNING.after_meal_min

        for point in range(len(CHECKPOINTS)):
            forecast_mgdl[point] = observer.forecast(estimate, patient.outlook, CHECKPOINTS[point])
        soon_mgdl = observer.forecast(estimate, patient.outlook, _HALF_HOUR_STEPS)
        situation = situation_of(minute_of_day, is_after_meal)
        if options.use_habits:
            _learn(patient, situation, forecast_mgdl, work.usual_mgdl)
        habit_mgdl = patient.habits.miss_mgdl[situation]

        unannounced = min(
            max((patient.since_meal_min - _LONGEST_FAST_MIN) / _UNANNOUNCED_RAMP_MIN, 0), 1
        )
        weights = coupling.weigh_normality(
            evidence.normality,
            evidence.crispness,
            estimate.surprise,
            patient.since_meal_min,
            1 - unannounced,
        )
        patient.meal_sd_mgdl = _meal_sd_mgdl(
            estimate.surprise,
            unannounced,
            weights.abnormal_rise,
            0.0 if is_after_meal else habit_mgdl[HOUR_AHEAD],
            night,
        )
        outcome.aggressiveness = options.aggressiveness * weights.aggressiveness
        outcome.observer_forecast_mgdl = forecast_mgdl[HOUR_AHEAD]
        outcome.learned_forecast_mgdl = math.nan
        margin_mgdl = 0.0
        if has_forecast and not math.isnan(learned_mgdl[i, 0]):
            outcome.trust = weights.trust
            learned = learned_mgdl[i]
            if len(learned) >= STEPS_PER_HOUR:
                outcome.learned_forecast_mgdl = learned[STEPS_PER_HOUR - 1]
            soon_mgdl += weights.trust * coupling.pull_mgdl(patient, learned, _HALF_HOUR_STEPS)
            for point in range(len(CHECKPOINTS)):
                pull_mgdl = coupling.pull_mgdl(patient, learned, CHECKPOINTS[point])
                forecast_mgdl[point] += weights.trust * pull_mgdl
            if options.use_margin:
                margin_mgdl = coupling.extra_margin_mgdl(evidence.crispness, evidence.spread_mgdl)
                margin_mgdl *= 1 - unannounced
        elif has_forecast and patient.has_announced and unannounced < 1:
            outcome.fallback = _NO_FORECAST

        target_mgdl = options.target_mgdl + patient.exercise * TUNING.exercise_raise_mgdl
        if not math.isnan(likely_meal):
            patient.meal_sd_mgdl *= TUNING.watched_meal_sd_share
            target_mgdl -= likely_meal * TUNING.likely_meal_lower_mgdl
        outcome.target_mgdl = target_mgdl
        outcome.insulin_on_board_u = patient.on_board_u[0] + patient.on_board_u[1]
        soon_mgdl = max(estimate.state[GLUCOSE], soon_mgdl)
        excess_mgdl = soon_mgdl - TUNING.best_mgdl - (target_mgdl - TUNING.target_mgdl)
        allowance_u = (
            options.on_board_limit_pct / 100 * _allowance_u(patient, excess_mgdl, unannounced)
        )
        room_u = outcome.aggressiveness * (1 - patient.exercise) * allowance_u
        room_u -= max(outcome.insulin_on_board_u, 0.0)
        meal_u = patient.usual_bolus_u * (options.meal_bolus_pct / 100)
        meal_u *= 1 - patient.exercise * TUNING.exercise_meal_cut
        least_u, most_u, limit = _first_move_bounds(patient, room_u, meal_u)
        aims = Aims(
            target_mgdl,
            margin_mgdl,
            outcome.aggressiveness,
            patient.basal_u,
            meal_u,
            least_u,
            most_u,
        )
        move_u = plan(
            work.qp,
            patient.planner,
            aims,
            forecast_mgdl,
            habit_mgdl,
            patient.habits.shortfall_mgdl[situation],
        )
        _conclude(patient, outcome, aims, move_u, limit, cgm_mgdl[i])
        given_u = outcome.basal_u_per_h / STEPS_PER_HOUR + outcome.bolus_u - patient.basal_u
        _explain(patient, outcome, forecast_mgdl[HOUR_AHEAD], given_u)


@compiled
def _conclude(
    patient: Any, outcome: Any, aims: Aims, move_u: float, limit: int, cgm_mgdl: float
) -> None:
    """Turn the planned move into a dose, or fall back on usual therapy."""
    extra_u = aims.meal_u + move_u
    if patient.gap_min > 0 or math.isnan(move_u):
        outcome.fallback = _WITHOUT_CGM if patient.gap_min > 0 else _FAILED_SOLVE
    is_blind = patient.gap_min > PLANS_INTO_GAP_MIN or not patient.observer.has_read
    if is_blind or math.isnan(move_u):
        extra_u = patient.usual_bolus_u
        outcome.binding_limit = _NO_CGM if is_blind else _FREE
    elif move_u >= aims.most_u - 1e-9:
        outcome.binding_limit = limit
    elif extra_u <= -patient.basal_u + 1e-9:
        outcome.binding_limit = _ZERO

    estimate_mgdl = math.inf if is_blind else patient.observer.state[GLUCOSE]
    is_low = cgm_mgdl < TUNING.suspend_mgdl or estimate_mgdl < TUNING.suspend_mgdl
    if is_low:
        suspended_u = patient.usual_bolus_u - patient.basal_u
        if extra_u > suspended_u + 1e-9:
            outcome.binding_limit = _LOW
        extra_u = min(extra_u, suspended_u)
    _deliver(patient, outcome, extra_u, aims.meal_u)


@inlined
def _explain(patient: Any, outcome: Any, forecast_mgdl: float, given_u: float) -> None:
    """The three forecasts an hour ahead, with this step's dose."""
    effect_mgdl = given_u * patient.planner.response[HOUR_AHEAD, 0]
    if not patient.observer.has_read:
        effect_mgdl = math.nan
    outcome.forecast_mgdl = forecast_mgdl + effect_mgdl
    outcome.observer_forecast_mgdl += effect_mgdl
    outcome.learned_forecast_mgdl += effect_mgdl
