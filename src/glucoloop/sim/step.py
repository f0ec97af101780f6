"""One 5-minute step of a cohort, compiled: pump, body, sensor and the person's rescue carbs."""

import math
from typing import Any

import numpy as np

from glucoloop.data.signals import OBSERVED_SIGNALS, Event
from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR, FloatArray
from glucoloop.runtime.compiled import compiled, inlined
from glucoloop.sim import lows, rescue
from glucoloop.sim.bodies import integrate_step, serve, set_absorption
from glucoloop.sim.lanes import LANES, load, store
from glucoloop.sim.physiologies.seam import DRIVE, GLUCOSE, Drive, Glucose

# What holds at the present instant: first the fields of an Observation, then the truth.
NOW_FIELDS = (
    *OBSERVED_SIGNALS,
    "true_glucose_mgdl",
    "true_carbs_g",
    "true_rescue_g",
    "true_exercise_intensity",
    "true_missed_bolus",
    "true_event",
    "exclude_from_training",
    "last_true_insulin_u",
    "true_sensitivity",
    "true_bolus_delay_min",
    "labels",  # see labels.py
)
NOW = np.dtype([(name, "f8") for name in NOW_FIELDS])

# A person's settings and memory. All zeros is the memory at the start.
PERSON = np.dtype(
    [
        ("max_basal_u_per_h", "f8"),
        ("max_bolus_u", "f8"),
        ("increment_u", "f8"),
        ("sensor_min_mgdl", "f8"),
        ("sensor_max_mgdl", "f8"),
        ("model", "i8"),  # see bodies.MODEL_NUMBERS
        ("excludes_missed_boluses", "?"),
        ("row", "i8"),  # of the week's plan
        ("basal_owed_u", "f8"),
        ("bolus_owed_u", "f8"),
        *rescue.FIELDS,
        *lows.FIELDS,
    ],
    align=True,
)
_HYPO_TREATMENT = Event.HYPO_TREATMENT.value
_USUAL_PLASMA_MG_PER_KG = 250.0  # about 150 mg/dL


@inlined
def _pulse(
    wanted_u: float, owed_u: float, limit_u: float, increment_u: float
) -> tuple[float, float]:
    """What the pump delivers, and the part of an increment that it then still owes."""
    wanted_u = min(wanted_u, limit_u)
    if increment_u == 0.0 or wanted_u == 0.0:
        return wanted_u, owed_u
    # The allowance keeps 0.15 / 0.05 from flooring to 2.
    delivered_u = math.floor((wanted_u + owed_u) / increment_u + 1e-9) * increment_u
    return delivered_u, max(wanted_u + owed_u - delivered_u, 0.0)


@inlined
def _pump(person: Any, now: Any, basal_u_per_h: float, bolus_u: float) -> None:
    now.last_basal_u, person.basal_owed_u = _pulse(
        basal_u_per_h / STEPS_PER_HOUR,
        person.basal_owed_u,
        person.max_basal_u_per_h / STEPS_PER_HOUR,
        person.increment_u,
    )
    now.last_bolus_u, person.bolus_owed_u = _pulse(
        bolus_u, person.bolus_owed_u, person.max_bolus_u, person.increment_u
    )


@inlined
def _drive(person: Any, plan: Any, now: Any) -> Drive:
    # Where the liver outdoes the muscles, its surplus does not grow with glucose.
    uptake_per_min = max(np.float64(plan.exercise_uptake_per_min), 0.0)
    surplus = (uptake_per_min - plan.exercise_uptake_per_min) * _USUAL_PLASMA_MG_PER_KG
    return Drive(
        insulin_u_per_min=now.last_true_insulin_u / STEP_MIN,
        sensitivity=1 + plan.sensitivity_excess,
        exercise_sensitivity=1 + plan.exercise_excess,
        uptake_per_min=uptake_per_min,
        release_mg_per_kg_min=surplus + lows.defend(person, now.true_glucose_mgdl),
        emptying_share=1 - 0.01 * plan.emptying_lost_pct,
        risk_sensitivity=lows.risk_sensitivity(person.risk_below_mgdl, now.true_glucose_mgdl),
    )


@compiled
def sense(
    blocks: FloatArray, people: np.ndarray, plans: np.ndarray, present: np.ndarray, index: int
) -> None:
    """Bring one person's entry in `present` up to their current row."""
    person, now = people[index], present[index]
    plan = plans[index, person.row]
    block = blocks[index // LANES, person.model]
    now.true_glucose_mgdl, interstitial_mgdl = load(block, GLUCOSE, index % LANES, Glucose)
    reading_mgdl = plan.sensor_gain * interstitial_mgdl + plan.sensor_offset_mgdl
    if math.isnan(reading_mgdl):  # without a reading, the person goes by a finger-stick
        now.cgm_mgdl, known_mgdl = math.nan, now.true_glucose_mgdl
    else:
        known_mgdl = min(max(reading_mgdl, person.sensor_min_mgdl), person.sensor_max_mgdl)
        now.cgm_mgdl = known_mgdl
    now.heart_rate_bpm = plan.heart_rate_bpm if plan.heart_rate_bpm else math.nan

    now.carbs_g = plan.announced_g
    now.exercise_min = plan.announced_exercise_min
    now.true_exercise_intensity = plan.exercise_intensity
    now.true_missed_bolus = plan.missed_bolus
    now.true_bolus_delay_min = plan.bolus_delay_steps * STEP_MIN
    now.true_sensitivity = 1 + plan.sensitivity_excess
    now.labels = plan.labels
    now.true_rescue_g = rescue.rescue_g(person, plan, known_mgdl, now.true_glucose_mgdl)
    now.true_carbs_g = plan.carbs_g + now.true_rescue_g

    now.event, now.true_event = plan.reported_event, plan.event
    if plan.event:
        now.exclude_from_training = plan.missed_bolus and person.excludes_missed_boluses
    elif person.treatment_needs_label and not plan.reported_event:
        # A row has one event, so this one may have had to wait.
        now.event = now.true_event = _HYPO_TREATMENT
        person.treatment_needs_label = False


@compiled
def advance(
    blocks: FloatArray,
    people: np.ndarray,
    plans: np.ndarray,
    absorption: FloatArray,
    present: np.ndarray,
    basal_u_per_h: FloatArray,
    bolus_u: FloatArray,
) -> bool:
    """Step everyone. True if someone's plan ran out: they still have to `sense` a new week."""
    for index in range(len(people)):
        person, now = people[index], present[index]
        plan = plans[index, person.row]
        block, lane = blocks[index // LANES, person.model], index % LANES
        _pump(person, now, basal_u_per_h[index], bolus_u[index])
        now.last_steps = plan.steps if plan.counts_steps else math.nan
        absorbed_share = 1 - plan.insulin_lost_pct / 100
        now.last_true_insulin_u = (now.last_basal_u + now.last_bolus_u) * absorbed_share
        store(block, DRIVE, lane, _drive(person, plan, now))
        if plan.carbs_g > 0:
            set_absorption(block, lane, absorption[index, plan.meal_number])
        serve(block, lane, now.true_carbs_g)

    integrate_step(blocks)

    week_ended = False
    for index in range(len(people)):
        people[index].row += 1
        if people[index].row < plans.shape[1]:
            sense(blocks, people, plans, present, index)
        else:
            week_ended = True
    return week_ended
