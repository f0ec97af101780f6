"""From an observation to a dose: the patient's models, the controller, and the safety layer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.controllers.protocol import SafetyLimits
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.dosing.controller import CheckedController
from glucoloop.dosing.detecting import Detecting, trace_columns
from glucoloop.dosing.forecasting import Forecasting, Instrument
from glucoloop.dosing.personal import PersonalModels
from glucoloop.dosing.safety import SafetyLayer, safety_limits

# Detectors are trained under this closed loop, whatever the arm. So all arms get the same ones,
# and a controller that needs detections does not have to do without them first.
DETECTOR_TRAINING_CONTROLLER = AdaptiveMPC


class ModelStage:
    """Adds the forecast and the detection to each observation of a batch."""

    def __init__(
        self,
        therapy: Therapy,
        models: Sequence[PersonalModels],
        instrument: Instrument | None = None,
    ) -> None:
        self._forecasting = self._detecting = None
        if instrument or models[0].predictor is not None:
            self._forecasting = Forecasting(_with_responses(therapy, models), models, instrument)
        if models[0].detectors:
            self._detecting = Detecting([each.detectors for each in models], therapy.patient)

    def step(self, observation: Observation) -> Observation:
        if not (self._forecasting or self._detecting):
            return observation
        forecast = self._forecasting.step(observation) if self._forecasting else None
        detection = self._detecting.step(observation) if self._detecting else None
        return observation._with(forecast=forecast, detection=detection)


class DosingStack:
    """Decides the doses of one batch. `models` has an entry for each of its patients, or none."""

    def __init__(
        self,
        controller: Any,
        therapy: Therapy,
        *,
        options: Mapping[str, Any] | None = None,
        safety: bool | SafetyLimits | None = None,
        models: Sequence[PersonalModels] = (),
        instrument: Instrument | None = None,
        run_in: Mapping[str, pd.DataFrame] | None = None,
        label: str = "the controller",
    ) -> None:
        self._therapy = _with_responses(therapy, models)
        self._models, self._instrument = models, instrument
        self._limits = safety_limits(controller, safety)
        self._controller = CheckedController(controller, options or {}, self._therapy, label)
        if run_in:
            self._controller.learn(run_in)
        self.reset()

    def reset(self) -> None:
        therapy, models = self._therapy, self._models
        self._stage = ModelStage(therapy, models, self._instrument) if models else None
        self._controller.reset()
        self._safety = SafetyLayer(self._limits, therapy) if self._limits else None

    def decide(self, observation: Observation) -> Dose:
        if self._stage:
            observation = self._stage.step(observation)
        self.last_forecast = observation.forecast
        found = observation.detection and trace_columns(observation.detection)
        dose = self._controller.step(observation)
        if found:
            dose = replace(dose, diagnostics={**dose.diagnostics, **found, **dose.diagnostics})
        return self._safety.limit(observation, dose) if self._safety else dose


def _with_responses(therapy: Therapy, models: Sequence[PersonalModels]) -> Therapy:
    return replace(therapy, response=tuple(each.response for each in models)) if models else therapy
