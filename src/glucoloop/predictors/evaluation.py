"""Score trained predictors on data that they have not seen, beside two trivial ones."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glucoloop.data.display import axes_or_new, notebook_html
from glucoloop.data.units import STEP_MIN
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, load_record, signals_of_history
from glucoloop.learning.trained import ALL_SEEN, Trained
from glucoloop.predictors import low_alarms
from glucoloop.predictors.baselines import LastValue, LinearTrend
from glucoloop.predictors.scores import HORIZONS_MIN, error_scores
from glucoloop.predictors.seasonal.periods import find_periods
from glucoloop.predictors.streaming import forecast_record
from glucoloop.predictors.training import checked_horizons
from glucoloop.runtime.parallel import Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
_BASELINES = {"last-value": LastValue(), "linear-trend": LinearTrend()}

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """Each table has the column `predictor`: the model, and the baselines on the same rows.

    `errors_by_patient` is by partition and horizon. `rows_left_out` are those that the model was
    trained on. `forecast_pct` is the share of the scored readings at which it gave a forecast.
    """

    predictor: str
    errors_by_patient: pd.DataFrame
    _alarm_counts: pd.DataFrame
    rows_left_out: int
    forecast_pct: float

    @property
    def errors(self) -> pd.DataFrame:
        """Means over patients, for each predictor, partition and horizon."""
        table = self.errors_by_patient.drop(columns="patient")
        groups = table.groupby(["predictor", "partition", "horizon_min"], sort=False)
        means = groups.mean().assign(forecasts=groups["forecasts"].sum(), patients=groups.size())
        return means.reset_index()

    @property
    def hypoglycaemia(self) -> pd.DataFrame:
        """Warnings of lows, with all patients' episodes pooled. The last row needs no forecast."""
        totals = self._alarm_counts.drop(columns="patient").groupby("predictor", sort=False).sum()
        return low_alarms.alarm_rates(totals.reset_index())

    @property
    def hypoglycaemia_by_patient(self) -> pd.DataFrame:
        """Warnings of lows, for each patient."""
        return low_alarms.alarm_rates(self._alarm_counts)

    def plot_errors(self, *, ax: "Axes | None" = None) -> "Axes":
        """The RMSE against the horizon, on the matplotlib axes `ax` or new ones; returns them."""
        axes = axes_or_new(ax)
        self._rmse_mgdl().plot(ax=axes, style=["o-", "s--", "^:"])
        axes.set(xlabel="Minutes ahead", ylabel="RMSE (mg/dL)", ylim=(0, None))
        return axes

    def _rmse_mgdl(self) -> pd.DataFrame:
        errors = self.errors.query("partition == 'all'")
        table = errors.pivot(index="horizon_min", columns="predictor", values="rmse_last_mgdl")
        return table[list(errors["predictor"].unique())]

    def _repr_html_(self) -> str:
        return notebook_html(
            f"Scores of {self.predictor}",
            *("RMSE in mg/dL, mean over patients:", self._rmse_mgdl()),
            *("Warnings of lows:", self.hypoglycaemia.set_index("predictor")),
        )

    def to_json(self) -> str:
        """Every figure and table."""
        facts = ("predictor", "rows_left_out", "forecast_pct")
        tables = ("errors", "hypoglycaemia", "errors_by_patient", "hypoglycaemia_by_patient")
        content = {name: getattr(self, name) for name in facts} | {
            name: json.loads(getattr(self, name).to_json(orient="records")) for name in tables
        }
        return json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1)


def evaluate(
    trained: Trained,
    data: Data,
    horizons_min: Sequence[int] | None = None,
    model_of: str | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Score `trained` on `data`, less the rows that it was trained on."""
    horizons_min = checked_horizons(trained, horizons_min, default=HORIZONS_MIN)
    pairs = trained.paired_for_scoring(load_record(data), model_of)
    if "cgm_raw_mgdl" in pairs[0][1]:
        logger.warning(
            "this record is cleaned: scores are against the raw readings, but unless the "
            "cleaning was causal the model's input has seen the future"
        )
    errors: list[dict[str, Any]] = []
    alarms, left_out, readings, forecasts = [], 0, 0, 0
    for done, (owner, history, is_trained) in enumerate(pairs, start=1):
        signals = signals_of_history(history)
        measured_mgdl = history.get("cgm_raw_mgdl", signals["cgm_mgdl"])  # never an estimate
        cgm_mgdl = np.where(is_trained, np.nan, np.asarray(measured_mgdl, np.float64))
        interval_min = history["cgm_interval_min"].fillna(STEP_MIN).to_numpy()
        periods = find_periods(signals)
        own = forecast_record(trained.models[owner], history)
        is_given, raised = ~np.isnan(own.forecast_mgdl), {}
        for name in dict.fromkeys([trained.name, *_BASELINES]):
            forecast = own
            if name != trained.name:
                mgdl = _BASELINES[name].forecast(history).forecast_mgdl
                steps = min(mgdl.shape[1], is_given.shape[1])
                same_rows = np.full(is_given.shape, np.nan)
                same_rows[:, :steps] = np.where(is_given[:, :steps], mgdl[:, :steps], np.nan)
                forecast = replace(own, forecast_mgdl=same_rows, lower_mgdl=None)
            who = {"predictor": name, "patient": history["patient"].iloc[0]}
            errors += [who | row for row in error_scores(forecast, cgm_mgdl, periods, horizons_min)]
            raised[name] = low_alarms.foresees_low(forecast)
        is_nearly_low = low_alarms.is_nearly_low(signals["cgm_mgdl"]) & is_given.any(axis=1)
        for name, is_raised in (raised | {low_alarms.BASELINE: is_nearly_low}).items():
            counts = low_alarms.alarm_counts(is_raised, cgm_mgdl, interval_min)
            alarms.append(who | {"predictor": name} | counts)
        left_out += int(is_trained.sum())
        readings += int((~np.isnan(cgm_mgdl)).sum())
        forecasts += int((is_given.any(axis=1) & ~np.isnan(cgm_mgdl)).sum())
        if progress and errors:
            progress(done, len(pairs))
    if not errors:
        raise InputError(_why_nothing_is_scored(left_out, readings, forecasts))
    scored = {row["patient"] for row in errors}
    if len(scored) < len(pairs):
        logger.warning("%d of the patients have nothing to score", len(pairs) - len(scored))
    tables = pd.DataFrame(errors), pd.DataFrame(alarms)
    return Evaluation(trained.name, *tables, left_out, 100 * forecasts / readings)


def _why_nothing_is_scored(left_out: int, readings: int, forecasts: int) -> str:
    if left_out and not readings:
        return ALL_SEEN
    if readings and not forecasts:
        return "the model gives no forecast on this data; a seasonal one needs meal times"
    return "no forecast has a CGM reading both at its start and at its end; give a longer record"
