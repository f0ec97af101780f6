"""The seasonal predictor's speed: one fit beside statsmodels', and streaming."""

import warnings

import numpy as np
from peer import cpu_seconds
from statsmodels.tsa.statespace.sarimax import SARIMAX

import glucoloop
from glucoloop.data.signals import OBSERVED_SIGNALS
from glucoloop.learning.history import by_patient, observations
from glucoloop.predictors import ForecastStream
from glucoloop.predictors.seasonal.periods import PRESAMPLES
from glucoloop.predictors.seasonal.sarima import Orders, fit_sarima
from glucoloop.studies import montaser_datasets
from glucoloop.studies.montaser.local_models import clustered_series

PATIENT = "adult#006"
ORDERS = Orders(2, 0, 1, 1, 0, 1)
STEPS = 2000


def compare_one_fit(series: np.ndarray) -> None:
    """statsmodels is stopped after its first iteration, so the ratio is a lower bound."""
    ours_s = cpu_seconds(lambda: fit_sarima(series, ORDERS, PRESAMPLES))
    periods, season = series.shape
    centred = (series - np.nanmean(series)).ravel()
    peer = SARIMAX(centred, order=ORDERS[:3], seasonal_order=(*ORDERS[3:], season))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer_s = cpu_seconds(lambda: peer.fit(maxiter=1, disp=False, return_params=True), 1)
    print(
        f"`seasonal` fits one model to {periods} seasons of {season} samples in "
        f"{1e3 * ours_s:.0f} ms. statsmodels' first iteration alone takes "
        f"{peer_s / ours_s:,.0f} times as long."
    )


def step_microseconds(model: object, singles: list[glucoloop.Observation], patients: int) -> float:
    batches = [
        glucoloop.Observation(
            time=each.time, **{n: getattr(each, n).repeat(patients) for n in OBSERVED_SIGNALS}
        )
        for each in singles
    ]
    stream = ForecastStream([model] * patients)
    return (
        1e6 * cpu_seconds(lambda: [stream.step(each).normality for each in batches]) / len(batches)
    )


def main() -> None:
    history = by_patient(montaser_datasets(1)["train"])[PATIENT]
    model = glucoloop.train("seasonal", history).models[PATIENT]
    compare_one_fit(clustered_series(model, history)["meals"][0])
    singles = list(observations(history.iloc[:STEPS]))
    alone, batched = (step_microseconds(model, singles, size) / size for size in (1, 10))
    print(f"A 4-hour forecast takes {alone:.0f} µs, or {batched:.0f} µs each in a batch of ten.")


if __name__ == "__main__":
    main()
