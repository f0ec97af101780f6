"""Observe: what the adaptive MPC remembers of one patient, and how a step's inputs change it."""

import math
from typing import Any

import numpy as np

from glucoloop.controllers.adaptive import meal_times, observer, on_board, track_record
from glucoloop.controllers.adaptive.planner import PLANNER, new_planner
from glucoloop.data.glucose_levels import LOW_MGDL
from glucoloop.data.signals import Event, Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR
from glucoloop.learning.response import INSULIN, RESCUE_G, absorb, prescribed_response
from glucoloop.runtime.compiled import compiled, inlined

_RECHECK_STEPS = 3  # of the 15-15 rule
_SUSPECT_STEPS = 6
_EXERCISE_FADES_MIN, _BELIEF_FADES_MIN = 180, 40
# After so long without an announcement, meals are taken to go unannounced; and after so long, the
# predictor is on a day unlike any that it has seen. Both come on over the ramp.
_LONGEST_FAST_MIN, _SILENCE_MIN, _RAMP_MIN = 11 * 60, 16 * 60, 120
_DETECTED_MEAL_SHARE = 0.25
_NEAR_LOW_MGDL = 80.0
_MEMORY_STEPS = 2 * STEPS_PER_DAY  # for lows, and for unusual moments
USUAL_NEAR_LOW_SHARE = 0.03
_ANNOUNCED_EXPLAINS_MIN = 120
_HYPO_TREATMENT = Event.HYPO_TREATMENT.value

PATIENT = np.dtype(
    [
        ("basal_u", "f8"),
        ("carb_ratio_g_per_u", "f8"),
        ("total_daily_u", "f8"),
        ("model", observer.MODEL),
        ("observer", observer.OBSERVER),
        # Insulin beyond usual therapy, which is the basal rate and carbs / carb ratio.
        ("departures", INSULIN),
        ("on_board", on_board.ON_BOARD),
        ("usual_bolus_u", "f8"),
        ("meal_sd_mgdl", "f8"),
        ("since_meal_min", "f8"),
        ("unannounced", "f8"),  # from 0 to 1
        ("silence", "f8"),  # from 0 to 1
        ("meal_times", meal_times.MEAL_TIMES),
        ("gap_min", "f8"),
        ("near_low_share", "f8"),  # of the recent readings
        ("unusual_share", "f8"),  # of the recent moments
        ("exercise_left_min", "f8"),
        ("known_exercise", "f8"),  # 1 during a bout, fading to 0 after it
        ("believed_exercise", "f8"),  # the same, by a detector's probability
        ("exercise", "f8"),  # the greater of the two
        ("steps_to_recheck", "i8"),
        ("suspect_steps", "i8"),
        ("has_dosed", "i8"),
        ("has_announced", "i8"),
        ("planner", PLANNER),
        ("outlook", observer.OUTLOOK),
        ("track_record", track_record.TRACK_RECORD),
    ]
)


def new_patients(therapy: Therapy) -> np.ndarray:
    patients = np.zeros(len(therapy.patient), PATIENT)
    patients["basal_u"] = therapy.basal_u_per_h / STEPS_PER_HOUR
    patients["carb_ratio_g_per_u"] = therapy.carb_ratio_g_per_u
    patients["total_daily_u"] = therapy.total_daily_u
    patients["since_meal_min"] = 3 * 60  # as if the last meal had been announced, and absorbed
    for index, own in enumerate(therapy.split()):
        response = own.response or prescribed_response(own)
        patients["on_board"]["lacking_u"][index] = on_board.lacking_u(response, own.total_daily_u)
        patients["model"][index] = observer.new_model(response)
        patients["planner"][index] = new_planner(response)
    patients["near_low_share"] = USUAL_NEAR_LOW_SHARE
    meal_times.start(patients["meal_times"])
    track_record.start(patients["track_record"])
    _fill_outlooks(patients)
    return patients


@compiled
def _fill_outlooks(patients: np.ndarray) -> None:
    for patient in patients:
        observer.fill_outlook(patient.outlook, patient.model)


@compiled
def follow_insulin(patient: Any, options: Any, delivered_u: float) -> None:
    """Advance by the last step, with what the pump delivered. Unknown counts as usual therapy."""
    if patient.has_dosed:
        extra_u = (
            patient.usual_bolus_u if math.isnan(delivered_u) else delivered_u - patient.basal_u
        )
        observer.advance(patient.observer, patient.model, options, extra_u, patient.meal_sd_mgdl)
        departure_u = extra_u - patient.usual_bolus_u
        absorb(patient.departures, patient.model, departure_u)
        glucose_mgdl = 0.0 if patient.gap_min else patient.observer.state[observer.GLUCOSE]
        on_board.follow(patient.on_board, departure_u, glucose_mgdl)
    patient.has_dosed = 1


