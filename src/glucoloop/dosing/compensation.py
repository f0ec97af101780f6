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
from glucoloop.learning.history import TABLE_ROWS, table_of_batch
from glucoloop.learning.response import (
    INSULIN,
    INSULIN_MODEL,
    Response,
    absorb,
    departures_u,
    insulin_model,
)
from glucoloop.runtime.compiled import compiled

_CGM, _CARBS, _BASAL, _BOLUS = map(
    TABLE_ROWS.index, ("cgm_mgdl", "carbs_g", "last_basal_u", "last_bolus_u")
)
_PATIENT = np.dtype(
    [
        ("model", INSULIN_MODEL),
        ("departures", INSULIN),
        *((name, "f8") for name in ("basal_u", "carb_ratio_g_per_u", "usual_bolus_u", "has_dosed")),
    ]
)


def compensated_record(
    record: pd.DataFrame, therapy: Therapy[float], response: Response
) -> pd.DataFrame:
    """One patient's record as it would have been under usual therapy."""
    usual_mgdl = record["cgm_mgdl"] - response.insulin_effect_mgdl(departures_u(record, therapy))
    return record.assign(
        cgm_mgdl=usual_mgdl.clip(lower=LIFE_THREATENING_LOW_MGDL),
        basal_u=therapy.basal_u_per_h / STEPS_PER_HOUR,
        bolus_u=record["carbs_g"] / therapy.carb_ratio_g_per_u,
    )


class Compensation:
    """`compensated_record`, a step at a time for a batch, with the effect that is yet to come."""

    def __init__(self, therapy: Therapy, horizon_steps: int) -> None:
        patients = self._patients = np.zeros(len(therapy.patient), _PATIENT)
        patients["basal_u"] = therapy.basal_u_per_h / STEPS_PER_HOUR
        patients["carb_ratio_g_per_u"] = therapy.carb_ratio_g_per_u
        patients["model"] = list(map(insulin_model, therapy.response))
        self._fading_mgdl = _fading_mgdl(patients, horizon_steps)
        one_unit = np.eye(1, horizon_steps + 1)[0]
        effects_mgdl = [each.insulin_effect_mgdl(one_unit)[1:] for each in therapy.response]
        self.unit_effect_mgdl = np.array(effects_mgdl)

    def step(self, observation: Observation) -> tuple[FloatArray, FloatArray]:
        """What usual therapy would have shown, as a table of signals; and what departures add."""
        table = table_of_batch(observation, len(self._patients))
        ahead_mgdl = np.empty(self.unit_effect_mgdl.shape)
        _follow(self._patients, self._fading_mgdl, table, ahead_mgdl)
        return table, ahead_mgdl


def _fading_mgdl(patients: np.ndarray, steps: int) -> FloatArray:
    """By patient, the effect to come of 1 in each of an INSULIN's four numbers. It is linear."""
    insulins = np.tile(np.eye(4), (len(patients), 1)).view(INSULIN).ravel()
    effects_mgdl = np.empty((len(insulins), steps))
    _fade(insulins, patients["model"].repeat(4), effects_mgdl)
    return effects_mgdl.reshape(len(patients), 4, steps)


@compiled
def _fade(insulins: np.ndarray, models: np.ndarray, effects_mgdl: FloatArray) -> None:
    for i, step in np.ndindex(effects_mgdl.shape):
        absorb(insulins[i], models[i], 0.0)
        effects_mgdl[i, step] = insulins[i].effect_mgdl


@compiled
def _follow(
    patients: np.ndarray, fading_mgdl: FloatArray, table: FloatArray, ahead_mgdl: FloatArray
) -> None:
    """Turns `table` into that of usual therapy. An unknown dose counts as the usual one."""
    for i, patient in enumerate(patients):
        extra_u = table[_BASAL, i] + table[_BOLUS, i] - patient.basal_u - patient.usual_bolus_u
        insulin, is_known = patient.departures, patient.has_dosed and not math.isnan(extra_u)
        absorb(insulin, patient.model, extra_u if is_known else 0.0)
        table[_CGM, i] = np.maximum(table[_CGM, i] - insulin.effect_mgdl, LIFE_THREATENING_LOW_MGDL)
        table[_BASAL, i], table[_BOLUS, i] = patient.basal_u, patient.usual_bolus_u
        patient.usual_bolus_u = np.fmax(table[_CARBS, i], 0.0) / patient.carb_ratio_g_per_u
        patient.has_dosed = 1.0
        state = insulin.lags_u[0], insulin.lags_u[1], insulin.lags_u[2], insulin.effect_mgdl
        for step in range(ahead_mgdl.shape[1]):
            total_mgdl = 0.0
            for part in range(4):
                total_mgdl += state[part] * fading_mgdl[i, part, step]
            ahead_mgdl[i, step] = total_mgdl
