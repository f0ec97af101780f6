"""The models of one patient, and how they are fitted on a run-in."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

import numpy as np
import pandas as pd

from glucoloop.data.signals import Observation, Therapy
from glucoloop.dosing.compensation import compensated_record
from glucoloop.learning.models import restored, state_of
from glucoloop.learning.response import Response, fit_response
from glucoloop.predictors import ForecastStream, NormalityIndex, fit_predictor


@dataclass(frozen=True)
class ModelSource:
    """A class to fit on a run-in, with its options; or else fitted models, by patient."""

    model_class: type | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    trained: Mapping[str, Any] = field(default_factory=dict)
    spans: Mapping[str, Any] = field(default_factory=dict)  # what those were trained on


@dataclass(frozen=True)
class PersonalModels:
    response: Response
    predictor: Any = None
    normality: NormalityIndex | None = None  # for a forecast that has none of its own
    detectors: tuple[Any, ...] = ()  # fitted on a run-in of their own, and stored apart

    @classmethod
    def fit(cls, source: ModelSource | None, record: pd.DataFrame, therapy: Therapy[float]) -> Self:
        """`source` is that of the forecast, if there is one. `record` has no true_ columns."""
        response = fit_response(record, therapy)
        if source is None:
            return cls(response)
        usual, predictor = compensated_record(record, therapy, response), None
        if source.model_class:
            predictor = fit_predictor(source.model_class, usual, options=source.options)
            blank = Observation.batch(datetime(2024, 1, 1), np.nan)
            if ForecastStream([predictor], [therapy.patient]).step(blank).normality is not None:
                return cls(response, predictor)
        return cls(response, predictor, NormalityIndex.fit(usual))

    def state(self) -> list[Any]:
        predictor = None if self.predictor is None else state_of(self.predictor)
        return [list(self.response), predictor, self.normality and self.normality.state()]

    @classmethod
    def from_state(cls, source: ModelSource | None, state: list[Any]) -> Self:
        response, predictor, normality = state
        if source and source.model_class:
            predictor = restored(source.model_class, source.options, predictor)
        return cls(Response(*response), predictor, normality and NormalityIndex(**normality))
