"""Usual care, with the basal rate suspended ahead of a low, by the rules of Tandem's Basal-IQ."""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from glucoloop.controllers.insulin_on_board import remember
from glucoloop.controllers.usual_care import UsualCare, UsualCareOptions
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN, BoolArray, FloatArray
from glucoloop.runtime.compiled import compiled, inlined

_READINGS, _FEWEST_READINGS = 4, 3  # that the line is fitted to
_WINDOW_STEPS, _MOST_SUSPENDED_STEPS = 150 // STEP_MIN, 120 // STEP_MIN
_PUMP = np.dtype([("cgm_mgdl", "f8", _READINGS), ("suspended", "f8", _WINDOW_STEPS - 1)])


class PredictiveSuspendOptions(UsualCareOptions):
    """The options of `predictive-suspend`.

    Attributes:
        suspend_below_mgdl: It suspends under this reading.
        predicted_below_mgdl: It also suspends if a line through the last four readings falls under
            this.
        ahead_min: How far ahead that line is followed.
    """

    suspend_below_mgdl: float = Field(default=70.0, ge=40, le=150)
    predicted_below_mgdl: float = Field(default=80.0, ge=40, le=150)
    ahead_min: float = Field(default=30.0, ge=0, le=90)


class PredictiveSuspend(UsualCare):
    """Suspends until the CGM rises, for at most 2 hours in any 2.5.

    `options` are the fields of `PredictiveSuspendOptions`.
    """

    ranges: ClassVar = UsualCare.ranges | {
        "predicted_below_mgdl": (60.0, 120.0),
        "ahead_min": (10.0, 60.0),
    }
    _options_class: ClassVar = PredictiveSuspendOptions

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        super().reset(therapy)
        self._pumps = np.zeros(len(therapy.patient), _PUMP)
        self._pumps["cgm_mgdl"] = np.nan

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        usual = super().step(observation)
        is_suspended = _suspends(self._pumps, self._packed, observation.cgm_mgdl)
        return Dose(
            basal_u_per_h=np.where(is_suspended, 0.0, usual.basal_u_per_h),
            bolus_u=usual.bolus_u,
            diagnostics={"suspended": is_suspended},
        )


@inlined
def _predicted_mgdl(recent_mgdl: Any, ahead_min: float) -> float:
    """By least squares; the newest reading comes first. NaN from too few."""
    count = sum_min = sum_mgdl = sum_squares = sum_products = 0.0
    for age in range(len(recent_mgdl)):
        if not math.isnan(recent_mgdl[age]):
            minute = -age * STEP_MIN
            count, sum_min, sum_mgdl = count + 1, sum_min + minute, sum_mgdl + recent_mgdl[age]
            sum_squares += minute * minute
            sum_products += minute * recent_mgdl[age]
    if count < _FEWEST_READINGS:
        return math.nan
    slope = (count * sum_products - sum_min * sum_mgdl) / (count * sum_squares - sum_min**2)
    return sum_mgdl / count + slope * (ahead_min - sum_min / count)


@compiled
def _suspends(pumps: np.ndarray, packed_options: np.ndarray, cgm_mgdl: FloatArray) -> BoolArray:
    options, is_suspended = packed_options[0], np.zeros(len(pumps), np.bool_)
    for i in range(len(pumps)):
        pump = pumps[i]
        resumes = pump.suspended[0] > 0 and cgm_mgdl[i] > pump.cgm_mgdl[0]
        remember(pump.cgm_mgdl, cgm_mgdl[i])
        is_due = (
            cgm_mgdl[i] < options.suspend_below_mgdl
            or _predicted_mgdl(pump.cgm_mgdl, options.ahead_min) < options.predicted_below_mgdl
        )
        is_suspended[i] = is_due and not resumes and pump.suspended.sum() < _MOST_SUSPENDED_STEPS
        remember(pump.suspended, 1.0 if is_suspended[i] else 0.0)
    return is_suspended
