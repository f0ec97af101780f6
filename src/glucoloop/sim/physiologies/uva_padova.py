"""The UVA/Padova model of type 1 diabetes, 2008 version (Dalla Man 2007; Kovatchev 2009).

The comment beside each parameter is its symbol in those papers.
"""

import math
from typing import NamedTuple

from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.runtime.compiled import inlined
from glucoloop.sim.lanes import LANES, load, store
from glucoloop.sim.physiologies.seam import (
    ABSORPTION,
    DRIVE,
    EATING_MG_PER_MIN,
    GLUCOSE,
    PLATE,
    STATE,
    Drive,
    Glucose,
    Physiology,
    Plate,
    runge_kutta,
)

PMOL_PER_U = 6000.0


class State(NamedTuple):
    stomach_solid_mg: float  # Qsto1
    stomach_liquid_mg: float  # Qsto2
    gut_mg: float  # Qgut
    plasma_glucose_mg_per_kg: float  # Gp
    tissue_glucose_mg_per_kg: float  # Gt
    plasma_insulin_pmol_per_kg: float  # Ip
    insulin_action_pmol_per_l: float  # X, above basal; the only state that may be negative
    liver_signal_first_pmol_per_l: float  # I1
    liver_signal_pmol_per_l: float  # Id
    liver_insulin_pmol_per_kg: float  # Il
    nonmonomeric_insulin_pmol_per_kg: float  # Isc1
    monomeric_insulin_pmol_per_kg: float  # Isc2
    interstitial_glucose_mg_per_kg: float  # Gs


class Body(NamedTuple):
    """The parameters that stay the same for life."""

    weight_kg: float  # BW
    glucose_volume_dl_per_kg: float  # VG
    plasma_to_tissue_per_min: float  # k1
    tissue_to_plasma_per_min: float  # k2
    production_at_zero_mg_per_kg_min: float  # kp1
    liver_glucose_effect_per_min: float  # kp2
    liver_insulin_effect_mg_l_per_kg_min_pmol: float  # kp3
    liver_delay_per_min: float  # ki
    brain_uptake_mg_per_kg_min: float  # Fcns
    basal_uptake_mg_per_kg_min: float  # Vm0
    uptake_insulin_effect_mg_l_per_kg_min_pmol: float  # Vmx
    uptake_half_saturation_mg_per_kg: float  # Km0
    insulin_action_per_min: float  # p2U
    renal_clearance_per_min: float  # ke1
    renal_threshold_mg_per_kg: float  # ke2
    insulin_volume_l_per_kg: float  # VI
    basal_insulin_pmol_per_l: float  # Ib
    liver_to_plasma_per_min: float  # m1
    plasma_to_liver_per_min: float  # m2
    liver_degradation_per_min: float  # m3
    plasma_degradation_per_min: float  # m4
    interstitial_per_min: float  # ksc


class Absorption(NamedTuple):
    """The parameters that may change at each meal."""

    gut_absorption_per_min: float  # kabs
    fastest_emptying_per_min: float  # kmax
    slowest_emptying_per_min: float  # kmin
    slowing_share: float  # b: emptying slows when this share of the meal is left
    recovery_share: float  # d: and speeds up again at this share
    bioavailability: float  # f
    dissociation_per_min: float  # kd
    nonmonomeric_absorption_per_min: float  # ka1
    monomeric_absorption_per_min: float  # ka2


class Intake(NamedTuple):
    """The meal under way."""

    eating_mg_per_min: float
    meal_mg: float  # D: what the stomach held at the first bite, plus all eaten since


_BODY = STATE + len(State._fields)
_INTAKE = _BODY + len(Body._fields)


@inlined
def _tanh(x: float) -> float:
    # Lambert's continued fraction, within 1e-4 everywhere. Unlike libm's, it vectorises.
    x = min(max(x, -4.97), 4.97)
    square = x * x
    numerator = x * (135135.0 + square * (17325.0 + square * (378.0 + square)))
    return numerator / (135135.0 + square * (62370.0 + square * (3150.0 + square * 28.0)))


@inlined
def _emptying_per_min(stomach_mg: float, meal_mg: float, absorption: Absorption) -> float:
    """Gastric emptying (Dalla Man 2006): fast when full, slow between, fast when nearly empty."""
    left = stomach_mg * (1.0 / max(meal_mg, 1.0))
    slowing = _tanh(2.5 / (1.0 - absorption.slowing_share) * (left - absorption.slowing_share))
    recovery = _tanh(2.5 / absorption.recovery_share * (left - absorption.recovery_share))
    span = absorption.fastest_emptying_per_min - absorption.slowest_emptying_per_min
    return absorption.slowest_emptying_per_min + 0.5 * span * (slowing - recovery + 2.0)


