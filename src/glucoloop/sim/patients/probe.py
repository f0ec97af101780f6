"""Test doses and test meals, given to bare bodies with no scenario around them."""

from collections.abc import Sequence

import numpy as np

from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.runtime.compiled import compiled
from glucoloop.sim import bodies
from glucoloop.sim.bodies import DRIVE, glucose_mgdl, integrate_step, serve
from glucoloop.sim.lanes import LANES, store
from glucoloop.sim.model import Drive
from glucoloop.sim.patients.patient import Patient


def response_mgdl(
    patients: Sequence[Patient], bolus_u: FloatArray, carbs_g: FloatArray
) -> FloatArray:
    """Plasma glucose after each step, from rest and on the basal rate. All are [step, patient]."""
    blocks = bodies.allocate(len(patients))
    for index, patient in enumerate(patients):
        bodies.place(blocks, index, patient.steady_state, patient.body, patient.absorption)
    basal_u_per_h = np.array([patient.therapy.basal_u_per_h for patient in patients])
    return _respond(blocks, basal_u_per_h / 60 + bolus_u / STEP_MIN, carbs_g)


@compiled
def _respond(blocks: FloatArray, insulin_u_per_min: FloatArray, carbs_g: FloatArray) -> FloatArray:
    steps, count = carbs_g.shape
    glucose = np.empty((steps, count))
    for step in range(steps):
        for index in range(count):
            block, lane = blocks[index // LANES], index % LANES
            store(block, DRIVE, lane, Drive(insulin_u_per_min[step, index], 1.0, 1.0))
            serve(block, lane, carbs_g[step, index])
        integrate_step(blocks)
        for index in range(count):
            glucose[step, index] = glucose_mgdl(blocks[index // LANES], index % LANES)[0]
    return glucose
