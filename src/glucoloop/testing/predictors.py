"""The contract that every predictor should keep."""

import copy
import pickle
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.controllers.basal_bolus import BasalBolus
from glucoloop.controllers.supervised import Supervised
from glucoloop.data.signals import OBSERVED_SIGNALS
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR
from glucoloop.errors import PluginError
from glucoloop.learning.history import by_patient, observations
from glucoloop.learning.models import blaming, is_batched, restored, state_of
from glucoloop.learning.storage import read_folder, write_folder
from glucoloop.predictors.protocol import Forecast
from glucoloop.predictors.streaming import ForecastStream, forecast_record, stream_record
from glucoloop.predictors.training import fit_predictor
from glucoloop.scenarios.presets import preset
from glucoloop.sim.patients import select_patients
from glucoloop.trials.loop import close_loop, prescription

_TRAINING_DAYS = 7
_PRESENT = 15 * STEPS_PER_HOUR
_GAP = slice(10 * STEPS_PER_HOUR, 16 * STEPS_PER_HOUR)
_RECOVERED = 22 * STEPS_PER_HOUR
_SAME = 1e-3  # leaves room for single precision


def check_predictor(predictor: str | type, **options: Any) -> None:
    """Raise an AssertionError that names the first promise that `predictor` breaks.

    It has to forecast from the past alone; give the same streamed as over a whole record; forget
    all at a reset; keep the patients of a batch apart; recover from a CGM gap; and be the same
    after saving and loading.
    """
    try:
        training, days = _records()
        models = [fit_predictor(predictor, each, options=options) for each in training]
        model, day = models[0], days[0]
        whole = forecast_record(model, day)
        _check_values(whole)
        _check_causality(model, day, whole)
        _require_same(
            stream_record(model, day),
            whole,
            "streaming a record differs from forecasting it whole, or from doing so again",
        )
        if not is_batched(model):
            _check_reset(model, day)
        _check_batch(models, days)
        _check_gap(model, day)
        _check_saving(model, options, day, whole)
    except PluginError as error:
        raise AssertionError(str(error)) from error


@cache
def _records() -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """For two patients: a week to train on, and the day after it."""
    runs = [(patient, 0) for patient in select_patients(["adult#001", "adult#007"])]
    therapy, scenario = Supervised(BasalBolus, prescription(runs)), preset("montaser-normal")
    record = close_loop(therapy, scenario, runs, days=_TRAINING_DAYS + 1, seed=0)
    histories = by_patient(record).values()
    last_days = [each.iloc[-STEPS_PER_DAY:].reset_index(drop=True) for each in histories]
    return [each.iloc[:-STEPS_PER_DAY] for each in histories], last_days


def _require_same(one: Forecast, other: Forecast, promise: str, rows: slice = slice(None)) -> None:
    for name, values in one.given().items():
        others = getattr(other, name)
        if others is None or not np.allclose(values[rows], others[rows], 0, _SAME, equal_nan=True):
            raise AssertionError(promise)


def _check_values(forecast: Forecast) -> None:
    if np.isnan(forecast.forecast_mgdl[_PRESENT:]).any():
        raise AssertionError("it gives no forecast after 15 hours of complete data")
    for name in ("normality", "crispness"):
        index = getattr(forecast, name)
        if index is not None and ((index < 0) | (index > 1)).any():
            raise AssertionError(f"its {name} leaves the range from 0 to 1")
    lower, upper = forecast.lower_mgdl, forecast.upper_mgdl
    if (lower is None) != (upper is None) or (lower is not None and (lower > upper).any()):
        raise AssertionError("its interval needs both ends, with lower_mgdl below upper_mgdl")


def _check_causality(model: Any, day: pd.DataFrame, whole: Forecast) -> None:
    changed = day.copy()
    changed.loc[_PRESENT + 1 :, ["cgm_mgdl", "carbs_g", "exercise_min"]] += 40.0
    changed.loc[_PRESENT + 1 :, "heart_rate_bpm"] = 150.0
    changed.loc[_PRESENT + 1 :, "event"] = "meal"
    # A row's insulin and steps come after its time.
    changed.loc[_PRESENT:, ["basal_u", "bolus_u", "steps"]] = [1.0, 5.0, 500.0]
    _require_same(
        forecast_record(model, changed),
        whole,
        "a forecast depends on what comes after it, or differs from one run to the next",
        slice(_PRESENT + 1),
    )


def _check_reset(model: Any, day: pd.DataFrame) -> None:
    used = copy.deepcopy(model)
    with blaming(type(model), "in step"):
        used.reset()
        for each in observations(day):
            used.step(each.split()[0])
    promise = "forecasts after reset differ from a new model's; reset has to forget what it saw"
    _require_same(stream_record(used, day), stream_record(model, day), promise)


def _check_batch(models: Sequence[Any], days: Sequence[pd.DataFrame]) -> None:
    """The first model serves two patients."""
    models, days = [*models, models[0]], [*days, days[1]]
    stream, answers = ForecastStream(models), []
    for singles in zip(*map(observations, days), strict=True):
        signals: Any = {
            name: np.concatenate([getattr(each, name) for each in singles])
            for name in OBSERVED_SIGNALS
        }
        answers.append(stream.step(replace(singles[0], **signals)).forecast_mgdl)
    for slot, (model, day) in enumerate(zip(models, days, strict=True)):
        _require_same(
            Forecast(forecast_mgdl=np.array(answers)[:, slot]),
            forecast_record(model, day),
            "a patient's forecasts depend on the other patients in the batch",
        )


def _check_gap(model: Any, day: pd.DataFrame) -> None:
    cgm_mgdl = day["cgm_mgdl"].to_numpy(copy=True)
    cgm_mgdl[0] = cgm_mgdl[_GAP] = np.nan
    day = day.assign(cgm_mgdl=cgm_mgdl)
    streamed = stream_record(model, day)
    if np.isnan(streamed.forecast_mgdl[_RECOVERED:]).any():
        raise AssertionError("it gives no forecast 6 hours after a CGM gap has ended")
    promise = "around a CGM gap, streaming a record differs from forecasting it whole"
    _require_same(streamed, forecast_record(model, day), promise)


def _check_saving(model: Any, options: dict[str, Any], day: pd.DataFrame, whole: Forecast) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_folder(Path(folder), {"state": state_of(model)})
        with blaming(type(model), "in restore"):
            loaded = restored(type(model), options, read_folder(Path(folder))["state"])
    _require_same(forecast_record(loaded, day), whole, "it forecasts otherwise once saved")
    with blaming(type(model), "on being copied for a worker process"):
        pickle.dumps(vars(model))
