"""Take the controller's own insulin out of what a predictor sees, and put it back in the forecast.

A predictor has learned usual therapy: the prescribed basal rate, and carbs / carb ratio. Shown the
closed loop's CGM, it would count the effect of any other insulin twice.
"""

import math

import numpy as np
import pandas as pd

from glucoloop.data.glucose_levels import LIFE_THREATENING_LOW_MGDL
from glucoloop.data.signals import Observation, Therapy
from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.learning.response import (
    INSULIN,
    INSULIN_MODEL,
    Response,
    absorb,
    departures_u,
    insulin_model,
)
from glucoloop.runtime.compiled import compiled


def compensated_record(
    record: pd.DataFrame, therapy: Therapy[float], response: Response
) -> pd.DataFrame:
    """One patient's record as it would have been under usual therapy."""
    return record.assign(
        cgm_mgdl=record["cgm_mgdl"] - response.insulin_effect_mgdl(departures_u(record, therapy)),
        basal_u=therapy.basal_u_per_h / STEPS_PER_HOUR,
        bolus_u=record["carbs_g"] / therapy.carb_ratio_g_per_u,
    )


class Compensation:
    """`compensated_record`, a step at a time for a batch, with the effect that is yet to come."""

    def __init__(self, therapy: Therapy, horizon_steps: int) -> None:
        self._basal_u = therapy.basal_u_per_h / STEPS_PER_HOUR
        self._carb_ratio_g_per_u = therapy.carb_ratio_g_per_u
        self._models = np.array(list(map(insulin_model, therapy.response)), INSULIN_MODEL)
        self._departures = np.zeros(len(self._models), INSULIN)
        self._usual_bolus_u = np.zeros(len(self._models))
        self._has_dosed = False
        one_unit = np.eye(1, horizon_steps + 1)[0]
        effects_mgdl = [each.insulin_effect_mgdl(one_unit)[1:] for each in therapy.response]
        self.unit_effect_mgdl = np.array(effects_mgdl)

    def step(self, observation: Observation) -> tuple[Observation, FloatArray]:
        """What usual therapy would have shown, and what the departures from it add from here on."""
        last_bolus_u = self._usual_bolus_u
        extra_u = observation.last_basal_u + observation.last_bolus_u - self._basal_u
        departure_u = (extra_u - last_bolus_u) * self._has_dosed
        ahead_mgdl = np.empty_like(self.unit_effect_mgdl)
        _follow(self._departures, self._models, departure_u, ahead_mgdl)
        self._usual_bolus_u = np.fmax(observation.carbs_g, 0.0) / self._carb_ratio_g_per_u
        self._has_dosed = True
        cgm_mgdl = observation.cgm_mgdl - self._departures["effect_mgdl"]
        usual = observation._with(
            cgm_mgdl=np.maximum(cgm_mgdl, LIFE_THREATENING_LOW_MGDL),
            last_basal_u=self._basal_u.copy(),
            last_bolus_u=last_bolus_u,
        )
        return usual, ahead_mgdl


@compiled
def _follow(
    departures: np.ndarray, models: np.ndarray, departure_u: FloatArray, ahead_mgdl: FloatArray
) -> None:
    """An unknown dose counts as the usual one."""
    for i, insulin in enumerate(departures):
        absorb(insulin, models[i], 0.0 if math.isnan(departure_u[i]) else departure_u[i])
    for i, insulin in enumerate(departures.copy()):
        for step in range(ahead_mgdl.shape[1]):
            absorb(insulin, models[i], 0.0)
            ahead_mgdl[i, step] = insulin.effect_mgdl
