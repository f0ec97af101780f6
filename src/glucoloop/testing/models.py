"""The contract that every predictor and every detector should keep."""

import copy
import pickle
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.controllers.basal_bolus import BasalBolus
from glucoloop.data.signals import OBSERVED_SIGNALS
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR
from glucoloop.detectors import DetectionStream, fit_detector
from glucoloop.errors import PluginError
from glucoloop.learning.history import history, observations
from glucoloop.learning.models import blaming, is_batched, restored, state_of
from glucoloop.learning.storage import read_folder, write_folder
from glucoloop.learning.streaming import Fields, ModelStream, joined
from glucoloop.predictors import ForecastStream, fit_predictor
from glucoloop.scenarios.presets import preset
from glucoloop.trials.loop import simulate

_PRESENT = 15 * STEPS_PER_HOUR
_SAME = 1e-3  # leaves room for single precision


@dataclass(frozen=True)
class _Contract:
    noun: str
    fit: Callable[..., Any]
    stream: type[ModelStream]
    training_days: int
    gaps_h: dict[str, tuple[int, int]]  # by column

    def answers(self, model: Any, day: pd.DataFrame, *, streamed: bool = False) -> Fields:
        return self.stream._over_record(model, day, streamed=streamed)


_PREDICTOR = _Contract("forecast", fit_predictor, ForecastStream, 7, {"cgm_mgdl": (10, 16)})
_DETECTOR_GAPS_H = {"cgm_mgdl": (4, 9), "heart_rate_bpm": (8, 13), "steps": (8, 13)}
_DETECTOR = _Contract("probability", fit_detector, DetectionStream, 10, _DETECTOR_GAPS_H)


def check_predictor(predictor: str | type, **options: Any) -> None:
    """Raise an AssertionError that names the first promise that a predictor breaks.

    It has to answer from the past alone; give the same streamed as over a whole record; forget all
    at a reset; keep the patients of a batch apart; recover from a gap; and be the same after saving
    and loading.

    Args:
        predictor: A name, "module:Class" or a class.
        **options: For its constructor.
    """
    _check(_PREDICTOR, predictor, options)


def check_detector(detector: str | type, **options: Any) -> None:
    """As `check_predictor`, for `detector` with its `options`. The wearable has a gap too."""
    _check(_DETECTOR, detector, options)


def _check(contract: _Contract, plugin: str | type, options: dict[str, Any]) -> None:
    try:
        training, days = _records(contract.training_days, contract is _DETECTOR)
        models = [contract.fit(plugin, each, options=options) for each in training]
        model, day = models[0], days[0]
        whole = contract.answers(model, day)
        _require_answers(contract, whole, _PRESENT, "after 15 hours of complete data")
        _check_causality(contract, model, day, whole)
        promise = "streaming a record differs from reading it whole, or from doing so again"
        _require_same(contract.answers(model, day, streamed=True), whole, promise)
        if not is_batched(model):
            _check_reset(contract, model, day, whole)
        _check_batch(contract, models, days)
        _check_gaps(contract, model, day)
        _require_same(contract.answers(_saved(model, options), day), whole, "it differs once saved")
    except PluginError as error:
        raise AssertionError(str(error)) from error


@cache
def _records(days: int, is_active: bool) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """For two patients: days to train on, and the history of the day after them."""
    active = preset("free-living", workouts={"per_week": 7}, wearable={"off_wrist_per_week": 0})
    scenario = active if is_active else preset("montaser-normal")
    record = simulate(BasalBolus, scenario, ["adult#001", "adult#007"], days=days + 1, seed=0)
    own = [each for _, each in record.groupby("patient")]
    last_days = [history(each.iloc[-STEPS_PER_DAY:]) for each in own]
    complete = [each.fillna(each[["heart_rate_bpm"]].median()) for each in last_days]
    return [each.iloc[:-STEPS_PER_DAY] for each in own], complete


def _require_same(one: Fields, other: Fields, promise: str, rows: slice = slice(None)) -> None:
    for name in {*one, *other}:
        is_shared = name in one and name in other
        if not (is_shared and np.allclose(one[name][rows], other[name][rows], 0, _SAME, True)):
            raise AssertionError(promise)


def _require_answers(contract: _Contract, fields: Fields, first_row: int, when: str) -> None:
    main = [values for name, values in fields.items() if contract.noun in name]
    if not main or any(np.isnan(each[first_row:]).any() for each in main):
        raise AssertionError(f"it gives no {contract.noun} {when}")


def _check_causality(contract: _Contract, model: Any, day: pd.DataFrame, whole: Fields) -> None:
    changed = day.copy()
    changed.loc[_PRESENT + 1 :, ["cgm_mgdl", "carbs_g", "exercise_min"]] += 60.0
    changed.loc[_PRESENT + 1 :, "heart_rate_bpm"] = 170.0
    changed.loc[_PRESENT + 1 :, "event"] = "meal"
    # A row's insulin and steps come after its time.
    changed.loc[_PRESENT:, ["basal_u", "bolus_u", "steps"]] = [1.0, 5.0, 700.0]
    promise = f"a {contract.noun} depends on what comes after it, or differs from run to run"
    _require_same(contract.answers(model, changed), whole, promise, slice(_PRESENT + 1))


def _check_reset(contract: _Contract, model: Any, day: pd.DataFrame, whole: Fields) -> None:
    used = copy.deepcopy(model)
    with blaming(type(model), "in step"):
        used.reset()
        for each in observations(day):
            used.step(each.split()[0])
    promise = "answers after reset differ from a new model's; reset has to forget what it saw"
    _require_same(contract.answers(used, day), whole, promise)


def _check_batch(contract: _Contract, models: Sequence[Any], days: Sequence[pd.DataFrame]) -> None:
    """The first model serves two patients."""
    models, days = [*models, models[0]], [*days, days[1]]
    stream, steps = contract.stream(models), []
    for singles in zip(*map(observations, days), strict=True):
        signals: Any = {
            n: np.hstack([getattr(each, n) for each in singles]) for n in OBSERVED_SIGNALS
        }
        steps.append(stream._fields(replace(singles[0], **signals)))
    together = joined(steps, np.stack)
    for slot, (model, day) in enumerate(zip(models, days, strict=True)):
        alone = contract.answers(model, day)
        own = {name: values[:, slot] for name, values in together.items() if name in alone}
        _require_same(own, alone, "a patient's answers depend on the other patients in the batch")


def _check_gaps(contract: _Contract, model: Any, day: pd.DataFrame) -> None:
    day = day.copy()
    for column, (start_h, end_h) in contract.gaps_h.items():
        day.loc[[0, *range(start_h * STEPS_PER_HOUR, end_h * STEPS_PER_HOUR)], column] = np.nan
    streamed = contract.answers(model, day, streamed=True)
    recovered = (6 + max(end_h for _, end_h in contract.gaps_h.values())) * STEPS_PER_HOUR
    _require_answers(contract, streamed, recovered, "6 hours after a CGM gap or a wearable's")
    promise = "around a gap, streaming a record differs from reading it whole"
    _require_same(streamed, contract.answers(model, day), promise)


def _saved(model: Any, options: dict[str, Any]) -> Any:
    with blaming(type(model), "on being copied for a worker process"):
        pickle.dumps(vars(model))
    with (
        tempfile.TemporaryDirectory() as folder,
        blaming(type(model), "on being saved or restored"),
    ):
        write_folder(Path(folder), {"state": state_of(model)})
        return restored(type(model), options, read_folder(Path(folder))["state"])
