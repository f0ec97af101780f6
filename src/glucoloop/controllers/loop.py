"""Loop, the open-source system, as its user would set it up from the prescription."""

import logging
import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR, FloatArray, IntArray
from glucoloop.loop_algorithm.dose import (
    NO_CGM,
    REASONS,
    TEMP_BASAL_MIN,
    automatic_bolus_u,
    insulin_correction,
    on_board_headroom_u,
    temp_basal_u_per_h,
)
from glucoloop.loop_algorithm.forecast import ForecastOptions, add_bolus, forecast, new_workspace
from glucoloop.loop_algorithm.insulin import add_insulin_effect, insulin_on_board_u
from glucoloop.loop_algorithm.timeline import END, NOW, advance, new_carb_entries, new_timelines
from glucoloop.runtime.compiled import compiled, inlined
from glucoloop.settings import SettingError

logger = logging.getLogger(__name__)

_FALLBACKS = np.where(REASONS == "no_cgm", REASONS, np.array(None))
_PATIENT = np.dtype(
    [
        *((name, "f8") for name in ("suspend_mgdl", "low_mgdl", "high_mgdl", "meal_share")),
        *((name, "f8") for name in ("basal_u_per_h", "max_basal_u_per_h", "max_bolus_u")),
        *((name, "i8") for name in ("boluses_automatically", "follows_recommendation")),
        ("temp_u_per_h", "f8"),
        ("temp_left_min", "i8"),
    ]
)
_BASAL, _BOLUS, _INSULIN_ON_BOARD, _CARBS_ON_BOARD, _EVENTUAL = _OUTPUTS = range(5)
_warned_of: set[str] = set()


class LoopOptions(ForecastOptions):
    """The options of `loop`. Defaults follow LoopDocs' advice to a new user, and the app's.

    A setting beyond the app's guardrails is used, with one warning. They allow a threshold of 67 to
    110 mg/dL and not above the range, a range within 87 to 180, a sensitivity of 10 to 500 mg/dL/U,
    a carb ratio of 2 to 150 g/U, and maxima of 30 U and 30 U/h. Three of the ten published adults
    are prescribed a sensitivity below 10.

    Attributes:
        strategy: "temp-basal" gives a correction as a rate over 30 minutes, and "automatic-bolus"
            gives 40% of it at each step.
        suspend_threshold_mgdl: The app's Glucose Safety Limit.
        range_low_mgdl: The correction range's lower end.
        range_high_mgdl: Its upper end.
        range_shift_mgdl: Added to both ends.
        basal_pct: The scheduled basal rate, as a share of the prescribed one.
        carb_ratio_pct: Scales the prescribed carb ratio.
        correction_factor_pct: Scales the insulin sensitivity.
        sensitivity_source: The prescribed correction factor, or 1800 / total daily dose.
        max_rate_times_basal: The Maximum Basal Rate, as a multiple of the scheduled one. LoopDocs
            names 2 to 4.
        max_bolus_carbs_g: The Maximum Bolus is the bolus for a meal of this size. Automatic dosing
            stops at twice as much on board.
        meal_bolus: The person accepts Loop's recommended bolus, or gives carbs / carb ratio
            whatever the forecast.
        meal_bolus_pct: Scales that bolus, within the Maximum Bolus.
    """

    strategy: Literal["temp-basal", "automatic-bolus"] = "temp-basal"
    suspend_threshold_mgdl: float = Field(default=80.0, ge=40, le=180)
    range_low_mgdl: float = Field(default=100.0, ge=60, le=250)
    range_high_mgdl: float = Field(default=115.0, ge=60, le=250)
    range_shift_mgdl: float = Field(default=0.0, ge=-40, le=100)
    basal_pct: float = Field(default=100.0, ge=10, le=400)
    carb_ratio_pct: float = Field(default=100.0, ge=10, le=1000)
    correction_factor_pct: float = Field(default=100.0, ge=10, le=1000)
    sensitivity_source: Literal["prescription", "1800-rule"] = "prescription"
    max_rate_times_basal: float = Field(default=4.0, ge=1, le=50)
    max_bolus_carbs_g: float = Field(default=100.0, gt=0, le=1000)
    meal_bolus: Literal["recommended", "carb-ratio"] = "recommended"
    meal_bolus_pct: float = Field(default=100.0, ge=0, le=300)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.range_low_mgdl > self.range_high_mgdl:
            problem = f"is above range_high_mgdl ({self.range_high_mgdl:g})"
            raise SettingError(f"{problem}; lower it, or raise that", ["range_low_mgdl"])
        return self