@inlined
def _tissue_uptake_mg_per_kg_min(state: State, body: Body, drive: Drive) -> float:
    """Insulin-dependent uptake. Exercise scales all insulin's action, as X is zero at basal."""
    basal = body.basal_insulin_pmol_per_l
    action = drive.exercise_sensitivity * (state.insulin_action_pmol_per_l + basal) - basal
    sensitivity = drive.sensitivity * body.uptake_insulin_effect_mg_l_per_kg_min_pmol
    capacity = body.basal_uptake_mg_per_kg_min + drive.risk_sensitivity * sensitivity * action
    # X is negative in a suspension, and the risk term would then make the tissues a source.
    capacity = max(capacity, 0.0 if drive.risk_sensitivity > 1.0 else -math.inf)
    tissue = max(state.tissue_glucose_mg_per_kg, 0.0)
    # Ours: no more than the whole pool a minute, which keeps RK4 stable in a gross overdose.
    return min(capacity / (body.uptake_half_saturation_mg_per_kg + tissue), 1.0) * tissue


@inlined
def derivative(
    state: State, body: Body, absorption: Absorption, drive: Drive, intake: Intake
) -> State:
    """The change of each state per minute."""
    # Stomach and gut, mg/min.
    stomach_mg = state.stomach_solid_mg + state.stomach_liquid_mg
    grinding = absorption.fastest_emptying_per_min * state.stomach_solid_mg
    liquid_mg = drive.emptying_share * state.stomach_liquid_mg
    emptying = _emptying_per_min(stomach_mg, intake.meal_mg, absorption) * liquid_mg
    absorbed = absorption.gut_absorption_per_min * state.gut_mg

    # Glucose, mg/kg/min.
    plasma = state.plasma_glucose_mg_per_kg
    appearance = absorption.bioavailability / body.weight_kg * absorbed
    liver_sensitivity = drive.sensitivity * body.liver_insulin_effect_mg_l_per_kg_min_pmol
    production = max(
        body.production_at_zero_mg_per_kg_min
        - body.liver_glucose_effect_per_min * plasma
        - liver_sensitivity * state.liver_signal_pmol_per_l,
        0.0,
    )
    production += drive.release_mg_per_kg_min - drive.uptake_per_min * plasma
    excretion = body.renal_clearance_per_min * max(plasma - body.renal_threshold_mg_per_kg, 0.0)
    to_tissue = (
        body.plasma_to_tissue_per_min * plasma
        - body.tissue_to_plasma_per_min * state.tissue_glucose_mg_per_kg
    )

    # Insulin, pmol/kg/min.
    infused = drive.insulin_u_per_min * PMOL_PER_U / body.weight_kg
    dissociated = absorption.dissociation_per_min * state.nonmonomeric_insulin_pmol_per_kg
    early = absorption.nonmonomeric_absorption_per_min * state.nonmonomeric_insulin_pmol_per_kg
    late = absorption.monomeric_absorption_per_min * state.monomeric_insulin_pmol_per_kg
    to_liver = (
        body.plasma_to_liver_per_min * state.plasma_insulin_pmol_per_kg
        - body.liver_to_plasma_per_min * state.liver_insulin_pmol_per_kg
    )
    degraded = body.plasma_degradation_per_min * state.plasma_insulin_pmol_per_kg
    insulin_pmol_per_l = state.plasma_insulin_pmol_per_kg * (1.0 / body.insulin_volume_l_per_kg)
    above_basal_pmol_per_l = insulin_pmol_per_l - body.basal_insulin_pmol_per_l

    return State(
        stomach_solid_mg=intake.eating_mg_per_min - grinding,
        stomach_liquid_mg=grinding - emptying,
        gut_mg=emptying - absorbed,
        plasma_glucose_mg_per_kg=(
            production + appearance - body.brain_uptake_mg_per_kg_min - excretion - to_tissue
        ),
        tissue_glucose_mg_per_kg=to_tissue - _tissue_uptake_mg_per_kg_min(state, body, drive),
        plasma_insulin_pmol_per_kg=early + late - to_liver - degraded,
        insulin_action_pmol_per_l=(
            body.insulin_action_per_min * (above_basal_pmol_per_l - state.insulin_action_pmol_per_l)
        ),
        liver_signal_first_pmol_per_l=(
            body.liver_delay_per_min * (insulin_pmol_per_l - state.liver_signal_first_pmol_per_l)
        ),
        liver_signal_pmol_per_l=(
            body.liver_delay_per_min
            * (state.liver_signal_first_pmol_per_l - state.liver_signal_pmol_per_l)
        ),
        liver_insulin_pmol_per_kg=(
            to_liver - body.liver_degradation_per_min * state.liver_insulin_pmol_per_kg
        ),
        nonmonomeric_insulin_pmol_per_kg=infused - dissociated - early,
        monomeric_insulin_pmol_per_kg=dissociated - late,
        interstitial_glucose_mg_per_kg=(
            body.interstitial_per_min * (plasma - state.interstitial_glucose_mg_per_kg)
        ),
    )


runge_kutta_step = runge_kutta(derivative)


