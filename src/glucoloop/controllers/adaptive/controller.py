"""The controller `adaptive-mpc`."""

from typing import Any, ClassVar

import numpy as np

from glucoloop.controllers.adaptive import decision
from glucoloop.controllers.adaptive.options import RANGES, AdaptiveMPCOptions
from glucoloop.controllers.adaptive.patient import new_patients
from glucoloop.controllers.options import packed
from glucoloop.controllers.protocol import SafetyLimits
from glucoloop.data.answers import Detection
from glucoloop.data.signals import Dose, Observation, Therapy


class AdaptiveMPC:
    """An MPC that plans against a learned forecast, for as long as the day is a usual one."""

    batched = True
    safety = SafetyLimits(reduced_basal_in_gap_min=decision.PLANS_INTO_GAP_MIN)
    uses_response = True
    ranges: ClassVar = RANGES

    def __init__(self, **options: Any) -> None:
        self.options = AdaptiveMPCOptions(**options)
        self._packed = packed(self.options)

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        count = len(therapy.patient)
        self._patients = new_patients(therapy)
        self._evidence = np.full(count, np.nan, decision.EVIDENCE)
        self._workspace = np.zeros(1, decision.WORKSPACE)
        self._unknown, self._no_path = np.full(count, np.nan), np.empty((count, 0))

    def step(self, observation: Observation) -> Dose:
        """The doses for the next five minutes."""
        forecast, normality, crispness = observation.forecast, self._unknown, self._unknown
        mgdl = lower_mgdl = unit_effect_mgdl = self._no_path
        if forecast:
            mgdl, unit_effect_mgdl = forecast.forecast_mgdl, forecast.unit_effect_mgdl
            lower_mgdl = lower_mgdl if forecast.lower_mgdl is None else forecast.lower_mgdl
            crispness = crispness if forecast.crispness is None else forecast.crispness
            normality = self._evidence["normality"] = forecast.normality
        if observation.detection:
            self._take_detection(observation.detection)
        outcomes = np.zeros(len(self._patients), decision.OUTCOME)
        decision.decide(
            self._patients,
            self._packed,
            self._workspace,
            observation.minute_of_day,
            observation.cgm_mgdl,
            observation.last_basal_u + observation.last_bolus_u,
            observation.carbs_g,
            observation.event,
            observation.exercise_min,
            self._evidence,
            mgdl,
            lower_mgdl,
            unit_effect_mgdl,
            outcomes,
        )
        diagnostics = {
            **{name: outcomes[name] for name in decision.EXPLANATIONS},
            "normality": normality,
            "crispness": crispness,
            "binding_limit": decision.LIMIT_NAMES[outcomes["binding_limit"]],
            "fallback": decision.FALLBACK_NAMES[outcomes["fallback"]],
        }
        return Dose(
            basal_u_per_h=outcomes["basal_u_per_h"],
            bolus_u=outcomes["bolus_u"],
            diagnostics=diagnostics,
        )

    def _take_detection(self, detection: Detection) -> None:
        """None becomes NaN."""
        if self.options.use_exercise_evidence:
            self._evidence["exercise_probability"] = detection.exercise_probability
        if self.options.use_meal_evidence:
            self._evidence["meal_probability"] = detection.meal_probability
            self._evidence["detected_meal_g"] = np.where(
                detection.meal_alarm, detection.meal_g, 0.0
            )
