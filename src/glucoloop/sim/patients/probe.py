"""Test doses and test meals, given to bare bodies with no scenario around them."""

from collections.abc import Sequence

import numpy as np

from glucoloop.data.units import STEP_MIN, FloatArray, IntArray
from glucoloop.runtime.compiled import compiled
from glucoloop.sim import bodies
from glucoloop.sim.bodies import integrate_step, serve
from glucoloop.sim.lanes import LANES, load, store
from glucoloop.sim.patients.patient import Patient
from glucoloop.sim.physiologies.seam import DRIVE, GLUCOSE, Glucose, undisturbed


class Probe:
    """`patients`, fasting on their basal rate, `excess_mgdl` above their basal glucose."""

    def __init__(self, patients: Sequence[Patient], excess_mgdl: float = 0.0) -> None:
        self._blocks = bodies.allocate(len(patients))
        for index, each in enumerate(patients):
            state = each.fasting_state(each.basal_glucose_mgdl + excess_mgdl)
            bodies.place(self._blocks, index, each.model, state, each.body, each.absorption)
        self._models = np.array([bodies.MODEL_NUMBERS[each.model] for each in patients], np.int64)
        self._basal_u_per_h = np.array([each.therapy.basal_u_per_h for each in patients])

    def response_mgdl(self, bolus_u: FloatArray, carbs_g: FloatArray) -> FloatArray:
        """Plasma glucose after each step, always from the same start. All are [step, patient]."""
        insulin_u_per_min = self._basal_u_per_h / 60 + bolus_u / STEP_MIN
        return _respond(self._blocks.copy(), self._models, insulin_u_per_min, carbs_g)


@compiled
def _respond(
    blocks: FloatArray, models: IntArray, insulin_u_per_min: FloatArray, carbs_g: FloatArray
) -> FloatArray:
    steps, count = carbs_g.shape
    glucose = np.empty((steps, count))
    for step in range(steps):
        for index in range(count):
            block, lane = blocks[index // LANES, models[index]], index % LANES
            store(block, DRIVE, lane, undisturbed(insulin_u_per_min[step, index]))
            serve(block, lane, carbs_g[step, index])
        integrate_step(blocks)
        for index in range(count):
            block, lane = blocks[index // LANES, models[index]], index % LANES
            glucose[step, index] = load(block, GLUCOSE, lane, Glucose).plasma_mgdl
    return glucose
