"""PID with insulin feedback (Steil 2011; Ruiz 2012)."""

import math
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from glucoloop.controllers.options import packed
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.runtime.compiled import compiled
from glucoloop.settings import SettingError, Settings

_DAY_MINUTES = range(6 * 60, 22 * 60)

# The three insulin estimates are scaled to the rate that would sustain them.
_MEMORY = np.dtype(
    [
        ("integral_u_per_h", "f8"),
        ("subcutaneous_u_per_h", "f8"),
        ("plasma_u_per_h", "f8"),
        ("effective_u_per_h", "f8"),
        ("last_cgm_mgdl", "f8"),
    ]
)


class PIDOptions(Settings):
    target_mgdl: float = Field(default=120.0, ge=80, le=200)
    gain: float = Field(default=0.6, gt=0, le=10)  # times total daily dose / 2250
    integral_time_min: float = Field(default=150.0, ge=10, le=10_000)
    derivative_time_day_min: float = Field(default=75.0, ge=0, le=300)
    derivative_time_night_min: float = Field(default=40.0, ge=0, le=300)
    min_integral_times_basal: float = Field(default=0.0, ge=0, le=10)
    max_integral_times_basal: float = Field(default=1.0, ge=0, le=10)
    insulin_feedback: float = Field(default=1.0, ge=0, le=10)
    meal_bolus_pct: float = Field(default=100.0, ge=0, le=300)  # of carbs / carb ratio

    @model_validator(mode="after")
    def _check_integral(self) -> Self:
        if self.min_integral_times_basal > self.max_integral_times_basal:
            problem = f"is above max_integral_times_basal ({self.max_integral_times_basal:g})"
            raise SettingError(f"{problem}; lower it, or raise that", ["min_integral_times_basal"])
        return self


class PID:
    """Sets the basal rate from error, trend and the insulin that is estimated to be acting.

    `options`: `target_mgdl`, `gain`, `integral_time_min`, `derivative_time_day_min`,
    `derivative_time_night_min`, `min_integral_times_basal`, `max_integral_times_basal`,
    `insulin_feedback` and `meal_bolus_pct`.
    """

    batched = True
    safety = True
    ranges: ClassVar = {
        "target_mgdl": (80.0, 160.0),
        "gain": {"low": 0.1, "high": 4.0, "log": True},
        "integral_time_min": {"low": 30.0, "high": 3000.0, "log": True},
        "derivative_time_day_min": (0.0, 200.0),
        "derivative_time_night_min": (0.0, 200.0),
        "max_integral_times_basal": (0.25, 3.0),
        "insulin_feedback": (0.0, 4.0),
        "meal_bolus_pct": (25.0, 200.0),
    }

    def __init__(self, **options: Any) -> None:
        self.options = PIDOptions(**options)
        self._packed = packed(self.options)

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        self._therapy = therapy
        self._memory = np.array([(*[rate] * 4, np.nan) for rate in therapy.basal_u_per_h], _MEMORY)
        self._has_dosed = False

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        therapy, options = self._therapy, self.options
        if self._has_dosed:
            _follow_insulin(self._memory, observation.last_basal_u + observation.last_bolus_u)
        self._has_dosed = True
        rate_u_per_h = _decide(
            self._memory,
            observation.cgm_mgdl,
            therapy.basal_u_per_h,
            therapy.total_daily_u,
            self._packed,
            observation.minute_of_day in _DAY_MINUTES,
        )
        bolus_u = options.meal_bolus_pct / 100 * observation.carbs_g / therapy.carb_ratio_g_per_u
        return Dose(basal_u_per_h=rate_u_per_h, bolus_u=bolus_u)


@compiled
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
def _follow_insulin(memory: np.ndarray, delivered_u: FloatArray) -> None:
    """The estimates follow what was delivered, which safety limits and the pump may have cut."""
    for i, own in enumerate(memory):
        insulin = (own.subcutaneous_u_per_h, own.plasma_u_per_h, own.effective_u_per_h)
        for _ in range(STEP_MIN):
            insulin = _absorb_minute(insulin, delivered_u[i] / STEP_MIN)
        own.subcutaneous_u_per_h, own.plasma_u_per_h, own.effective_u_per_h = insulin


@compiled
def _decide(
    memory: np.ndarray,
    cgm_mgdl: FloatArray,
    basal_u_per_h: FloatArray,
    total_daily_u: FloatArray,
    settings: np.ndarray,
    is_day: bool,
) -> FloatArray:
    """The mean rate of five 1-minute steps of the control law."""
    tuning, rates = settings[0], basal_u_per_h.copy()
    ahead_min = tuning.derivative_time_day_min if is_day else tuning.derivative_time_night_min
    for i, own in enumerate(memory):
        slope_mgdl_per_min = (cgm_mgdl[i] - own.last_cgm_mgdl) / STEP_MIN
        own.last_cgm_mgdl = cgm_mgdl[i]
        if math.isnan(cgm_mgdl[i]):
            continue
        if math.isnan(slope_mgdl_per_min):
            slope_mgdl_per_min = 0.0
        error_mgdl = cgm_mgdl[i] - tuning.target_mgdl
        gain = tuning.gain * total_daily_u[i] / 2250
        steady = gain * (error_mgdl + ahead_min * slope_mgdl_per_min)
        insulin = (own.subcutaneous_u_per_h, own.plasma_u_per_h, own.effective_u_per_h)
        rates[i] = 0.0
        for _ in range(STEP_MIN):
            integral = own.integral_u_per_h + gain * error_mgdl / tuning.integral_time_min
            own.integral_u_per_h = min(
                max(integral, tuning.min_integral_times_basal * basal_u_per_h[i]),
                tuning.max_integral_times_basal * basal_u_per_h[i],
            )
            feedback = 0.64935 * insulin[0] + 0.34128 * insulin[1] + 0.0093667 * insulin[2]
            wanted = (1 + tuning.insulin_feedback) * (steady + own.integral_u_per_h)
            rate = max(wanted - tuning.insulin_feedback * feedback, 0.0)
            insulin = _absorb_minute(insulin, rate / 60)
            rates[i] += rate / STEP_MIN
    return rates
