"""What the adaptive MPC remembers of one patient, and how each step's inputs change that."""

import math
from typing import Any

import numpy as np

from glucoloop.controllers.adaptive import observer
from glucoloop.controllers.adaptive.habits import HABITS
from glucoloop.controllers.adaptive.planner import PLANNER, new_planner
from glucoloop.controllers.adaptive.tuning import TUNING
from glucoloop.data.glucose_levels import LOW_MGDL
from glucoloop.data.signals import Event, Therapy
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_HOUR
from glucoloop.learning.response import (
    INSULIN,
    RESCUE_G,
    Response,
    absorb,
    share_per_step,
)
from glucoloop.runtime.compiled import compiled, inlined

_ON_BOARD_SHARE = share_per_step(TUNING.on_board_min)
_RECHECK_STEPS = 3  # of the 15-15 rule
_SUSPECT_STEPS = 6
_HIGHEST_FAIR_MEAN_MGDL = 160.0
_EXERCISE_FADES_MIN = 180
_HYPO_TREATMENT = Event.HYPO_TREATMENT.value

PATIENT = np.dtype(
    [
        ("basal_u", "f8"),
        ("carb_ratio_g_per_u", "f8"),
        ("total_daily_u", "f8"),
        ("missing_u_per_day", "f8"),
        ("model", observer.MODEL),
        ("observer", observer.OBSERVER),
        # Insulin beyond usual therapy, which is the basal rate and carbs / carb ratio.
        ("departures", INSULIN),
        ("on_board_u", "f8", 2),
        ("usual_bolus_u", "f8"),
        ("meal_sd_mgdl", "f8"),
        ("since_meal_min", "f8"),
        ("gap_min", "f8"),
        ("exercise_left_min", "f8"),
        ("known_exercise", "f8"),  # 1 during a bout, fading to 0 after it
        ("believed_exercise", "f8"),  # the same, by a detector's probability
        ("exercise", "f8"),  # the greater of the two
        ("detected_u", "f8"),  # the allowance for the last detected meal
        ("detected_share_left", "f8"),
        ("steps_to_recheck", "i8"),
        ("suspect_steps", "i8"),
        ("has_announced", "i8"),
        ("planner", PLANNER),
        ("outlook", observer.OUTLOOK),
        ("habits", HABITS),
    ]
)


def new_patients(therapy: Therapy, responses: list[Response]) -> np.ndarray:
    patients = np.zeros(len(responses), PATIENT)
    patients["basal_u"] = therapy.basal_u_per_h / STEPS_PER_HOUR
    patients["carb_ratio_g_per_u"] = therapy.carb_ratio_g_per_u
    patients["total_daily_u"] = therapy.total_daily_u
    patients["since_meal_min"] = 3 * 60  # as if the last meal had been announced, and absorbed
    for index, response in enumerate(responses):
        patients["missing_u_per_day"][index] = _missing_u_per_day(response)
        patients["model"][index] = observer.new_model(response)
        patients["planner"][index] = new_planner(response)
    _fill_outlooks(patients)
    return patients


@compiled
def _fill_outlooks(patients: np.ndarray) -> None:
    for patient in patients:
        observer.fill_outlook(patient.outlook, patient.model)


def _missing_u_per_day(response: Response) -> float:
    """How much insulin usual therapy lacks, if it leaves glucose plainly too high."""
    mgdl_per_daily_u = response.insulin_mgdl_per_u * response.leak_min / MINUTES_PER_DAY
    return max(response.mean_mgdl - _HIGHEST_FAIR_MEAN_MGDL, 0.0) / mgdl_per_daily_u


