"""The prescription that a person really lives on, which is seldom quite the right one."""

import math
from dataclasses import replace

from glucoloop.data.signals import Therapy
from glucoloop.errors import InputError, require_known
from glucoloop.runtime.chance import lasting_factor
from glucoloop.scenarios.scenario import Prescription
from glucoloop.sim.bodies import PHYSIOLOGIES
from glucoloop.sim.patients import Patient


def as_prescribed(patient: Patient, settings: Prescription) -> Therapy[float]:
    """The errors depend on the patient's name alone."""
    right = patient.therapy
    if settings == Prescription():
        return right
    pct = {key: _for_model(key, value, patient.model) for key, value in settings}
    basal, meal, correction = (
        pct[f"{dose}_pct"] / 100 * lasting_factor(right.patient, purpose, pct[f"{dose}_cv_pct"])
        for purpose, dose in (
            ("basal error", "basal"),
            ("carb ratio error", "bolus"),
            ("correction error", "bolus"),
        )
    )
    return replace(
        right,
        basal_u_per_h=right.basal_u_per_h * basal,
        carb_ratio_g_per_u=right.carb_ratio_g_per_u / meal,
        correction_mgdl_per_u=right.correction_mgdl_per_u / correction,
        total_daily_u=right.total_daily_u * math.sqrt(basal * meal),  # about half is basal
    )


def _for_model(key: str, value: float | dict[str, float], model: str) -> float:
    if not isinstance(value, dict):
        return value
    require_known("physiology", value, PHYSIOLOGIES)
    if model not in value:
        raise InputError(f"prescription.{key} has no value for {model}; add one, or give a number")
    return value[model]
