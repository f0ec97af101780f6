"""A batch of bodies, of any physiologies, and its integration over one step.

The batch is an array [block, model, field and lane]. A body occupies its lane in the block of
its own model, so one batch may mix them.
"""

from typing import Any

import numpy as np

from glucoloop.data.units import FloatArray
from glucoloop.runtime.compiled import compiled, inlined
from glucoloop.sim.lanes import LANES
from glucoloop.sim.physiologies import hovorka, uva_padova
from glucoloop.sim.physiologies.seam import ABSORPTION, GLUCOSE, IS_OCCUPIED, PLATE, STATE

DEFAULT_MODEL = "uva-padova"
# In the order of `integrate_step`.
PHYSIOLOGIES = {DEFAULT_MODEL: uva_padova.PHYSIOLOGY, "hovorka": hovorka.PHYSIOLOGY}
MODEL_NUMBERS = {name: number for number, name in enumerate(PHYSIOLOGIES)}
_FIELDS = STATE + max(
    len(each.state_class._fields) + len(each.body_class._fields) + each.spare_fields
    for each in PHYSIOLOGIES.values()
)


def allocate(count: int) -> FloatArray:
    """Room for `count` bodies. Spare lanes are computed and never read."""
    return np.full((-(-count // LANES), len(PHYSIOLOGIES), _FIELDS * LANES), np.nan)


def place(
    blocks: FloatArray, index: int, model: str, state: Any, body: Any, absorption: Any
) -> None:
    of_each_model = blocks[index // LANES, :, index % LANES :: LANES]
    of_each_model[:] = np.nan
    fields = of_each_model[MODEL_NUMBERS[model]]
    fields[:] = 0.0
    for first, values in (
        (IS_OCCUPIED, (1.0,)),
        (GLUCOSE, PHYSIOLOGIES[model].glucose(state, body)),
        (ABSORPTION, absorption),
        (STATE, (*state, *body)),
    ):
        fields[first : first + len(values)] = values


@inlined
def serve(block: FloatArray, lane: int, carbs_g: float) -> None:
    block[PLATE * LANES + lane] += 1000.0 * carbs_g


@inlined
def set_absorption(block: FloatArray, lane: int, values: FloatArray) -> None:
    for field in range(len(values)):
        block[(ABSORPTION + field) * LANES + lane] = values[field]


@inlined
def _is_occupied(block: FloatArray) -> bool:
    occupants = 0
    for lane in range(LANES):
        occupants += block[IS_OCCUPIED * LANES + lane] == 1.0
    return occupants > 0


@compiled
def integrate_step(blocks: FloatArray) -> None:
    """Advance every body by 5 minutes."""
    for number in range(len(blocks)):
        if _is_occupied(blocks[number, 0]):
            uva_padova.integrate(blocks[number, 0])
        if _is_occupied(blocks[number, 1]):
            hovorka.integrate(blocks[number, 1])
