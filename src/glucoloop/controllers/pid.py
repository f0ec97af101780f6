"""PID with insulin feedback (Steil 2011; Ruiz 2012)."""

import math
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from glucoloop.controllers.options import packed
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.runtime.compiled import compiled, inlined
from glucoloop.settings import SettingError, Settings

_DAY_MINUTES = range(6 * 60, 22 * 60)

_PRESCRIBED = ("basal_u_per_h", "carb_ratio_g_per_u", "total_daily_u")
# The three insulin estimates are scaled to the rate that would sustain them.
_RATES = ("integral_u_per_h", "subcutaneous_u_per_h", "plasma_u_per_h", "effective_u_per_h")
_PATIENT = np.dtype([(name, "f8") for name in (*_PRESCRIBED, *_RATES, "last_cgm_mgdl")])


class PIDOptions(Settings):
    """The options of `pid`. The defaults are the published ones, except where noted.

    Attributes:
        target_mgdl: The set point.
        gain: Scales Kp, which is total daily dose / 2250 at the published gain of 1.
        integral_time_min: Ti. The longer it is, the slower the integral term moves.
        derivative_time_day_min: Td from 06:00 to 22:00.
        derivative_time_night_min: Td from 22:00 to 06:00.
        min_integral_times_basal: Our floor of the integral term, which starts at the basal rate. An
            equal floor and cap fix the term at that multiple.
        max_integral_times_basal: Caps the integral term. With the published 3 it winds up after
            meals and causes lows.
        insulin_feedback: g. The higher it is, the more active insulin holds back the rate; 0 is a
            plain PID.
        meal_bolus_pct: The share of carbs / carb ratio that is given for an announced meal; ours.
    """

    target_mgdl: float = Field(default=120.0, ge=80, le=200)
    gain: float = Field(default=0.6, gt=0, le=10)
    integral_time_min: float = Field(default=150.0, ge=10, le=100_000)
    derivative_time_day_min: float = Field(default=75.0, ge=0, le=600)
    derivative_time_night_min: float = Field(default=40.0, ge=0, le=600)
    min_integral_times_basal: float = Field(default=0.0, ge=0, le=10)
    max_integral_times_basal: float = Field(default=1.0, ge=0, le=10)
    insulin_feedback: float = Field(default=1.0, ge=0, le=10)
    meal_bolus_pct: float = Field(default=100.0, ge=0, le=300)

    @model_validator(mode="after")
    def _check_integral(self) -> Self:
        if self.min_integral_times_basal > self.max_integral_times_basal:
            problem = f"is above max_integral_times_basal ({self.max_integral_times_basal:g})"
            raise SettingError(f"{problem}; lower it, or raise that", ["min_integral_times_basal"])
        return self


class PID:
    """Sets the basal rate from error, trend and the insulin that is estimated to be acting.

    `options` are the fields of `PIDOptions`.
    """

    batched = True
    safety = True
    ranges: ClassVar = {
        "target_mgdl": (80.0, 160.0),
        "gain": {"low": 0.1, "high": 4.0, "log": True},
        "integral_time_min": {"low": 30.0, "high": 30_000.0, "log": True},
        "derivative_time_day_min": (0.0, 300.0),
        "derivative_time_night_min": (0.0, 250.0),
        "max_integral_times_basal": (0.25, 4.0),
        "insulin_feedback": (0.0, 7.0),
        "meal_bolus_pct": (25.0, 200.0),
    }

    def __init__(self, **options: Any) -> None:
        self.options = PIDOptions(**options)
        self._packed = packed(self.options)

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        self._patients = np.full(len(therapy.patient), np.nan, _PATIENT)
        for name in _PRESCRIBED:
            self._patients[name] = getattr(therapy, name)
        for name in _RATES:
            self._patients[name] = therapy.basal_u_per_h
        self._has_dosed = False

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        patients = self._patients
        if self._has_dosed:
            _follow_insulin(patients, observation.last_basal_u, observation.last_bolus_u)
        self._has_dosed = True
        rate_u_per_h, bolus_u = np.empty(len(patients)), np.empty(len(patients))
        _decide(
            patients,
            self._packed,
            observation.minute_of_day in _DAY_MINUTES,
            observation.cgm_mgdl,
            observation.carbs_g,
            rate_u_per_h,
            bolus_u,
        )
        return Dose(basal_u_per_h=rate_u_per_h, bolus_u=bolus_u)


