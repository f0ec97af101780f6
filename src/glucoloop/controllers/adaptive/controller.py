"""The controller `adaptive-mpc`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from glucoloop.controllers.adaptive import decision
from glucoloop.controllers.adaptive.evidence import Evidence, Lookout
from glucoloop.controllers.adaptive.patient import follow_insulin, new_patients
from glucoloop.controllers.adaptive.personal import PersonalModels
from glucoloop.controllers.adaptive.response import prescribed_response
from glucoloop.controllers.adaptive.tuning import TUNING
from glucoloop.controllers.safety import SafetyLimits
from glucoloop.data.glucose_levels import LIFE_THREATENING_LOW_MGDL
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR, FloatArray
from glucoloop.predictors import Forecast, ForecastStream, NormalityStream
from glucoloop.settings import Settings


class AdaptiveMPCOptions(Settings):
    target_mgdl: float = Field(default=TUNING.target_mgdl, ge=100, le=200)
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

    def __init__(
        self, _personal: Mapping[str, PersonalModels] | None = None, **options: Any
    ) -> None:
        self.options = AdaptiveMPCOptions(**options)
        self._personal = _personal

    def reset(self, therapy: Therapy) -> None:
        options = self.options
        models = [
            self._personal[own.patient]
            if self._personal
            else PersonalModels(prescribed_response(own))
            for own in therapy.split()
        ]
        self._patients = new_patients(therapy, [each.response for each in models])
        self._news = np.zeros(len(models), decision.NEWS)
        self._no_forecast = Forecast(forecast_mgdl=np.full((len(models), 1), np.nan))
        self._has_dosed = False
        has_predictor = models[0].predictor is not None
        self._forecasts = ForecastStream([m.predictor for m in models]) if has_predictor else None
        indices = [each.normality for each in models if each.normality]
        self._normality = NormalityStream(indices) if indices else None
        self._lookout = Lookout([m.detectors for m in models]) if models[0].detectors else None
        self._switches = decision.Switches(
            float(options.target_mgdl),
            has_predictor and options.use_forecast,
            options.use_margin,
            options.use_habits,
        )

    def step(self, observation: Observation, evidence: Evidence | None = None) -> Dose:
        if self._has_dosed:
            follow_insulin(self._patients, observation.last_basal_u, observation.last_bolus_u)
        self._has_dosed = True
        learned = self._learned(observation)
        detections: dict[str, Any] = {}
        if self._lookout:
            found, detections = self._lookout.step(observation)
            evidence = evidence or found
        self._gather_news(observation, evidence or Evidence(), learned)
        outcomes = decision.decide(
            self._patients,
            self._news,
            learned.forecast_mgdl,
            observation.minute_of_day,
            self._switches,
        )
        unknown = self._no_forecast.forecast_mgdl[:, 0]
        diagnostics = {
            **{name: outcomes[name] for name in decision.EXPLANATIONS},
            "normality": unknown if learned.normality is None else learned.normality,
            "crispness": unknown if learned.crispness is None else learned.crispness,
            "binding_limit": decision.LIMIT_NAMES[outcomes["binding_limit"]],
            "fallback": decision.FALLBACK_NAMES[outcomes["fallback"]],
            **detections,
        }
        return Dose(
            basal_u_per_h=outcomes["basal_u_per_h"],
            bolus_u=outcomes["bolus_u"],
            diagnostics=diagnostics,
        )

    def _learned(self, observation: Observation) -> Forecast:
        """A predictor has learned usual therapy, so it is shown what that would have given."""
        if self._forecasts is None:
            return self._no_forecast
        patients = self._patients
        cgm_mgdl = observation.cgm_mgdl - patients["departures"]["effect_mgdl"]
        usual = replace(
            observation,
            cgm_mgdl=np.maximum(cgm_mgdl, LIFE_THREATENING_LOW_MGDL),
            last_basal_u=patients["basal_u"].copy(),
            last_bolus_u=patients["usual_bolus_u"].copy(),
        )
        learned = self._forecasts.step(usual)
        if self._normality:
            learned = replace(learned, normality=self._normality.step(usual).normality)
        return learned

    def _gather_news(self, observation: Observation, evidence: Evidence, learned: Forecast) -> None:
        news, options = self._news, self.options
        for name in ("cgm_mgdl", "carbs_g", "event"):
            news[name] = getattr(observation, name)
        news["meal_probability"] = news["exercise_probability"] = np.nan
        if options.use_exercise_evidence:
            news["exercise_probability"] = evidence.exercise_probability
            news["exercise_min"] = np.fmax(
                observation.exercise_min, evidence.is_exercising * STEP_MIN
            )
        if options.use_meal_evidence:
            news["detected_meal_g"] = evidence.meal_g
            news["meal_probability"] = evidence.meal_probability
        news["normality"] = _share(learned.normality if options.use_normality else None)
        news["crispness"] = _share(learned.crispness)
        news["spread_mgdl"] = np.nan
        if learned.lower_mgdl is not None:
            ahead = min(STEPS_PER_HOUR, learned.lower_mgdl.shape[1]) - 1
            news["spread_mgdl"] = learned.forecast_mgdl[:, ahead] - learned.lower_mgdl[:, ahead]


def _share(index: FloatArray | None) -> FloatArray | float:
    return np.nan if index is None else np.minimum(np.maximum(index, 0.0), 1.0)