class Loop:
    """Forecasts six hours of glucose, and doses to bring all of it towards the correction range.

    `options` are the fields of `LoopOptions`.
    """

    batched = True
    ranges: ClassVar = {
        "strategy": ("automatic-bolus", "temp-basal"),
        "integral_correction": (False, True),
        "suspend_threshold_mgdl": (67.0, 87.0),
        "range_shift_mgdl": (-13.0, 50.0),
        "basal_pct": (50.0, 200.0),
        "carb_ratio_pct": {"low": 40.0, "high": 250.0, "log": True},
        "correction_factor_pct": {"low": 40.0, "high": 600.0, "log": True},
        "max_rate_times_basal": {"low": 1.5, "high": 12.0, "log": True},
        "absorption_time_min": {"low": 60.0, "high": 360.0, "log": True},
    }

    def __init__(self, **options: Any) -> None:
        self.options = LoopOptions(**options)

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        options = self.options
        is_prescribed = options.sensitivity_source == "prescription"
        mgdl_per_u = (
            therapy.correction_mgdl_per_u if is_prescribed else 1800 / therapy.total_daily_u
        )
        carb_ratio_g_per_u = options.carb_ratio_pct / 100 * therapy.carb_ratio_g_per_u
        self._timelines = new_timelines(
            options.correction_factor_pct / 100 * mgdl_per_u, carb_ratio_g_per_u
        )
        self._workspace, self._entries = new_workspace(options), new_carb_entries()
        self._patients = patients = np.zeros(len(therapy.patient), _PATIENT)
        patients["suspend_mgdl"] = options.suspend_threshold_mgdl
        patients["low_mgdl"] = options.range_low_mgdl + options.range_shift_mgdl
        patients["high_mgdl"] = options.range_high_mgdl + options.range_shift_mgdl
        patients["meal_share"] = options.meal_bolus_pct / 100
        patients["basal_u_per_h"] = options.basal_pct / 100 * therapy.basal_u_per_h
        patients["max_basal_u_per_h"] = options.max_rate_times_basal * patients["basal_u_per_h"]
        patients["max_bolus_u"] = options.max_bolus_carbs_g / carb_ratio_g_per_u
        patients["boluses_automatically"] = options.strategy == "automatic-bolus"
        patients["follows_recommendation"] = options.meal_bolus == "recommended"
        self._has_dosed = False
        _warn_of_guardrails(therapy.patient, patients, self._timelines)

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        count = len(self._patients)
        outputs, reasons = np.empty((len(_OUTPUTS), count)), np.empty(count, np.int64)
        _decide(
            self._patients,
            self._timelines,
            self._workspace,
            self._entries,
            observation.cgm_mgdl,
            observation.carbs_g,
            observation.last_basal_u + observation.last_bolus_u,
            self._has_dosed,
            outputs,
            reasons,
        )
        self._has_dosed = True
        diagnostics = {
            "insulin_on_board_u": outputs[_INSULIN_ON_BOARD],
            "cob_g": outputs[_CARBS_ON_BOARD],
            "eventual_mgdl": outputs[_EVENTUAL],
            "reason": REASONS.take(reasons),
            "fallback": _FALLBACKS.take(reasons),
        }
        return Dose(basal_u_per_h=outputs[_BASAL], bolus_u=outputs[_BOLUS], diagnostics=diagnostics)


