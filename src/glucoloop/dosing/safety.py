"""The safety layer that stands between a controller and the pump."""

import math
from typing import Any

import numpy as np

from glucoloop.controllers.insulin_on_board import remember
from glucoloop.controllers.protocol import SafetyLimits
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR, FloatArray, IntArray
from glucoloop.runtime.compiled import compiled

_LIMIT_NAMES = np.array([None, "low", "no_cgm", "max_rate", "hourly_cap"], dtype=object)
_NONE, _LOW, _NO_CGM, _MAX_RATE, _HOURLY_CAP = range(len(_LIMIT_NAMES))
_LOW_OUTLASTS_CGM_MIN = 30
_TREND_STEPS = 3

_PATIENT = np.dtype(
    [
        *((name, "f8") for name in SafetyLimits.model_fields),
        ("basal_u_per_h", "f8"),
        ("carb_ratio_g_per_u", "f8"),
        ("total_daily_u", "f8"),
        ("recent_cgm_mgdl", "f8", _TREND_STEPS),
        ("is_low", "?"),
        ("gap_min", "i8"),
        ("extra_u", "f8", STEPS_PER_HOUR - 1),
    ],
    align=True,
)


def safety_limits(controller: Any, wanted: bool | SafetyLimits | None) -> SafetyLimits | None:
    """The limits that apply. What `wanted` leaves open is as the controller asks."""
    own = getattr(controller, "safety", False)
    usual = own if isinstance(own, SafetyLimits) else SafetyLimits()
    if isinstance(wanted, SafetyLimits):
        return usual.updated(**wanted.model_dump(exclude_unset=True))
    return usual if wanted or (wanted is None and own) else None


class SafetyLayer:
    """Suspends when low, caps doses, and falls back to the basal rate without CGM."""

    def __init__(self, limits: SafetyLimits, therapy: Therapy) -> None:
        self._patients = np.zeros(len(therapy.patient), _PATIENT)
        for name in ("basal_u_per_h", "carb_ratio_g_per_u", "total_daily_u"):
            self._patients[name] = getattr(therapy, name)
        for name, value in limits:
            self._patients[name] = value
        self._patients["recent_cgm_mgdl"] = np.nan

    def limit(self, observation: Observation, dose: Any) -> Dose:
        """Cut the arrays of `dose` to the limits, in place. `safety_limit` names what cut it."""
        rate_u_per_h, bolus_u = dose.basal_u_per_h, dose.bolus_u
        cgm_mgdl, carbs_g = observation.cgm_mgdl, observation.carbs_g
        reasons = _limit(self._patients, cgm_mgdl, carbs_g, rate_u_per_h, bolus_u)
        diagnostics = {**dose.diagnostics, "safety_limit": _LIMIT_NAMES.take(reasons)}
        return Dose(basal_u_per_h=rate_u_per_h, bolus_u=bolus_u, diagnostics=diagnostics)


@compiled
def _limit(
    patients: np.ndarray,
    cgm_mgdl: FloatArray,
    carbs_g: FloatArray,
    rate_u_per_h: FloatArray,
    bolus_u: FloatArray,
) -> IntArray:
    reasons = np.full(len(patients), _NONE)
    for i, patient in enumerate(patients):
        if math.isnan(cgm_mgdl[i]):
            patient.gap_min += STEP_MIN
            patient.is_low &= patient.gap_min <= _LOW_OUTLASTS_CGM_MIN
        else:
            patient.gap_min = 0
            slope = (cgm_mgdl[i] - patient.recent_cgm_mgdl[-1]) / (_TREND_STEPS * STEP_MIN)
            fall_mgdl = -slope * patient.suspend_ahead_min if slope < 0 else 0.0
            patient.is_low = cgm_mgdl[i] - fall_mgdl < patient.suspend_below_mgdl
        remember(patient.recent_cgm_mgdl, cgm_mgdl[i])

        # The bolus for announced carbs always passes: the person is eating them.
        meal_u = min(bolus_u[i], carbs_g[i] / patient.carb_ratio_g_per_u)
        if patient.is_low:
            reasons[i], rate_u_per_h[i], bolus_u[i] = _LOW, 0.0, meal_u
        elif patient.gap_min > 0:
            reasons[i], bolus_u[i] = _NO_CGM, meal_u
            may_reduce = patient.gap_min <= patient.reduced_basal_in_gap_min
            if not may_reduce or rate_u_per_h[i] > patient.basal_u_per_h:
                rate_u_per_h[i] = patient.basal_u_per_h
        elif rate_u_per_h[i] > patient.max_rate_times_basal * patient.basal_u_per_h:
            reasons[i] = _MAX_RATE
            rate_u_per_h[i] = patient.max_rate_times_basal * patient.basal_u_per_h

        extra_rate_u_per_h = max(rate_u_per_h[i] - patient.basal_u_per_h, 0.0)
        extra_u = extra_rate_u_per_h / STEPS_PER_HOUR + bolus_u[i] - meal_u
        budget_u = patient.max_hourly_pct_of_daily / 100 * patient.total_daily_u
        room_u = max(budget_u - patient.extra_u.sum(), 0.0)
        if extra_u > room_u + 1e-12:
            reasons[i], share = _HOURLY_CAP, room_u / extra_u
            rate_u_per_h[i] -= (1 - share) * extra_rate_u_per_h
            bolus_u[i] = meal_u + share * (bolus_u[i] - meal_u)
        remember(patient.extra_u, min(extra_u, room_u))
    return reasons