@inlined
def _without_negative_glucose(state: State) -> State:
    # The brain's constant uptake would overdraw the glucose pools. The others only decay.
    return State(
        state.stomach_solid_mg,
        state.stomach_liquid_mg,
        state.gut_mg,
        max(state.plasma_glucose_mg_per_kg, 0.0),
        max(state.tissue_glucose_mg_per_kg, 0.0),
        state.plasma_insulin_pmol_per_kg,
        state.insulin_action_pmol_per_l,
        state.liver_signal_first_pmol_per_l,
        state.liver_signal_pmol_per_l,
        state.liver_insulin_pmol_per_kg,
        state.nonmonomeric_insulin_pmol_per_kg,
        state.monomeric_insulin_pmol_per_kg,
        max(state.interstitial_glucose_mg_per_kg, 0.0),
    )


def _glucose(state: State, body: Body) -> Glucose:
    volume = body.glucose_volume_dl_per_kg
    return Glucose(
        state.plasma_glucose_mg_per_kg / volume, state.interstitial_glucose_mg_per_kg / volume
    )


_inlined_glucose = inlined(_glucose)


@inlined
def _take_a_bite(intake: Intake, bite_mg: float, state: State) -> Intake:
    is_first = (bite_mg > 0.0) & (intake.eating_mg_per_min == 0.0)
    stomach_mg = state.stomach_solid_mg + state.stomach_liquid_mg
    meal_mg = stomach_mg if is_first else intake.meal_mg
    return Intake(bite_mg, meal_mg + bite_mg)


@inlined
def integrate(block: FloatArray) -> None:
    """Advance a block of bodies by 5 minutes, a minute at a time."""
    for _ in range(STEP_MIN):
        for lane in range(LANES):
            uneaten_mg = load(block, PLATE, lane, Plate).uneaten_mg
            bite_mg = min(uneaten_mg, EATING_MG_PER_MIN)
            state, body = load(block, STATE, lane, State), load(block, _BODY, lane, Body)
            intake = _take_a_bite(load(block, _INTAKE, lane, Intake), bite_mg, state)
            absorption = load(block, ABSORPTION, lane, Absorption)
            drive = load(block, DRIVE, lane, Drive)
            state = runge_kutta_step(state, body, absorption, drive, intake, 1.0)
            store(block, STATE, lane, _without_negative_glucose(state))
            store(block, _INTAKE, lane, intake)
            store(block, PLATE, lane, Plate(uneaten_mg - bite_mg))
    for lane in range(LANES):
        state, body = load(block, STATE, lane, State), load(block, _BODY, lane, Body)
        store(block, GLUCOSE, lane, _inlined_glucose(state, body))


def steady_state(
    body: Body, absorption: Absorption, basal_u_per_h: float, glucose_mgdl: float
) -> State:
    insulin = body.basal_insulin_pmol_per_l
    plasma_glucose = glucose_mgdl * body.glucose_volume_dl_per_kg
    production = (
        body.production_at_zero_mg_per_kg_min
        - body.liver_glucose_effect_per_min * plasma_glucose
        - body.liver_insulin_effect_mg_l_per_kg_min_pmol * insulin
    )
    excess = max(plasma_glucose - body.renal_threshold_mg_per_kg, 0.0)
    uptake = production - body.brain_uptake_mg_per_kg_min
    uptake -= body.renal_clearance_per_min * excess
    from_tissue = body.plasma_to_tissue_per_min * plasma_glucose - uptake
    plasma_insulin = insulin * body.insulin_volume_l_per_kg
    leaving_liver = body.liver_to_plasma_per_min + body.liver_degradation_per_min
    infusion = basal_u_per_h / 60 * PMOL_PER_U / body.weight_kg
    nonmonomeric = infusion / (
        absorption.dissociation_per_min + absorption.nonmonomeric_absorption_per_min
    )
    dissociated = absorption.dissociation_per_min * nonmonomeric
    return State(
        stomach_solid_mg=0.0,
        stomach_liquid_mg=0.0,
        gut_mg=0.0,
        plasma_glucose_mg_per_kg=plasma_glucose,
        tissue_glucose_mg_per_kg=from_tissue / body.tissue_to_plasma_per_min,
        plasma_insulin_pmol_per_kg=plasma_insulin,
        insulin_action_pmol_per_l=0.0,
        liver_signal_first_pmol_per_l=insulin,
        liver_signal_pmol_per_l=insulin,
        liver_insulin_pmol_per_kg=body.plasma_to_liver_per_min * plasma_insulin / leaving_liver,
        nonmonomeric_insulin_pmol_per_kg=nonmonomeric,
        monomeric_insulin_pmol_per_kg=dissociated / absorption.monomeric_absorption_per_min,
        interstitial_glucose_mg_per_kg=plasma_glucose,
    )


_STEADY = Absorption(*[0.0] * len(Absorption._fields))
PHYSIOLOGY = Physiology(
    State,
    Body,
    steady_state,
    _glucose,
    # Montaser 2021, section 2.1.
    meal_spread=_STEADY._replace(gut_absorption_per_min=0.3, bioavailability=0.1),
    insulin_spread=_STEADY._replace(
        dissociation_per_min=0.3,
        nonmonomeric_absorption_per_min=0.3,
        monomeric_absorption_per_min=0.3,
    ),
    borrowed_fields=Absorption._fields.index("bioavailability"),
    spare_fields=len(Intake._fields),
    has_risk_term=True,
)
