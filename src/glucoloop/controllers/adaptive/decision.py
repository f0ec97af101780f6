"""One decision of the adaptive MPC, in five stages: observe, judge, forecast, limit and plan."""

import math
from typing import Any

import numpy as np

from glucoloop.controllers.adaptive import meal_times, on_board, paths
from glucoloop.controllers.adaptive import patient as memory
from glucoloop.controllers.adaptive.judgement import Judgement, judge
from glucoloop.controllers.adaptive.observer import GLUCOSE
from glucoloop.controllers.adaptive.planner import HOUR_AHEAD, QP, Aims, plan
from glucoloop.data.glucose_levels import LOW_MGDL
from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.runtime.compiled import compiled, inlined

# What a patient's predictor and detectors say in a step. NaN means that it is not given.
EVIDENCE = np.dtype(
    [
        (n, "f8")
        for n in ("detected_meal_g", "meal_probability", "exercise_probability", "normality")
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
WORKSPACE = np.dtype([("qp", QP), ("paths", paths.PATHS)])
LIMIT_NAMES = np.array(
    [None, "insulin_on_board", "exercise", "suspect_sensor", "no_cgm", "low", "zero_insulin"],
    object,
)
_FREE, _ON_BOARD, _EXERCISE, _SUSPECT, _NO_CGM, _LOW, _ZERO = range(len(LIMIT_NAMES))
FALLBACK_NAMES = np.array([None, "no_forecast", "failed_solve", "no_cgm"], object)
_NO_FORECAST, _FAILED_SOLVE, _WITHOUT_CGM = 1, 2, 3

# A meal bolus borrows the basal of the next hours, which a short gap should not give again.
PLANS_INTO_GAP_MIN = 120
# It spreads the answer to a rise over several readings, so that a spike of the sensor gets little.
_UNANNOUNCED_INSULIN_WEIGHT = 9.0
_MAX_RATE_TIMES_BASAL = 4.0  # more is given as a bolus


@compiled
def decide(
    patients: np.ndarray,
    packed_options: np.ndarray,
    workspace: np.ndarray,
    minute_of_day: int,
    cgm_mgdl: FloatArray,
    delivered_u: FloatArray,
    carbs_g: FloatArray,
    event: FloatArray,
    exercise_min: FloatArray,
    all_evidence: np.ndarray,
    forecast_mgdl: FloatArray,
    lower_mgdl: FloatArray,
    unit_effect_mgdl: FloatArray,
    outcomes: np.ndarray,
) -> None:
    """Fills `outcomes`, which start as zeros. What a forecast lacks is given with no columns."""
    options, qp, ahead = packed_options[0], workspace[0].qp, workspace[0].paths
    for i in range(len(patients)):
        patient, evidence, outcome = patients[i], all_evidence[i], outcomes[i]

        memory.follow_insulin(patient, options, delivered_u[i])
        memory.take_reading(patient, cgm_mgdl[i])
        memory.take_food(patient, options, carbs_g[i], event[i], cgm_mgdl[i])
        announced_min = exercise_min[i] * options.use_exercise_evidence
        memory.take_exercise(patient, announced_min, evidence.exercise_probability)
        likely_meal = memory.take_detected_meal(
            patient, evidence.detected_meal_g, evidence.meal_probability
        )
        unusual = memory.take_normality(patient, options, evidence.normality)
        has_detector = not math.isnan(likely_meal)
        patient.meal_sd_mgdl = meal_times.meal_sd_mgdl(
            patient, options, minute_of_day, has_detector
        )

        paths.gather(ahead, patient, forecast_mgdl[i], lower_mgdl[i], unit_effect_mgdl[i])
        has_forecast = bool(options.use_forecast) and not math.isnan(ahead.learned_mgdl[0])
        judged = judge(patient, options, has_forecast, unusual, likely_meal)
        paths.blend(ahead, patient, options, judged.trust)

        aims, limit = _limited(patient, options, judged)
        move_u = plan(qp, patient.planner, options, aims, ahead.expected_mgdl, ahead.cautious_mgdl)

        is_owed = options.use_forecast and forecast_mgdl.shape[1] and patient.has_announced
        if is_owed and not has_forecast and patient.unannounced < 1:
            outcome.fallback = _NO_FORECAST
        _conclude(patient, outcome, aims, move_u, limit, cgm_mgdl[i])
        _explain(patient, outcome, ahead, judged)


@inlined
def _limited(patient: Any, options: Any, judged: Judgement) -> tuple[Aims, int]:
    """With the limit that sets the most that the first move may be. A meal's bolus is exempt."""
    meal_u = patient.usual_bolus_u * options.meal_bolus_pct / 100
    room_u = on_board.allowed_u(patient, options) * judged.aggressiveness * (1 - patient.exercise)
    room_u -= max(on_board.amount_u(patient.on_board), 0.0)
    most_u, limit = max(room_u, 0.0), _EXERCISE if patient.exercise else _ON_BOARD
    if patient.gap_min > 0 or patient.suspect_steps > 0:
        most_u = min(patient.usual_bolus_u - meal_u, 0.0)
        limit = _NO_CGM if patient.gap_min > 0 else _SUSPECT
    least_u = min(-patient.basal_u - meal_u, most_u)
    target_mgdl, aggressiveness = judged.target_mgdl, judged.aggressiveness
    weight = options.more_insulin_weight + _UNANNOUNCED_INSULIN_WEIGHT * patient.unannounced
    aims = Aims(target_mgdl, aggressiveness, weight, patient.basal_u, meal_u, least_u, most_u)
    return aims, limit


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
    if cgm_mgdl < LOW_MGDL or estimate_mgdl < LOW_MGDL:
        suspended_u = patient.usual_bolus_u - patient.basal_u
        if extra_u > suspended_u + 1e-9:
            outcome.binding_limit = _LOW
        extra_u = min(extra_u, suspended_u)
    total_u = max(patient.basal_u + extra_u, 0.0)
    rate_u = min(total_u, patient.basal_u * (1.0 if aims.meal_u > 0 else _MAX_RATE_TIMES_BASAL))
    outcome.basal_u_per_h, outcome.bolus_u = rate_u * STEPS_PER_HOUR, total_u - rate_u


@inlined
def _explain(patient: Any, outcome: Any, ahead: Any, judged: Judgement) -> None:
    """The three forecasts are for an hour ahead, with this step's dose."""
    given_u = outcome.basal_u_per_h / STEPS_PER_HOUR + outcome.bolus_u - patient.basal_u
    effect_mgdl = given_u * patient.planner.response[HOUR_AHEAD, 0]
    if not patient.observer.has_read:
        effect_mgdl = math.nan
    outcome.forecast_mgdl = ahead.expected_mgdl[HOUR_AHEAD] + effect_mgdl
    outcome.observer_forecast_mgdl = ahead.observer_mgdl[HOUR_AHEAD] + effect_mgdl
    outcome.learned_forecast_mgdl = ahead.learned_mgdl[HOUR_AHEAD] + effect_mgdl
    outcome.trust, outcome.aggressiveness = judged.trust, judged.aggressiveness
    outcome.target_mgdl = judged.target_mgdl
    outcome.insulin_on_board_u = on_board.amount_u(patient.on_board)
