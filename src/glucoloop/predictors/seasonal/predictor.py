"""The predictor `seasonal`."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from glucoloop.data.answers import PER_HORIZON, Forecast
from glucoloop.data.signals import Observation
from glucoloop.data.units import STEP_MIN, FloatArray, IntArray
from glucoloop.errors import InputError, require_known
from glucoloop.learning.history import Signals, signals_of_batch, signals_of_history
from glucoloop.predictors.seasonal.clustering import MAX_CLUSTERS
from glucoloop.predictors.seasonal.identification import identify, ljung_box_p_value
from glucoloop.predictors.seasonal.inputs import INPUTS, effects, input_table, resting_lags
from glucoloop.predictors.seasonal.local import new_local, run_seasons, unpacked
from glucoloop.predictors.seasonal.normality import Normality, NormalityIndex, new_trackers
from glucoloop.predictors.seasonal.online import HORIZON_STEPS, PATIENT, forecast_rows
from glucoloop.predictors.seasonal.outlook import Outlook, fit_outlook, look_out, stacked
from glucoloop.predictors.seasonal.partitions import clustered_partitions
from glucoloop.predictors.seasonal.periods import (
    ALL_PARTITIONS,
    PRESAMPLES,
    event_table,
    find_periods,
)
from glucoloop.predictors.seasonal.sarima import Orders
from glucoloop.predictors.tracked_interval import LONGEST_STEPS, new_intervals
from glucoloop.settings import Settings

# Fitted to the perfectly smooth noise of a simulated sensor, a model would turn the slightest
# roughness into a wild forecast. A real sensor's rounding alone is three times this.
_DITHER_SD_MGDL = 0.1
_PAPERS_HORIZON_MIN = HORIZON_STEPS * STEP_MIN


class SeasonalOptions(Settings):
    """The options of `seasonal`. The last four go beyond the paper.

    Attributes:
        inputs: Any of `carbs_g`, `bolus_u`, `basal_u` and `steps`, which make the models SARIMAX.
        max_clusters: The most clusters in each partition.
        identification_share: The first part of each cluster that coefficients are fitted on. The
            paper uses 0.8.
        by_meal_label: Give breakfast, lunch and dinner a partition each, if training has ten of
            them. `meals` keeps snacks and unlabelled meals, or with under ten of those is trained
            on all meals.
        foresee_next: Let the forecast run on through the usual next meal or night.
        intervals: Give a 90% interval.
        horizon_min: How far the forecast reaches.
    """

    inputs: list[str] = Field(default_factory=list)
    max_clusters: int = Field(MAX_CLUSTERS, ge=1, le=MAX_CLUSTERS)
    identification_share: float = Field(1.0, ge=0.5, le=1)
    by_meal_label: bool = False
    foresee_next: bool = False
    intervals: bool = False
    horizon_min: int = Field(
        _PAPERS_HORIZON_MIN, ge=STEP_MIN, le=LONGEST_STEPS * STEP_MIN, multiple_of=STEP_MIN
    )

    @field_validator("inputs")
    @classmethod
    def _known_inputs(cls, names: list[str]) -> list[str]:
        require_known("input", names, INPUTS)
        return list(dict.fromkeys(names))


class Seasonal:
    """Clusters a patient's responses to events, and blends a SARIMA model of each (Montaser 2021).

    `options` are the fields of `SeasonalOptions`.
    """

    batched = True
    horizon_min = _PAPERS_HORIZON_MIN
    loop_options: ClassVar[dict[str, Any]] = {
        "by_meal_label": True,
        "foresee_next": True,
        "intervals": True,
        "horizon_min": LONGEST_STEPS * STEP_MIN,
        "max_clusters": 1,
    }

    def __init__(self, **options: Any) -> None:
        self.options = SeasonalOptions(**options)
        self.horizon_min = self.options.horizon_min
        self._outlook: Outlook | None = None

    def fit(self, record: pd.DataFrame) -> None:
        signals = signals_of_history(record)
        for name in self.options.inputs:
            if record[name].nunique() < 2:
                raise InputError(f"the input {name} is missing or never changes; leave it out")
        partitions = clustered_partitions(
            signals, self.options.max_clusters, by_meal_label=self.options.by_meal_label
        )
        self.normality = NormalityIndex.calibrated(partitions, signals)
        self._resting_lags = resting_lags(signals)
        columns = [signals["cgm_mgdl"], *effects(signals, self.options.inputs)]
        self.local_models = {
            name: [
                self._fit_local(*(partition.series(each, label) for each in columns))
                for label in range(len(partition.prototypes_mgdl))
            ]
            for name, partition in partitions.items()
        }
        self._outlook = None
        if self.options.foresee_next or self.options.intervals:
            slots = np.zeros(len(record), np.int64)
            local_mgdl = SeasonalStream([self]).local_forecasts(slots, signals, LONGEST_STEPS)[0]
            periods = find_periods(signals, [name in partitions for name in ALL_PARTITIONS])
            self._outlook = fit_outlook(
                local_mgdl[:, 0], event_table(signals), periods, foresees=self.options.foresee_next
            )

    def forecast(self, record: pd.DataFrame) -> Forecast:
        slots = np.zeros(len(record), np.int64)
        return SeasonalStream([self]).run(slots, signals_of_history(record))

    @classmethod
    def stream(cls, models: Sequence[Self]) -> "SeasonalStream":
        return SeasonalStream(models)

    def summary(self) -> pd.DataFrame:
        """A row for each local model."""
        return pd.DataFrame(
            {
                "partition": name,
                "cluster": label + 1,
                "periods": local["periods"],
                "season": len(local["profile"]),
                "orders": str(Orders(*local["orders"])),
                "residual_sd_mgdl": local["residual_sd_mgdl"],
                "ljung_box_p": local["ljung_box_p"],
            }
            for name, models in self.local_models.items()
            for label, local in enumerate(models)
        )

    def state(self) -> dict[str, Any]:
        return {
            "normality": self.normality.state(),
            "resting_lags": self._resting_lags,
            "local_models": self.local_models,
        } | ({"outlook": list(self._outlook)} if self._outlook else {})

    def restore(self, state: dict[str, Any]) -> None:
        self.normality = NormalityIndex(**state["normality"])
        self._resting_lags, self.local_models = state["resting_lags"], state["local_models"]
        if self.options.foresee_next or self.options.intervals:
            self._outlook = Outlook(*state["outlook"])
        SeasonalStream([self])  # fails on parts that do not fit together

    def _fit_local(self, series_mgdl: FloatArray, *inputs: FloatArray) -> dict[str, Any]:
        first = slice(round(len(series_mgdl) * self.options.identification_share))
        dither_mgdl = np.random.default_rng(0).normal(0, _DITHER_SD_MGDL, series_mgdl.shape)
        sarima = identify(
            (series_mgdl + dither_mgdl)[first], PRESAMPLES, [each[first] for each in inputs]
        )
        disturbances = series_mgdl - sarima.intercept
        for weight, effect in zip(sarima.input_weights, inputs, strict=True):
            disturbances -= weight * effect
        periods, season = series_mgdl.shape
        local = new_local(sarima.polynomials, sarima.variance, season)
        run_seasons(local, disturbances, PRESAMPLES, np.zeros((periods, season, 0)))
        weights = dict(zip(self.options.inputs, sarima.input_weights, strict=True))
        return {
            "periods": periods,
            "orders": list(sarima.orders),
            "residual_sd_mgdl": float(np.sqrt(sarima.variance)),
            "ljung_box_p": ljung_box_p_value(sarima),
            "intercept": sarima.intercept,
            "input_weights": np.array([weights.get(name, 0.0) for name in INPUTS]),
            "polynomials": sarima.polynomials,
            "profile": local["profile"][0, :season].copy(),
            "seasonal_covariance": local["seasonal_covariance"][0].copy(),
        }


class SeasonalStream:
    """Works on copies, to which each finished period is appended."""

    def __init__(self, models: Sequence[Seasonal]) -> None:
        self._slots = np.arange(len(models))
        clocks, trackers = new_trackers([model.normality for model in models])
        patients = np.zeros(len(models), PATIENT)
        patients["steps_unread"] = HORIZON_STEPS
        local_models: list[np.ndarray] = []
        for model, patient in zip(models, patients, strict=True):
            patient["has_inputs"], patient["lags"] = bool(model.options.inputs), model._resting_lags
            for name, prototypes in model.normality.prototypes_mgdl.items():
                patient["first_local"][ALL_PARTITIONS.index(name)] = len(local_models)
                pairs = zip(model.local_models[name], prototypes, strict=True)
                local_models += [unpacked(local, len(prototype)) for local, prototype in pairs]
        self._state = clocks, trackers, patients, np.concatenate(local_models)
        if len({(bool(each._outlook), each.options.intervals) for each in models}) > 1:
            raise InputError("the models of a batch need the same intervals and foresee_next")
        outlooks = [each._outlook for each in models if each._outlook]
        self._outlook = stacked(outlooks) if outlooks else None
        self._intervals = new_intervals([True] * len(outlooks))
        self._fields = PER_HORIZON if models[0].options.intervals else PER_HORIZON[:1]
        self._steps = models[0].horizon_min // STEP_MIN

    def step(self, observation: Observation) -> Forecast:
        return self.run(self._slots, signals_of_batch(observation, len(self._slots)))

    def run(self, slots: IntArray, signals: Signals) -> Forecast:
        steps = LONGEST_STEPS if self._outlook else self._steps
        mgdl, indices, events, places = self.local_forecasts(slots, signals, steps)
        if self._outlook:
            look_out(self._outlook, self._intervals, slots, events, places, mgdl)
        fields = {name: mgdl[:, row, : self._steps] for row, name in enumerate(self._fields)}
        return Forecast(**fields, **Normality.from_table(indices)._asdict())

    def local_forecasts(self, slots: IntArray, signals: Signals, steps: int) -> tuple[Any, ...]:
        """The paper's forecasts, with room for an interval; the indices; the events; the places."""
        mgdl = np.zeros((len(slots), len(PER_HORIZON) if self._outlook else 1, steps))
        indices, places = np.empty((len(slots), 3)), np.empty((len(slots), 3), np.int64)
        events = event_table(signals)
        forecast_rows(*self._state, slots, events, input_table(signals), mgdl, indices, places)
        return mgdl, indices, events, places
