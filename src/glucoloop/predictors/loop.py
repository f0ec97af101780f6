"""Loop's forecast, with therapy settings that are read off the training record."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field

from glucoloop.data.answers import Forecast
from glucoloop.data.glucose_levels import LIFE_THREATENING_HIGH_MGDL, LIFE_THREATENING_LOW_MGDL
from glucoloop.data.signals import Observation
from glucoloop.data.units import (
    MINUTES_PER_DAY,
    STEP_MIN,
    STEPS_PER_DAY,
    STEPS_PER_HOUR,
    FloatArray,
)
from glucoloop.errors import InputError
from glucoloop.learning.history import Signals, signals_of_batch, signals_of_history
from glucoloop.loop_algorithm.forecast import ForecastOptions, add_bolus, forecast, new_workspace
from glucoloop.loop_algorithm.insulin import add_insulin_effect
from glucoloop.loop_algorithm.timeline import NOW, advance, new_carb_entries, new_timelines
from glucoloop.runtime.compiled import compiled

_MEAL_STEPS = STEPS_PER_HOUR + 1  # a meal's bolus comes within 30 minutes of it
_FEWEST_MEALS = 3
_SENSITIVITY_RULE_MGDL, _CARB_RULE_G = 1800.0, 500.0  # each over the total daily dose


class LoopForecastOptions(ForecastOptions):
    """The options of the predictor `loop`. Training derives those that are left out.

    It derives them from insulin and carbs, never from glucose, and keeps sensitivity and carb ratio
    within the app's guardrails. A dose that is unknown counts as the usual one, as does the bolus
    of a meal in the step of its announcement. If the training record has no boluses, insulin and
    carbs are left out, which leaves momentum and retrospective correction.

    Attributes:
        sensitivity_mgdl_per_u: By default 1800 / the mean daily dose. Without basal or long-acting
            insulin in the record, that dose is twice the boluses.
        carb_ratio_g_per_u: By default the median of carbs / boluses within 30 minutes of a meal.
            With fewer than three bolused meals, 500 / the daily dose.
        basal_u_per_h: By default the mean basal in each hour of the clock.
    """

    sensitivity_mgdl_per_u: float | None = Field(default=None, ge=1, le=1000)
    carb_ratio_g_per_u: float | None = Field(default=None, ge=1, le=1000)
    basal_u_per_h: float | None = Field(default=None, ge=0, le=30)


class LoopForecast:
    """The forecast that Loop shows: insulin, carbs, retrospective correction and momentum.

    `options` are the fields of `LoopForecastOptions`.
    """

    batched = True
    horizon_min = 240

    def __init__(self, **options: Any) -> None:
        self.options = LoopForecastOptions(**options)

    def fit(self, record: pd.DataFrame) -> None:
        """Derive the settings from the insulin and carbs of `record`; glucose plays no part."""
        options = self.options
        amounts = record.reindex(columns=["basal_u", "bolus_u", "long_acting_u", "carbs_g"])
        amounts = amounts.mask(record["exclude_from_training"], axis="index")
        amounts = amounts.where(np.isfinite(amounts) & (amounts >= 0))
        hourly_u = amounts["basal_u"].groupby(record["time"].dt.hour).mean().reindex(range(24))
        self.basal_by_hour_u_per_h = STEPS_PER_HOUR * hourly_u.fillna(hourly_u.mean()).to_numpy()
        if options.basal_u_per_h is not None:
            self.basal_by_hour_u_per_h = np.full(24, options.basal_u_per_h)
        daily_u = _total_daily_u(amounts, self.basal_by_hour_u_per_h)
        self.sensitivity_mgdl_per_u = options.sensitivity_mgdl_per_u or float(
            np.clip(_SENSITIVITY_RULE_MGDL / daily_u, 10, 500)  # Loop's guardrails
        )
        self.carb_ratio_g_per_u = options.carb_ratio_g_per_u or float(
            np.clip(_usual_carb_ratio_g_per_u(amounts) or _CARB_RULE_G / daily_u, 2, 150)
        )
        if math.isnan(self.sensitivity_mgdl_per_u) != math.isnan(self.carb_ratio_g_per_u):
            raise InputError(
                "the record has no boluses to derive settings from; give both "
                "sensitivity_mgdl_per_u and carb_ratio_g_per_u, or neither"
            )

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "options"}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def forecast(self, record: pd.DataFrame) -> Forecast:
        signals = {name: each[:, None] for name, each in signals_of_history(record).items()}
        return Forecast(forecast_mgdl=_Stream([self]).follow(signals)[:, 0])

    @classmethod
    def stream(cls, models: Sequence[Self]) -> "_Stream":
        return _Stream(models)


def _total_daily_u(amounts: pd.DataFrame, basal_by_hour_u_per_h: FloatArray) -> float:
    """NaN without boluses. Without any basal insulin, they are taken to be half of it."""
    daily = STEPS_PER_DAY * amounts.mean().fillna(0)
    basal_u = np.nansum(basal_by_hour_u_per_h) + daily["long_acting_u"]
    return float(daily["bolus_u"] + (basal_u or daily["bolus_u"])) if daily["bolus_u"] else math.nan


def _usual_carb_ratio_g_per_u(amounts: pd.DataFrame) -> float | None:
    """The median over the meals that had a bolus."""
    around = amounts[["carbs_g", "bolus_u"]].rolling(_MEAL_STEPS, 1, center=True)
    meals = around.sum()[(amounts["carbs_g"] > 0) & (around.max()["bolus_u"] > 0)]
    ratios = meals["carbs_g"] / meals["bolus_u"]
    return float(ratios.median()) if len(ratios) >= _FEWEST_MEALS else None


class _Stream:
    def __init__(self, models: Sequence[LoopForecast]) -> None:
        settings = np.array([(m.sensitivity_mgdl_per_u, m.carb_ratio_g_per_u) for m in models]).T
        # Without settings, insulin and carbs are left out, and so any numbers will do.
        self._has_settings = ~np.isnan(settings[0])
        self._timelines = new_timelines(*np.nan_to_num(settings, nan=1.0))
        self._workspace = np.concatenate([new_workspace(each.options) for each in models])
        self._entries = new_carb_entries()
        self._basal_u = np.array([m.basal_by_hour_u_per_h for m in models]) / STEPS_PER_HOUR
        self._has_begun = False

    def step(self, observation: Observation) -> Forecast:
        signals = signals_of_batch(observation, len(self._timelines))
        return Forecast(forecast_mgdl=self.follow({n: s[None] for n, s in signals.items()})[0])

    def follow(self, signals: Signals) -> FloatArray:
        """From signals as [step, patient], forecasts as [step, patient, horizon]."""
        hour = ((signals["minute_of_day"] - STEP_MIN) % MINUTES_PER_DAY // 60).astype(np.int64)
        scheduled_u = self._basal_u[np.arange(len(self._basal_u)), hour]
        carbs_g = np.fmax(signals["carbs_g"], 0.0)
        last_carbs_g = np.vstack([self._timelines["carbs_g"][:, NOW], carbs_g[:-1]])
        # A dose that is unknown counts as the usual one.
        usual_bolus_u = last_carbs_g / self._timelines["carb_ratio_g_per_u"]
        net_u = np.where(np.isnan(signals["last_bolus_u"]), usual_bolus_u, signals["last_bolus_u"])
        net_u += np.nan_to_num(signals["last_basal_u"] - scheduled_u)
        if not self._has_begun:  # nothing is known of the step before the first
            net_u[0], self._has_begun = 0.0, True
        mgdl = np.full((*net_u.shape, LoopForecast.horizon_min // STEP_MIN), np.nan)
        _follow(
            self._timelines,
            self._workspace,
            self._entries,
            signals["cgm_mgdl"],
            carbs_g * self._has_settings,
            net_u * self._has_settings,
            mgdl,
        )
        return mgdl.clip(LIFE_THREATENING_LOW_MGDL, LIFE_THREATENING_HIGH_MGDL)


@compiled
def _follow(
    timelines: np.ndarray,
    workspace: np.ndarray,
    entries: np.ndarray,
    cgm_mgdl: FloatArray,
    carbs_g: FloatArray,
    net_u: FloatArray,
    forecast_mgdl: FloatArray,
) -> None:
    """Fills the last, where there is a fresh reading."""
    for step in range(len(cgm_mgdl)):
        for i in range(len(timelines)):
            timeline, work = timelines[i], workspace[i]
            advance(timeline, cgm_mgdl[step, i], carbs_g[step, i])
            add_insulin_effect(timeline, work, net_u[step, i])
            if not forecast(timeline, work, entries):
                continue
            if carbs_g[step, i] > 0:  # its bolus is known only in the next step
                add_bolus(timeline, work, carbs_g[step, i] / timeline.carb_ratio_g_per_u)
            for ahead in range(forecast_mgdl.shape[2]):
                forecast_mgdl[step, i, ahead] = work.forecast_mgdl[NOW + 1 + ahead]
