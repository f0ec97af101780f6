"""A batch of bodies in blocks of lanes, and its integration over one step."""

import numpy as np

from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.runtime.compiled import compiled, inlined
from glucoloop.sim.lanes import LANES, load, store
from glucoloop.sim.model import Absorption, Body, Drive, Intake, State, runge_kutta_step

EATING_MG_PER_MIN = 5000.0

# Where each tuple's first field lies in a block.
STATE = 0
BODY = STATE + len(State._fields)
ABSORPTION = BODY + len(Body._fields)
DRIVE = ABSORPTION + len(Absorption._fields)
INTAKE = DRIVE + len(Drive._fields)
_FIELDS = INTAKE + len(Intake._fields)


def allocate(count: int) -> FloatArray:
    """Room for `count` bodies. Spare lanes are computed and never read."""
    return np.full((-(-count // LANES), _FIELDS * LANES), np.nan)


def place(blocks: FloatArray, index: int, state: State, body: Body, absorption: Absorption) -> None:
    at_rest = (*Drive(0.0, 1.0, 1.0), *Intake(0.0, 0.0, 0.0))
    blocks[index // LANES, index % LANES :: LANES] = (*state, *body, *absorption, *at_rest)


@inlined
def serve(block: FloatArray, lane: int, carbs_g: float) -> None:
    intake = load(block, INTAKE, lane, Intake)
    uneaten_mg = intake.uneaten_mg + 1000.0 * carbs_g
    store(block, INTAKE, lane, Intake(uneaten_mg, intake.eating_mg_per_min, intake.meal_mg))


@inlined
def set_absorption(block: FloatArray, lane: int, values: FloatArray) -> None:
    for field in range(len(values)):
        block[(ABSORPTION + field) * LANES + lane] = values[field]


@inlined
def glucose_mgdl(block: FloatArray, lane: int) -> tuple[float, float]:
    """Glucose in plasma, and in the interstitial fluid where a sensor sits."""
    state = load(block, STATE, lane, State)
    volume = load(block, BODY, lane, Body).glucose_volume_dl_per_kg
    return state.plasma_glucose_mg_per_kg / volume, state.interstitial_glucose_mg_per_kg / volume


@inlined
def _take_a_bite(intake: Intake, state: State) -> Intake:
    bite_mg = min(intake.uneaten_mg, EATING_MG_PER_MIN)
    is_first = (bite_mg > 0.0) & (intake.eating_mg_per_min == 0.0)
    stomach_mg = state.stomach_solid_mg + state.stomach_liquid_mg
    meal_mg = stomach_mg if is_first else intake.meal_mg
    return Intake(intake.uneaten_mg - bite_mg, bite_mg, meal_mg + bite_mg)


@compiled
def integrate_step(blocks: FloatArray) -> None:
    """Advance every body by 5 minutes, a minute at a time."""
    for block in blocks:
        for _ in range(STEP_MIN):
            for lane in range(LANES):
                state = load(block, STATE, lane, State)
                intake = _take_a_bite(load(block, INTAKE, lane, Intake), state)
                body = load(block, BODY, lane, Body)
                absorption = load(block, ABSORPTION, lane, Absorption)
                drive = load(block, DRIVE, lane, Drive)
                state = runge_kutta_step(state, body, absorption, drive, intake, 1.0)
                store(block, STATE, lane, state)
                store(block, INTAKE, lane, intake)