def _warn_of_guardrails(names: tuple[str, ...], patients: np.ndarray, timelines: Any) -> None:
    """Once for each guardrail in a process, however many batches and candidates it runs."""
    low_mgdl, carb_ratio_g_per_u = patients["low_mgdl"], timelines["carb_ratio_g_per_u"]
    guardrails = {
        "suspend threshold": (patients["suspend_mgdl"], 67, np.minimum(110, low_mgdl), "mg/dL"),
        "range's low end": (low_mgdl, 87, 180, "mg/dL"),
        "range's high end": (patients["high_mgdl"], 87, 180, "mg/dL"),
        "insulin sensitivity": (timelines["sensitivity_mgdl_per_u"], 10, 500, "mg/dL/U"),
        "carb ratio": (carb_ratio_g_per_u, 2, 150, "g/U"),
        "maximum bolus": (patients["max_bolus_u"], 0, 30, "U"),
        "maximum basal rate": (patients["max_basal_u_per_h"], 0, 30, "U/h"),
    }
    for setting, (values, lowest, highest, unit) in guardrails.items():
        outside = np.flatnonzero((values < lowest) | (values > highest))
        if len(outside) and setting not in _warned_of:
            _warned_of.add(setting)
            logger.warning(
                "loop: the %s of %s is %.3g %s, and Loop's guardrails allow %g to %g; "
                "it is used all the same, and further cases are not reported",
                *(setting, names[outside[0]], values[outside[0]], unit, lowest, np.max(highest)),
            )


@compiled
def _decide(
    patients: np.ndarray,
    timelines: np.ndarray,
    workspace: np.ndarray,
    entries: np.ndarray,
    cgm_mgdl: FloatArray,
    carbs_g: FloatArray,
    delivered_u: FloatArray,
    has_dosed: bool,
    outputs: FloatArray,
    reasons: IntArray,
) -> None:
    """Fills the last two."""
    work = workspace[0]
    for i in range(len(patients)):
        own, timeline = patients[i], timelines[i]
        advance(timeline, cgm_mgdl[i], carbs_g[i])
        if has_dosed and not math.isnan(delivered_u[i]):
            add_insulin_effect(timeline, work, delivered_u[i] - own.basal_u_per_h / STEPS_PER_HOUR)
        is_fresh = forecast(timeline, work, entries)
        bolus_u = _meal_bolus_u(own, timeline, work, is_fresh) if carbs_g[i] > 0 else 0.0
        on_board_u = insulin_on_board_u(timeline) + bolus_u
        reasons[i] = NO_CGM
        if is_fresh:
            if bolus_u > 0:
                add_bolus(timeline, work, bolus_u)
            reasons[i], automatic_u = _dose_automatically(own, timeline, work, on_board_u)
            bolus_u += automatic_u
        outputs[_BASAL, i] = own.temp_u_per_h if own.temp_left_min > 0 else own.basal_u_per_h
        own.temp_left_min -= STEP_MIN
        outputs[_BOLUS, i] = bolus_u
        outputs[_INSULIN_ON_BOARD, i] = on_board_u
        outputs[_CARBS_ON_BOARD, i] = work.carbs_on_board_g[NOW]
        outputs[_EVENTUAL, i] = work.forecast_mgdl[END] if is_fresh else math.nan


@inlined
def _correction(own: Any, timeline: Any, work: Any) -> tuple[int, float]:
    return insulin_correction(
        work, timeline.sensitivity_mgdl_per_u, own.suspend_mgdl, own.low_mgdl, own.high_mgdl
    )


@inlined
def _meal_bolus_u(own: Any, timeline: Any, work: Any, is_fresh: bool) -> float:
    """Without a fresh reading Loop recommends nothing, and the person goes by the carb ratio."""
    wanted_u = timeline.carbs_g[NOW] / timeline.carb_ratio_g_per_u
    if is_fresh and own.follows_recommendation:
        wanted_u = max(0.0, _correction(own, timeline, work)[1])
    return float(min(own.meal_share * min(wanted_u, own.max_bolus_u), own.max_bolus_u))


@inlined
def _dose_automatically(own: Any, timeline: Any, work: Any, on_board_u: float) -> tuple[int, float]:
    """Sets a temp basal, and gives the reason and the automatic bolus."""
    reason, correction_u = _correction(own, timeline, work)
    headroom_u = on_board_headroom_u(on_board_u, own.max_bolus_u)
    bolus_u, highest_u_per_h = 0.0, own.max_basal_u_per_h
    if own.boluses_automatically:
        bolus_u = automatic_bolus_u(reason, correction_u, own.max_bolus_u, headroom_u)
        highest_u_per_h, headroom_u = own.basal_u_per_h, math.inf
    own.temp_u_per_h = temp_basal_u_per_h(
        reason, correction_u, own.basal_u_per_h, highest_u_per_h, headroom_u
    )
    own.temp_left_min = TEMP_BASAL_MIN
    return reason, bolus_u
