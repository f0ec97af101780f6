"""The Hovorka model of type 1 diabetes (Hovorka 2004), in the form of Wilinska 2010.

Amounts are per kilogram. The comment beside each parameter is its symbol in those papers.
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

MG_PER_MMOL = 180.16
_MGDL_PER_MMOL_L = MG_PER_MMOL / 10
_MU_PER_U = 1000.0


class State(NamedTuple):
    stomach_mmol_per_kg: float  # D1
    gut_mmol_per_kg: float  # D2
    plasma_glucose_mmol_per_kg: float  # Q1
    tissue_glucose_mmol_per_kg: float  # Q2
    interstitial_glucose_mmol_per_l: float  # C
    injected_insulin_mu_per_kg: float  # S1
    absorbing_insulin_mu_per_kg: float  # S2
    plasma_insulin_mu_per_l: float  # I
    transport_per_min: float  # x1
    disposal_per_min: float  # x2
    liver_suppression: float  # x3


class Body(NamedTuple):
    """The parameters that stay the same for life."""

    weight_kg: float  # BW
    glucose_volume_l_per_kg: float  # VG
    production_at_zero_mmol_per_kg_min: float  # EGP0
    brain_uptake_mmol_per_kg_min: float  # F01: all the uptake that needs no insulin
    tissue_to_plasma_per_min: float  # k12
    transport_onset_per_min: float  # ka1
    disposal_onset_per_min: float  # ka2
    suppression_onset_per_min: float  # ka3
    transport_sensitivity_l_per_mu_min: float  # SIT
    disposal_sensitivity_l_per_mu_min: float  # SID
    liver_sensitivity_l_per_mu: float  # SIE
    insulin_volume_l_per_kg: float  # VI
    insulin_elimination_per_min: float  # ke
    renal_clearance_per_min: float  # Rcl
    renal_threshold_mmol_per_l: float  # Rth
    interstitial_per_min: float  # 1 / ts


class Absorption(NamedTuple):
    """The parameters that may change at each meal."""

    gut_absorption_per_min: float  # 1 / tG
    bioavailability: float  # AG
    insulin_absorption_per_min: float  # 1 / tI


_BODY = STATE + len(State._fields)


def _loss_mmol_per_kg_min(glucose_mmol_per_l: float, body: Body) -> float:
    """What leaves without insulin: Fc, which saturates, and the kidney's FR."""
    saturation = glucose_mmol_per_l / (0.85 * (glucose_mmol_per_l + 1.0))
    excess = max(glucose_mmol_per_l - body.renal_threshold_mmol_per_l, 0.0)
    excretion = body.renal_clearance_per_min * body.glucose_volume_l_per_kg * excess
    return body.brain_uptake_mmol_per_kg_min * saturation + excretion


def _glucose(state: State, body: Body) -> Glucose:
    plasma_mmol_per_l = state.plasma_glucose_mmol_per_kg / body.glucose_volume_l_per_kg
    return Glucose(
        _MGDL_PER_MMOL_L * plasma_mmol_per_l,
        _MGDL_PER_MMOL_L * state.interstitial_glucose_mmol_per_l,
    )


_inlined_loss, _inlined_glucose = inlined(_loss_mmol_per_kg_min), inlined(_glucose)


@inlined
def derivative(
    state: State, body: Body, absorption: Absorption, drive: Drive, eating_mg_per_min: float
) -> State:
    """The change of each state per minute."""
    per_kg = 1.0 / body.weight_kg

    # Glucose, mmol/kg/min.
    eaten = absorption.bioavailability * eating_mg_per_min * per_kg * (1.0 / MG_PER_MMOL)
    emptying = drive.emptying_share * absorption.gut_absorption_per_min * state.stomach_mmol_per_kg
    appearance = absorption.gut_absorption_per_min * state.gut_mmol_per_kg
    plasma, tissue = state.plasma_glucose_mmol_per_kg, state.tissue_glucose_mmol_per_kg
    glucose_mmol_per_l = plasma * (1.0 / body.glucose_volume_l_per_kg)
    unsuppressed = max(1.0 - drive.sensitivity * state.liver_suppression, 0.0)
    production = body.production_at_zero_mmol_per_kg_min * unsuppressed
    extra = drive.release_mg_per_kg_min * (1.0 / MG_PER_MMOL) - drive.uptake_per_min * plasma
    # Ours: no more than the whole pool a minute, which keeps RK4 stable in a gross overdose.
    tissue_sensitivity = drive.sensitivity * drive.exercise_sensitivity
    transport = min(tissue_sensitivity * state.transport_per_min, 1.0) * plasma
    disposal = min(tissue_sensitivity * state.disposal_per_min, 1.0) * tissue
    to_tissue = transport - body.tissue_to_plasma_per_min * tissue

    # Insulin, mU/kg/min.
    infused = drive.insulin_u_per_min * _MU_PER_U * per_kg
    passed_on = absorption.insulin_absorption_per_min * state.injected_insulin_mu_per_kg
    absorbed = absorption.insulin_absorption_per_min * state.absorbing_insulin_mu_per_kg
    insulin = state.plasma_insulin_mu_per_l

    return State(
        stomach_mmol_per_kg=eaten - emptying,
        gut_mmol_per_kg=emptying - appearance,
        plasma_glucose_mmol_per_kg=(
            production + extra + appearance - _inlined_loss(glucose_mmol_per_l, body) - to_tissue
        ),
        tissue_glucose_mmol_per_kg=to_tissue - disposal,
        interstitial_glucose_mmol_per_l=(
            body.interstitial_per_min * (glucose_mmol_per_l - state.interstitial_glucose_mmol_per_l)
        ),
        injected_insulin_mu_per_kg=infused - passed_on,
        absorbing_insulin_mu_per_kg=passed_on - absorbed,
        plasma_insulin_mu_per_l=(
            absorbed * (1.0 / body.insulin_volume_l_per_kg)
            - body.insulin_elimination_per_min * insulin
        ),
        transport_per_min=(
            body.transport_onset_per_min
            * (body.transport_sensitivity_l_per_mu_min * insulin - state.transport_per_min)
        ),
        disposal_per_min=(
            body.disposal_onset_per_min
            * (body.disposal_sensitivity_l_per_mu_min * insulin - state.disposal_per_min)
        ),
        liver_suppression=(
            body.suppression_onset_per_min
            * (body.liver_sensitivity_l_per_mu * insulin - state.liver_suppression)
        ),
    )


