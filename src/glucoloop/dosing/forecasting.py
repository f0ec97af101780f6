"""The forecast that a controller is told: compensated, and with a normality index."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from glucoloop.data.answers import PER_HORIZON, Forecast
from glucoloop.data.signals import OBSERVED_SIGNALS, Observation, Therapy
from glucoloop.data.units import STEP_MIN
from glucoloop.dosing.compensation import Compensation
from glucoloop.dosing.personal import PersonalModels
from glucoloop.learning.streaming import first_outside
from glucoloop.predictors import ForecastStream, NormalityStream

_HIGHEST_NEXT_MGDL = 2000.0


class Instrument(Protocol):
    """Stands in for a predictor, with a forecast that needs no compensation."""

    horizon_min: int

    def forecast(self) -> Forecast: ...


class Forecasting:
    def __init__(
        self, therapy: Therapy, models: Sequence[PersonalModels], instrument: Instrument | None
    ) -> None:
        predictors = [each.predictor for each in models]
        self._source = instrument or ForecastStream(predictors, therapy.patient)
        self._compensation = Compensation(therapy, self._source.horizon_min // STEP_MIN)
        indices = [each.normality for each in models if each.normality]
        self._normality = NormalityStream(indices) if indices else None

    def step(self, observation: Observation) -> Forecast:
        table, ahead_mgdl = self._compensation.step(observation)
        index = self._normality._step_table(table) if self._normality else None
        if isinstance(self._source, ForecastStream):
            usual: Observation = Observation._of(observation.time, table[: len(OBSERVED_SIGNALS)])
            fields = self._source._fields(usual)
            next_mgdl = fields["forecast_mgdl"][:, 0]
            if (row := first_outside(next_mgdl, 0.0, _HIGHEST_NEXT_MGDL)) >= 0:
                raise self._source._failure(f"forecast {next_mgdl[row]:g} mg/dL 5 minutes on", row)
            for name in fields.keys() & PER_HORIZON:
                fields[name] += ahead_mgdl
        else:
            fields = self._source.forecast().given()
        if "normality" not in fields:
            fields["normality"] = index.normality if index else np.full(len(ahead_mgdl), np.nan)
            fields["abnormal"] = index.abnormal if index else np.zeros(len(ahead_mgdl), np.bool_)
        return Forecast(**fields, unit_effect_mgdl=self._compensation.unit_effect_mgdl.copy())
