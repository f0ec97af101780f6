"""The local models' own forecasts, before they are blended. For models without inputs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.answers import Forecast
from glucoloop.data.units import FloatArray
from glucoloop.learning.history import for_training, signals_of_history
from glucoloop.predictors.scores import ALL, HORIZONS_MIN, error_scores
from glucoloop.predictors.seasonal.local import new_local, run_seasons, unpacked
from glucoloop.predictors.seasonal.online import HORIZON_STEPS
from glucoloop.predictors.seasonal.partitions import clustered_partitions
from glucoloop.predictors.seasonal.periods import PARTITIONS, PRESAMPLES, Periods
from glucoloop.predictors.seasonal.predictor import Seasonal


def clustered_series(model: Seasonal, training: pd.DataFrame) -> dict[str, list[FloatArray]]:
    """Each cluster's concatenated series, from the history that `model` was fitted on."""
    signals = signals_of_history(for_training(training))
    return {
        name: [
            partition.series(signals["cgm_mgdl"], label)
            for label in range(len(partition.prototypes_mgdl))
        ]
        for name, partition in clustered_partitions(signals, model.options.max_clusters).items()
    }


def local_scores(
    model: Seasonal, clustered: dict[str, list[FloatArray]]
) -> Iterator[dict[str, Any]]:
    """Errors on the periods of each cluster that its model was not identified on (Table 4).

    A period's cluster is known here from all of its readings, which flatters the forecasts.
    """
    for name, models in model.local_models.items():
        for label, (stored, series) in enumerate(zip(models, clustered[name], strict=True)):
            variance = stored["residual_sd_mgdl"] ** 2
            local = new_local(stored["polynomials"], variance, series.shape[1])
            first = round(len(series) * model.options.identification_share)
            forecasts = _forecasts(local, stored["intercept"], series)[first:, PRESAMPLES:]
            held_out = series[first:, PRESAMPLES:]
            starts = np.arange(len(held_out)) * held_out.shape[1]
            kind = np.full(len(starts), PARTITIONS.index(name))
            scores = error_scores(
                Forecast(forecast_mgdl=forecasts.reshape(-1, HORIZON_STEPS)),
                held_out.ravel(),
                Periods(starts, starts + held_out.shape[1], kind),
                HORIZONS_MIN,
            )
            yield from ({"cluster": label + 1} | row for row in scores if row["partition"] != ALL)


def local_forecasts(model: Seasonal, partition: str, period_mgdl: FloatArray) -> FloatArray:
    """Cluster x sample x horizon, for the first period after training, led by its pre-samples."""
    season = model.normality.prototypes_mgdl[partition].shape[1]
    series = np.append(period_mgdl, np.full(season, np.nan))[None, :season]
    return np.concatenate(
        [
            _forecasts(unpacked(stored, season), stored["intercept"], series)
            for stored in model.local_models[partition]
        ]
    )


def _forecasts(local: np.ndarray, intercept: float, series_mgdl: FloatArray) -> FloatArray:
    forecasts_mgdl = np.full((*series_mgdl.shape, HORIZON_STEPS), intercept)
    run_seasons(local, series_mgdl - intercept, PRESAMPLES, forecasts_mgdl)
    return forecasts_mgdl
