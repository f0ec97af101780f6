"""What the adaptive MPC learns of one patient before it starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
import pandas as pd

from glucoloop.controllers.adaptive.response import Response, compensated_record, fit_response
from glucoloop.data.signals import Observation, Therapy
from glucoloop.learning.models import restored, state_of
from glucoloop.predictors import ForecastStream, NormalityIndex, fit_predictor


@dataclass(frozen=True)
class PersonalModels:
    response: Response
    predictor: Any = None
    normality: NormalityIndex | None = None  # for a predictor that gives none itself
    detectors: tuple[Any, ...] = ()  # fitted on a run-in of their own, and stored apart

    @classmethod
    def fit(
        cls,
        record: pd.DataFrame,
        therapy: Therapy[float],
        predictor: Any = None,
        options: Mapping[str, Any] | None = None,
    ) -> Self:
        """Learn from one patient's record. `predictor` is a class to fit, a fitted one, or None."""
        record = record[[name for name in record if not str(name).startswith("true_")]]
        response = fit_response(record, therapy)
        if predictor is None:
            return cls(response)
        usual = compensated_record(record, therapy, response)
        if isinstance(predictor, type):
            predictor = fit_predictor(predictor, usual, options=options)
        answer = ForecastStream([predictor]).step(Observation.batch(datetime.min, np.nan))
        normality = NormalityIndex.fit(usual) if answer.normality is None else None
        return cls(response, predictor, normality)

    def state(self) -> dict[str, Any]:
        return {
            "response": list(self.response),
            "predictor": None if self.predictor is None else state_of(self.predictor),
            "normality": self.normality and self.normality.state(),
        }

    @classmethod
    def from_state(
        cls, state: Mapping[str, Any], predictor: Any, options: Mapping[str, Any]
    ) -> Self:
        if isinstance(predictor, type):
            predictor = restored(predictor, options, state["predictor"])
        normality = state["normality"] and NormalityIndex(**state["normality"])
        return cls(Response(*state["response"]), predictor, normality)
