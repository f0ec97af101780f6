"""Run any predictor on a batch or over a record."""

from typing import Any

from glucoloop.data.answers import Forecast
from glucoloop.data.signals import Observation
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, history
from glucoloop.learning.streaming import ModelStream


class ForecastStream(ModelStream):
    """Fitted predictors, `models`, at work on a batch. `patients` gives the names for errors."""

    _ANSWER, _WHOLE_RECORD_METHOD = Forecast, "forecast"

    @property
    def horizon_min(self) -> int:
        """How far the forecasts reach."""
        return self._shape[0] * STEP_MIN

    def step(self, observation: Observation) -> Forecast:
        """The forecast from `observation`: a row for each patient, a column for each 5 minutes."""
        return Forecast(**self._fields(observation))

    @staticmethod
    def _shape_of(model: Any) -> tuple[int, ...]:
        return (horizon_steps(model),)


def forecast_record(model: Any, record: Data) -> Forecast:
    """The forecast that the fitted `model` makes at each step of one patient's `record`."""
    return Forecast(**ForecastStream._over_record(model, history(record)))


def horizon_steps(model: Any) -> int:
    horizon_min = getattr(model, "horizon_min", None)
    if horizon_min is None or horizon_min not in range(STEP_MIN, MINUTES_PER_DAY + 1, STEP_MIN):
        raise InputError(
            f"{type(model).__name__} needs the attribute horizon_min, a multiple of {STEP_MIN} "
            f"up to {MINUTES_PER_DAY} (got {horizon_min!r})"
        )
    return int(horizon_min) // STEP_MIN
