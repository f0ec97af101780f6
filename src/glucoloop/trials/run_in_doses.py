"""How a patient is dosed in the run-in, so that its record shows what insulin does in range."""

from collections.abc import Sequence

import numpy as np

from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.scenarios.scenario import Scenario
from glucoloop.scenarios.streams import trait_generator
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.patients import Patient

_FAIR_MEDIAN_MGDL = 110.0, 150.0
_TITRATION_DAYS, _FULL_STEP_DAYS = 21, 7  # later steps shrink, so that one odd day decides little
_TITRATION_GAIN = 0.3
_BOLUS_SPREAD, _BASAL_SPREAD = 0.2, 0.5
_BASAL_BLOCK_STEPS = 2 * STEPS_PER_HOUR


def titrated_basal_u_per_h(
    patients: Sequence[Patient], therapy: Therapy, scenario: Scenario, seed: int
) -> FloatArray:
    """The basal rate after three weeks in which each day's median CGM corrects it, if it is unfair.

    A weak prescription can hold glucose above the sensor's ceiling, where nothing can be learned.
    """
    scenario = scenario.updated(stream="titration", events=[])
    cohort = Cohort.started(scenario, [(each, 0) for each in patients], seed)
    basal_u_per_h = therapy.basal_u_per_h.copy()
    cgm_mgdl = np.empty((len(patients), STEPS_PER_DAY))
    for day in range(1, _TITRATION_DAYS + 1):
        for step in range(STEPS_PER_DAY):
            cgm_mgdl[:, step] = cohort.now["cgm_mgdl"]
            cohort.step(basal_u_per_h, cohort.now["carbs_g"] / therapy.carb_ratio_g_per_u)
        is_read = ~np.isnan(cgm_mgdl).all(axis=1)
        median_mgdl = np.nanmedian(cgm_mgdl[is_read], axis=1)
        excess = median_mgdl / np.clip(median_mgdl, *_FAIR_MEDIAN_MGDL)
        factor = excess ** (_TITRATION_GAIN * min(_FULL_STEP_DAYS / day, 1.0))
        basal_u_per_h[is_read] *= factor.round(4)  # so that a batch's size cannot change last bits
    return basal_u_per_h


class VariedDoses:
    """Usual therapy, larger or smaller by chance: else insulin could not be told from meals."""

    batched = True

    def reset(self, therapy: Therapy) -> None:
        self._therapy, self._steps = therapy, 0
        self._coins = [trait_generator(name, "run-in doses") for name in therapy.patient]

    def step(self, observation: Observation) -> Dose:
        if self._steps % _BASAL_BLOCK_STEPS == 0:
            signs = np.array([_sign(coin) for coin in self._coins])
            self._basal_u_per_h = self._therapy.basal_u_per_h * (1 + _BASAL_SPREAD * signs)
        self._steps += 1
        bolus_u = observation.carbs_g / self._therapy.carb_ratio_g_per_u
        for index in np.flatnonzero(bolus_u):
            bolus_u[index] *= 1 + _BOLUS_SPREAD * _sign(self._coins[index])
        return Dose(basal_u_per_h=self._basal_u_per_h, bolus_u=bolus_u)


def _sign(coin: np.random.Generator) -> int:
    return 1 if coin.random() < 0.5 else -1
