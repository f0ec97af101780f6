"""The predictor `oracle`: an instrument that is told the simulator's future."""

import math
from statistics import NormalDist

import numpy as np
from pydantic import Field

from glucoloop.data.answers import Forecast
from glucoloop.data.signals import Therapy
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_HOUR
from glucoloop.settings import Settings
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.foresight import Foresight

# Real errors persist, and a controller would average away ones that did not.
_ERROR_LASTS = math.exp(-1 / STEPS_PER_HOUR)
_HALF_INTERVAL_SDS = NormalDist().inv_cdf(0.95)


class OracleOptions(Settings):
    """The `predictor_options` of the oracle.

    The added error is normal and unbiased, and has one sign over the whole forecast. It drifts from
    step to step with a time constant of an hour, since a controller would average away an error
    that did not last. The oracle's interval is that error's.

    Attributes:
        error_mgdl: The RMSE that is added an hour or more ahead. Within the hour it grows with the
            square root of the time.
        horizon_min: How far the forecast reaches.
    """

    error_mgdl: float = Field(default=0.0, ge=0, le=200)
    horizon_min: int = Field(default=240, ge=STEP_MIN, le=MINUTES_PER_DAY, multiple_of=STEP_MIN)


class Oracle:
    def __init__(self, options: OracleOptions, cohort: Cohort, therapy: Therapy) -> None:
        self.horizon_min = options.horizon_min
        self._foresight, self._therapy = Foresight(cohort), therapy
        hours_ahead = np.arange(1, self.horizon_min // STEP_MIN + 1) / STEPS_PER_HOUR
        self._sd_mgdl = options.error_mgdl * np.sqrt(np.minimum(hours_ahead, 1))
        self._draws = [each.streams.for_run("oracle") for each in cohort.timelines.values()]
        self._error_sds = self._draw()

    def forecast(self) -> Forecast:
        fresh_share = math.sqrt(1 - _ERROR_LASTS**2)
        self._error_sds = _ERROR_LASTS * self._error_sds + fresh_share * self._draw()
        mgdl = self._foresight.glucose_mgdl(self._therapy, len(self._sd_mgdl))
        mgdl += self._error_sds * self._sd_mgdl
        half_mgdl = _HALF_INTERVAL_SDS * self._sd_mgdl
        return Forecast(
            forecast_mgdl=mgdl, lower_mgdl=mgdl - half_mgdl, upper_mgdl=mgdl + half_mgdl
        )

    def _draw(self) -> np.ndarray:
        return np.array([[each.standard_normal()] for each in self._draws])
