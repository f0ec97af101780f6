"""The controller `adaptive-mpc`."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from glucoloop.controllers.adaptive import decision
from glucoloop.controllers.adaptive.patient import new_patients
from glucoloop.controllers.adaptive.tuning import TUNING
from glucoloop.controllers.options import packed
from glucoloop.controllers.protocol import SafetyLimits
from glucoloop.data.answers import Detection, Forecast
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.learning.response import prescribed_response
from glucoloop.settings import Settings


class AdaptiveMPCOptions(Settings):
    target_mgdl: float = Field(default=TUNING.target_mgdl, ge=80, le=200)
    meal_bolus_pct: float = Field(default=150.0, ge=0, le=300)  # which the plan starts from
    aggressiveness: float = Field(default=1.0, ge=0.05, le=20)
    on_board_limit_pct: float = Field(default=100.0, ge=0, le=1000)
    use_forecast: bool = True
    use_normality: bool = True
    use_margin: bool = True
    use_habits: bool = True
    use_meal_evidence: bool = True
    use_exercise_evidence: bool = True


class AdaptiveMPC:
    """An MPC that blends a learned forecast with an observer's, by the normality index."""

    batched = True
    safety = SafetyLimits(reduced_basal_in_gap_min=decision.PLANS_INTO_GAP_MIN)
    uses_response = True
    ranges: ClassVar = {
        "target_mgdl": (90.0, 170.0),
        "meal_bolus_pct": (10.0, 250.0),
        "aggressiveness": {"low": 0.25, "high": 16.0, "log": True},
        "on_board_limit_pct": {"low": 8.0, "high": 500.0, "log": True},
        "use_habits": (False, True),
    }

    def __init__(self, **options: Any) -> None:
        self.options = AdaptiveMPCOptions(**options)
        self._packed = packed(self.options)

    def reset(self, therapy: Therapy) -> None:
        responses = [each.response or prescribed_response(each) for each in therapy.split()]
        self._patients = new_patients(therapy, responses)
        self._evidence = np.full(len(responses), np.nan, decision.EVIDENCE)
        self._workspace = np.zeros(1, decision.WORKSPACE)
        self._unknown = np.full((len(responses), 1), np.nan)
        self._has_dosed = False

    def step(self, observation: Observation) -> Dose:
        options, forecast, unknown = self.options, observation.forecast, self._unknown[:, 0]
        decision.observe(
            self._patients,
            self._has_dosed,
            observation.last_basal_u,
            observation.last_bolus_u,
            observation.cgm_mgdl,
            observation.carbs_g,
            observation.event,
        )
        self._has_dosed = True
        if observation.detection:
            self._take_detection(observation.detection)
        outcomes = np.zeros(len(unknown), decision.OUTCOME)
        decision.decide(
            self._patients,
            self._packed,
            self._workspace,
            observation.minute_of_day,
            observation.cgm_mgdl,
            observation.exercise_min,
            self._evidence,
            self._take_forecast(forecast, observation.carbs_g) if forecast else self._unknown,
            bool(forecast) and options.use_forecast,
            outcomes,
        )
        diagnostics = {
            **{name: outcomes[name] for name in decision.EXPLANATIONS},
            "normality": forecast.normality if forecast else unknown,
            "crispness": forecast.crispness
            if forecast and forecast.crispness is not None
            else unknown,
            "binding_limit": decision.LIMIT_NAMES[outcomes["binding_limit"]],
            "fallback": decision.FALLBACK_NAMES[outcomes["fallback"]],
        }
        return Dose(
            basal_u_per_h=outcomes["basal_u_per_h"],
            bolus_u=outcomes["bolus_u"],
            diagnostics=diagnostics,
        )

    def _take_detection(self, detection: Detection) -> None:
        """Here and below, None becomes NaN."""
        if self.options.use_exercise_evidence:
            self._evidence["exercise_probability"] = detection.exercise_probability
        if self.options.use_meal_evidence:
            self._evidence["meal_probability"] = detection.meal_probability
            self._evidence["detected_meal_g"] = np.where(
                detection.meal_alarm, detection.meal_g, 0.0
            )

    def _take_forecast(self, forecast: Forecast, carbs_g: FloatArray) -> Any:
        """Gives it without the usual bolus for a meal that is announced now, which is planned."""
        evidence, mgdl = self._evidence, forecast.forecast_mgdl
        evidence["normality"] = forecast.normality if self.options.use_normality else None
        evidence["crispness"], evidence["spread_mgdl"] = forecast.crispness, None
        if forecast.lower_mgdl is not None:
            ahead = min(STEPS_PER_HOUR, mgdl.shape[1]) - 1
            evidence["spread_mgdl"] = mgdl[:, ahead] - forecast.lower_mgdl[:, ahead]
        if not np.count_nonzero(carbs_g):
            return mgdl
        usual_bolus_u = carbs_g / self._patients["carb_ratio_g_per_u"]
        return mgdl - np.fmax(usual_bolus_u, 0.0)[:, None] * forecast.unit_effect_mgdl
