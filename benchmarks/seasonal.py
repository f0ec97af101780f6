"""The seasonal predictor's speed: training ten adults, fitting one model, and streaming."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from peer import cpu_seconds, measure_command
from statsmodels.tsa.statespace.sarimax import SARIMAX

import glucoloop
from glucoloop.data.signals import OBSERVED_SIGNALS
from glucoloop.learning.history import by_patient, observations
from glucoloop.predictors import ForecastStream
from glucoloop.predictors.seasonal.periods import PRESAMPLES
from glucoloop.predictors.seasonal.sarima import Orders, fit_sarima
from glucoloop.studies import write_montaser_datasets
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
    print(f"One fit of {ORDERS} on {periods} seasons of {season}: {1e3 * ours_s:.1f} ms")
    print(f"statsmodels' first iteration: {peer_s:.1f} s, {peer_s / ours_s:,.0f} times as long")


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
    with tempfile.TemporaryDirectory() as folder:
        data = write_montaser_datasets(folder)[0]
        history = by_patient(glucoloop.read(data))[PATIENT]
        started = time.process_time()
        model = glucoloop.train("seasonal", history).models[PATIENT]
        print(f"The first patient, compiling if need be: {time.process_time() - started:.1f} s")
        for workers in (1, 2):
            out = Path(folder, f"model-{workers}")
            cost = measure_command("train", "seasonal", data, "--out", out, "--workers", workers)
            print(f"Ten adults, 120 days, {workers} worker(s): {cost.seconds:.0f} s", end=", ")
            print(f"{cost.peak_mb:,.0f} MB")

    compare_one_fit(clustered_series(model, history)["meals"][0])
    singles = list(observations(history.iloc[:STEPS]))
    for patients in (1, 10, 200):
        each_us = step_microseconds(model, singles, patients) / patients
        print(f"A 4-hour forecast, in a batch of {patients}: {each_us:.1f} µs a patient")


if __name__ == "__main__":
    main()
