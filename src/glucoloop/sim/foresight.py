"""Look into a cohort's true future, without changing it."""

from copy import deepcopy

import numpy as np

from glucoloop.data.signals import Therapy
from glucoloop.data.units import FloatArray
from glucoloop.runtime.compiled import compiled
from glucoloop.scenarios.week import STEPS_PER_WEEK
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.step import advance
from glucoloop.sim.timeline import MAX_MEALS_PER_WEEK


class Foresight:
    """For a cohort that has just started as one, and is asked at least once a week."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, self._row = cohort, 0
        # The cohort lays out one week at a time. These hold the next one as well.
        self._timelines = deepcopy(list(cohort.timelines.values()))
        self._plans = np.concatenate([cohort.plans] * 2, axis=1)
        self._absorption = np.concatenate([cohort.absorption] * 2, axis=1)
        self._begin_week()

    def glucose_mgdl(self, therapy: Therapy, steps: int) -> FloatArray:
        """True glucose 1, 2, ... steps ahead, if usual therapy resumes now."""
        cohort = self._cohort
        if (row := cohort.people["row"][0]) < self._row:
            self._begin_week()
        self._row = row
        glucose_mgdl = np.empty((len(cohort.now), steps))
        state = cohort.blocks.copy(), cohort.people.copy(), self._plans, self._absorption
        prescription = therapy.basal_u_per_h, therapy.carb_ratio_g_per_u
        _live_on(*state, cohort.now.copy(), *prescription, glucose_mgdl)
        return glucose_mgdl

    def _begin_week(self) -> None:
        self._plans[:, :STEPS_PER_WEEK] = self._cohort.plans
        self._absorption[:, :MAX_MEALS_PER_WEEK] = self._cohort.absorption
        for timeline, plan, table in zip(
            self._timelines, self._plans, self._absorption, strict=True
        ):
            timeline.fill_next_week(plan[STEPS_PER_WEEK:], table[MAX_MEALS_PER_WEEK:])
            plan["meal_number"][STEPS_PER_WEEK:] += MAX_MEALS_PER_WEEK


@compiled
def _live_on(
    blocks: FloatArray,
    people: np.ndarray,
    plans: np.ndarray,
    absorption: FloatArray,
    present: np.ndarray,
    basal_u_per_h: FloatArray,
    carb_ratio_g_per_u: FloatArray,
    glucose_mgdl: FloatArray,
) -> None:
    bolus_u = np.empty(len(present))
    for step in range(glucose_mgdl.shape[1]):
        for i, now in enumerate(present):
            bolus_u[i] = now.carbs_g / carb_ratio_g_per_u[i]
        advance(blocks, people, plans, absorption, present, basal_u_per_h, bolus_u)
        for i, now in enumerate(present):
            glucose_mgdl[i, step] = now.true_glucose_mgdl