@inlined
def _absorb_minute(
    insulin: tuple[float, float, float], dose_u: float
) -> tuple[float, float, float]:
    subcutaneous, plasma, effective = insulin
    return (
        0.9802 * subcutaneous + 1.1881 * dose_u,
        0.014043 * subcutaneous + 0.98582 * plasma + 0.0084741 * dose_u,
        0.000127 * subcutaneous + 0.017889 * plasma + 0.98198 * effective + 0.00005 * dose_u,
    )


@compiled
def _follow_insulin(patients: np.ndarray, basal_u: FloatArray, bolus_u: FloatArray) -> None:
    """The estimates follow what was delivered, which safety limits and the pump may have cut."""
    for i in range(len(patients)):
        own, minute_u = patients[i], (basal_u[i] + bolus_u[i]) / STEP_MIN
        insulin = (own.subcutaneous_u_per_h, own.plasma_u_per_h, own.effective_u_per_h)
        for _ in range(STEP_MIN):
            insulin = _absorb_minute(insulin, minute_u)
        own.subcutaneous_u_per_h, own.plasma_u_per_h, own.effective_u_per_h = insulin


@inlined
def _mean_rate_u_per_h(own: Any, options: Any, is_day: bool, cgm_mgdl: float) -> float:
    """Of five 1-minute steps of the control law; in a CGM gap, the basal rate.

    Each choice is between values that are already at hand, so that the caller's loop is vectorised.
    """
    slope_mgdl_per_min = (cgm_mgdl - own.last_cgm_mgdl) / STEP_MIN
    if math.isnan(slope_mgdl_per_min):
        slope_mgdl_per_min = 0.0
    day_min, night_min = options.derivative_time_day_min, options.derivative_time_night_min
    ahead_min = day_min if is_day else night_min
    error_mgdl = cgm_mgdl - options.target_mgdl
    gain = options.gain * own.total_daily_u / 2250
    steady = gain * (error_mgdl + ahead_min * slope_mgdl_per_min)
    growth = gain * error_mgdl / options.integral_time_min
    least = options.min_integral_times_basal * own.basal_u_per_h
    most = options.max_integral_times_basal * own.basal_u_per_h
    insulin = (own.subcutaneous_u_per_h, own.plasma_u_per_h, own.effective_u_per_h)
    integral, mean_rate = own.integral_u_per_h, 0.0
    for _ in range(STEP_MIN):
        integral = min(max(integral + growth, least), most)
        feedback = 0.64935 * insulin[0] + 0.34128 * insulin[1] + 0.0093667 * insulin[2]
        wanted = (1 + options.insulin_feedback) * (steady + integral)
        rate = max(wanted - options.insulin_feedback * feedback, 0.0)
        insulin = _absorb_minute(insulin, rate / 60)
        mean_rate += rate / STEP_MIN
    is_gap, held, basal = math.isnan(cgm_mgdl), own.integral_u_per_h, own.basal_u_per_h
    own.integral_u_per_h, own.last_cgm_mgdl = held if is_gap else integral, cgm_mgdl
    return float(basal if is_gap else mean_rate)


@compiled
def _decide(
    patients: np.ndarray,
    packed_options: np.ndarray,
    is_day: bool,
    cgm_mgdl: FloatArray,
    carbs_g: FloatArray,
    rate_u_per_h: FloatArray,
    bolus_u: FloatArray,
) -> None:
    """Fills the last two."""
    options = packed_options[0]
    meal_share = options.meal_bolus_pct / 100
    for i in range(len(patients)):
        own = patients[i]
        rate_u_per_h[i] = _mean_rate_u_per_h(own, options, is_day, cgm_mgdl[i])
        bolus_u[i] = meal_share * carbs_g[i] / own.carb_ratio_g_per_u