runge_kutta_step = runge_kutta(derivative)


@inlined
def integrate(block: FloatArray) -> None:
    """Advance a block of bodies by 5 minutes, a minute at a time."""
    for _ in range(STEP_MIN):
        for lane in range(LANES):
            uneaten_mg = load(block, PLATE, lane, Plate).uneaten_mg
            bite_mg = min(uneaten_mg, EATING_MG_PER_MIN)
            state, body = load(block, STATE, lane, State), load(block, _BODY, lane, Body)
            absorption = load(block, ABSORPTION, lane, Absorption)
            drive = load(block, DRIVE, lane, Drive)
            store(
                block, STATE, lane, runge_kutta_step(state, body, absorption, drive, bite_mg, 1.0)
            )
            store(block, PLATE, lane, Plate(uneaten_mg - bite_mg))
    for lane in range(LANES):
        state, body = load(block, STATE, lane, State), load(block, _BODY, lane, Body)
        store(block, GLUCOSE, lane, _inlined_glucose(state, body))


def basal_u_per_h(body: Body, glucose_mgdl: float) -> float:
    """The rate that holds a fast at `glucose_mgdl`; 0 if glucose would not get there with none."""
    glucose_mmol_per_l = glucose_mgdl / _MGDL_PER_MMOL_L
    production, back = body.production_at_zero_mmol_per_kg_min, body.tissue_to_plasma_per_min
    surplus = production - _loss_mmol_per_kg_min(glucose_mmol_per_l, body)
    if surplus <= 0:
        return 0.0
    # (surplus - EGP0 SIE I) (k12 + SID I) = Q1 SIT SID I^2, a quadratic in I.
    liver = production * body.liver_sensitivity_l_per_mu
    disposal = body.disposal_sensitivity_l_per_mu_min
    plasma = glucose_mmol_per_l * body.glucose_volume_l_per_kg
    square = disposal * (liver + plasma * body.transport_sensitivity_l_per_mu_min)
    linear = liver * back - surplus * disposal
    insulin = (math.sqrt(linear**2 + 4 * square * surplus * back) - linear) / (2 * square)
    return insulin * _clearance_l_per_min(body) * 60 / _MU_PER_U


def steady_state(
    body: Body, absorption: Absorption, basal_u_per_h: float, glucose_mgdl: float
) -> State:
    infused_mu_per_min = basal_u_per_h / 60 * _MU_PER_U
    depot = infused_mu_per_min / body.weight_kg / absorption.insulin_absorption_per_min
    insulin = infused_mu_per_min / _clearance_l_per_min(body)
    transport = body.transport_sensitivity_l_per_mu_min * insulin
    disposal = body.disposal_sensitivity_l_per_mu_min * insulin
    glucose_mmol_per_l = glucose_mgdl / _MGDL_PER_MMOL_L
    plasma = glucose_mmol_per_l * body.glucose_volume_l_per_kg
    return State(
        stomach_mmol_per_kg=0.0,
        gut_mmol_per_kg=0.0,
        plasma_glucose_mmol_per_kg=plasma,
        tissue_glucose_mmol_per_kg=transport * plasma / (body.tissue_to_plasma_per_min + disposal),
        interstitial_glucose_mmol_per_l=glucose_mmol_per_l,
        injected_insulin_mu_per_kg=depot,
        absorbing_insulin_mu_per_kg=depot,
        plasma_insulin_mu_per_l=insulin,
        transport_per_min=transport,
        disposal_per_min=disposal,
        liver_suppression=body.liver_sensitivity_l_per_mu * insulin,
    )


def _clearance_l_per_min(body: Body) -> float:
    return body.insulin_elimination_per_min * body.insulin_volume_l_per_kg * body.weight_kg


PHYSIOLOGY = Physiology(
    State,
    Body,
    steady_state,
    _glucose,
    meal_spread=Absorption(0.3, 0.1, 0.0),
    insulin_spread=Absorption(0.0, 0.0, 0.3),
)