@compiled
def follow_insulin(patient: Any, delivered_u: float) -> None:
    """Advance by the last step, with what the pump delivered. Unknown counts as usual therapy."""
    extra_u = patient.usual_bolus_u if math.isnan(delivered_u) else delivered_u - patient.basal_u
    observer.advance(patient.observer, patient.model, extra_u, patient.meal_sd_mgdl)
    departure_u = extra_u - patient.usual_bolus_u
    absorb(patient.departures, patient.model, departure_u)
    moving_u = _ON_BOARD_SHARE * (patient.on_board_u[0] + departure_u)
    patient.on_board_u[0] += departure_u - moving_u
    patient.on_board_u[1] += moving_u - _ON_BOARD_SHARE * patient.on_board_u[1]


@inlined
def take_reading(patient: Any, cgm_mgdl: float) -> None:
    patient.suspect_steps = max(patient.suspect_steps - 1, 0)
    if math.isnan(cgm_mgdl):
        patient.gap_min += STEP_MIN
        return
    patient.gap_min = 0
    if not observer.correct(patient.observer, cgm_mgdl):
        patient.suspect_steps = _SUSPECT_STEPS


@inlined
def take_food(patient: Any, carbs_g: float, event: float, cgm_mgdl: float) -> None:
    carbs_g = carbs_g if carbs_g > 0 else 0.0
    patient.usual_bolus_u = carbs_g / patient.carb_ratio_g_per_u
    patient.since_meal_min = 0.0 if carbs_g else patient.since_meal_min + STEP_MIN
    if carbs_g:
        patient.has_announced = 1
        observer.eat(patient.observer, patient.model, TUNING.carb_gain * carbs_g)
    # Only a treatment's start is reported. The person is taken to keep to the 15-15 rule.
    patient.steps_to_recheck -= 1
    if event == _HYPO_TREATMENT or (patient.steps_to_recheck == 0 and cgm_mgdl < LOW_MGDL):
        observer.eat(patient.observer, patient.model, TUNING.rescue_gain * RESCUE_G)
        patient.steps_to_recheck = _RECHECK_STEPS


@inlined
def take_exercise(patient: Any, exercise_min: float, probability: float) -> None:
    """Backing off costs little, so a detector is heeded in part well before it raises an alarm."""
    if exercise_min > patient.exercise_left_min:
        patient.exercise_left_min = exercise_min
    if patient.exercise_left_min > 0:
        patient.known_exercise = 1.0
        patient.exercise_left_min -= STEP_MIN
    else:
        patient.known_exercise = max(patient.known_exercise - STEP_MIN / _EXERCISE_FADES_MIN, 0.0)
    belief = max(patient.believed_exercise - STEP_MIN / TUNING.exercise_belief_fades_min, 0.0)
    if probability > TUNING.exercise_doubted_below:
        span = TUNING.exercise_believed_from - TUNING.exercise_doubted_below
        belief = max(belief, min((probability - TUNING.exercise_doubted_below) / span, 1.0))
    patient.believed_exercise = belief
    patient.exercise = max(patient.known_exercise, belief)


@inlined
def take_detected_meal(patient: Any, meal_g: float, probability: float) -> float:
    """On an alarm, tell the observer a cautious share of the meal, and allow insulin for it.

    Gives the probability of a meal to act on; NaN where no detector has a say.
    """
    fading = STEP_MIN / TUNING.detected_allowance_min
    patient.detected_share_left = max(patient.detected_share_left - fading, 0.0)
    if patient.since_meal_min < TUNING.announced_explains_min:
        patient.detected_share_left = 0.0
        return math.nan
    if meal_g > 0 and patient.exercise == 0:
        state = patient.observer.state
        inferred_mgdl = state[observer.FAST] + state[observer.FAST_GUT]
        mgdl_per_g = patient.model.fast_carb_mgdl_per_g + patient.model.slow_carb_mgdl_per_g
        cautious_mgdl = TUNING.detected_meal_share * meal_g * mgdl_per_g
        state[observer.FAST] += max(cautious_mgdl - inferred_mgdl, 0.0)
        patient.detected_u = TUNING.detected_allowance_share * meal_g / patient.carb_ratio_g_per_u
        patient.detected_share_left = 1.0
    return float(probability * (1 - patient.exercise))