@inlined
def take_reading(patient: Any, cgm_mgdl: float) -> None:
    patient.suspect_steps = max(patient.suspect_steps - 1, 0)
    patient.gap_min = patient.gap_min + STEP_MIN if math.isnan(cgm_mgdl) else 0.0
    usual_mgdl = math.nan
    if not patient.gap_min:
        if not observer.correct(patient.observer, cgm_mgdl):
            patient.suspect_steps = _SUSPECT_STEPS
        is_near_low = cgm_mgdl < _NEAR_LOW_MGDL
        patient.near_low_share += (is_near_low - patient.near_low_share) / _MEMORY_STEPS
        usual_mgdl = patient.observer.state[observer.GLUCOSE] - patient.departures.effect_mgdl
    track_record.score(patient.track_record, usual_mgdl)


@inlined
def take_food(patient: Any, options: Any, carbs_g: float, event: float, cgm_mgdl: float) -> None:
    carbs_g = carbs_g if carbs_g > 0 else 0.0
    patient.usual_bolus_u = carbs_g / patient.carb_ratio_g_per_u
    patient.since_meal_min = 0.0 if carbs_g else patient.since_meal_min + STEP_MIN
    patient.unannounced = min(max((patient.since_meal_min - _LONGEST_FAST_MIN) / _RAMP_MIN, 0), 1)
    patient.silence = min(max((patient.since_meal_min - _SILENCE_MIN) / _RAMP_MIN, 0), 1)
    if carbs_g:
        patient.has_announced = 1
        observer.eat(patient.observer, patient.model, options.carb_gain * carbs_g, True)
    # Only a treatment's start is reported. The person is taken to keep to the 15-15 rule.
    patient.steps_to_recheck -= 1
    if event == _HYPO_TREATMENT or (patient.steps_to_recheck == 0 and cgm_mgdl < LOW_MGDL):
        observer.eat(patient.observer, patient.model, RESCUE_G, False)
        patient.steps_to_recheck = _RECHECK_STEPS


@inlined
def take_exercise(patient: Any, exercise_min: float, probability: float) -> None:
    """Backing off costs little, so a detector is believed wholly at even odds."""
    if exercise_min > patient.exercise_left_min:
        patient.exercise_left_min = exercise_min
    if patient.exercise_left_min > 0:
        patient.known_exercise = 1.0
        patient.exercise_left_min -= STEP_MIN
    else:
        patient.known_exercise = max(patient.known_exercise - STEP_MIN / _EXERCISE_FADES_MIN, 0.0)
    belief = max(patient.believed_exercise - STEP_MIN / _BELIEF_FADES_MIN, 0.0)
    if probability > 0.1:
        belief = max(belief, min((probability - 0.1) / 0.4, 1.0))
    patient.believed_exercise = belief
    patient.exercise = max(patient.known_exercise, belief)


@inlined
def take_normality(patient: Any, options: Any, normality: float) -> float:
    """How much more unusual this moment is than the last days, from 0 to 1.

    An index that is low all the time says only that it does not fit the person.
    """
    if not options.use_normality or math.isnan(normality):
        return 0.0
    unusual = options.half_normality**2 / (normality**2 + options.half_normality**2)
    patient.unusual_share += (unusual - patient.unusual_share) / _MEMORY_STEPS
    return float(max(unusual - patient.unusual_share, 0.0))


@inlined
def take_detected_meal(patient: Any, meal_g: float, probability: float) -> float:
    """On an alarm, tell the observer a cautious share of the meal.

    Gives the probability of a meal to act on; NaN where no detector has a say.
    """
    if patient.since_meal_min < _ANNOUNCED_EXPLAINS_MIN:
        return math.nan
    if meal_g > 0 and patient.exercise == 0:
        state = patient.observer.state
        inferred_mgdl = state[observer.FAST] + state[observer.FAST_GUT]
        mgdl_per_g = patient.model.fast_carb_mgdl_per_g + patient.model.slow_carb_mgdl_per_g
        cautious_mgdl = _DETECTED_MEAL_SHARE * meal_g * mgdl_per_g
        state[observer.FAST] += max(cautious_mgdl - inferred_mgdl, 0.0)
    return probability
