"""The contract that every detector should keep."""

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
from glucoloop.detectors.labels import labelled_histories, unlabelled
from glucoloop.detectors.protocol import ANSWERS
from glucoloop.detectors.streaming import DetectionStream, Findings, detect_record, stream_record
from glucoloop.detectors.training import fit_detector
from glucoloop.errors import PluginError
from glucoloop.learning.history import observations
from glucoloop.learning.models import blaming, is_batched, restored, state_of
from glucoloop.learning.storage import read_folder, write_folder
from glucoloop.scenarios.presets import preset
from glucoloop.sim.patients import select_patients
from glucoloop.trials.loop import close_loop, prescription

_TRAINING_DAYS = 10
_PRESENT = 15 * STEPS_PER_HOUR
_GAPS = {
    "a CGM gap": (["cgm_mgdl"], slice(4 * STEPS_PER_HOUR, 9 * STEPS_PER_HOUR)),
    "a wearable's dropout": (
        ["heart_rate_bpm", "steps"],
        slice(8 * STEPS_PER_HOUR, 13 * STEPS_PER_HOUR),
    ),
}
_RECOVERED = 19 * STEPS_PER_HOUR
_SAME = 1e-3  # leaves room for single precision


def check_detector(detector: str | type, **options: Any) -> None:
    """Raise an AssertionError that names the first promise that `detector` breaks.

    It has to judge from the past alone; give the same streamed as over a whole record; forget all
    at a reset; keep the patients of a batch apart; outlast a CGM gap and a wearable's dropout; and
    be the same after saving and loading.
    """
    try:
        training, days = _records()
        models = [fit_detector(detector, each, options=options) for each in training]
        model, day = models[0], days[0]
        whole = detect_record(model, day)
        _require_answers(whole, _PRESENT, "after 15 hours of complete data")
        _check_causality(model, day, whole)
        promise = "streaming a record differs from detecting on it whole, or from doing so again"
        _require_same(stream_record(model, day), whole, promise)
        if not is_batched(model):
            _check_reset(model, day)
        _check_batch(models, days)
        _check_gaps(model, day)
        _check_saving(model, options, day, whole)
    except PluginError as error:
        raise AssertionError(str(error)) from error


@cache
def _records() -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """For two active patients: days to train on, and the day after them."""
    runs = [(patient, 0) for patient in select_patients(["adult#001", "adult#007"])]
    scenario = preset("free-living", workouts={"per_week": 7}, wearable={"off_wrist_per_week": 0})
    therapy = Supervised(BasalBolus, prescription(runs))
    record = close_loop(therapy, scenario, runs, days=_TRAINING_DAYS + 1, seed=0)
    histories = labelled_histories(record).values()
    days = [unlabelled(each.iloc[-STEPS_PER_DAY:]).reset_index(drop=True) for each in histories]
    complete = [each.fillna(each[["heart_rate_bpm"]].median()) for each in days]
    return [each.iloc[:-STEPS_PER_DAY] for each in histories], complete


def _require_same(one: Findings, other: Findings, promise: str, rows: slice = slice(None)) -> None:
    """Alarms follow from the probabilities."""
    for name in set(ANSWERS) & {*one, *other}:
        is_shared = name in one and name in other
        if not (is_shared and np.allclose(one[name][rows], other[name][rows], 0, _SAME, True)):
            raise AssertionError(promise)


def _require_answers(findings: Findings, first_row: int, when: str) -> None:
    probabilities = [each for name, each in findings.items() if name.endswith("_probability")]
    if not probabilities or any(np.isnan(each[first_row:]).any() for each in probabilities):
        raise AssertionError(f"it gives no probability {when}")


def _check_causality(model: Any, day: pd.DataFrame, whole: Findings) -> None:
    changed = day.copy()
    changed.loc[_PRESENT + 1 :, ["cgm_mgdl", "carbs_g", "exercise_min", "heart_rate_bpm"]] += 60.0
    changed.loc[_PRESENT + 1 :, "event"] = "meal"
    # A row's insulin and steps come after its time.
    changed.loc[_PRESENT:, ["basal_u", "bolus_u", "steps"]] = [1.0, 5.0, 700.0]
    promise = "a detection depends on what comes after it, or differs from one run to the next"
    _require_same(detect_record(model, changed), whole, promise, slice(_PRESENT + 1))


def _check_reset(model: Any, day: pd.DataFrame) -> None:
    used = copy.deepcopy(model)
    with blaming(type(model), "in step"):
        used.reset()
        for each in observations(day):
            used.step(each.split()[0])
    promise = "detections after reset differ from a new model's; reset has to forget what it saw"
    _require_same(stream_record(used, day), stream_record(model, day), promise)


def _check_batch(models: Sequence[Any], days: Sequence[pd.DataFrame]) -> None:
    """The first model serves two patients."""
    models, days = [*models, models[0]], [*days, days[1]]
    stream, answers = DetectionStream(models), []
    for singles in zip(*map(observations, days), strict=True):
        signals: Any = {
            name: np.concatenate([getattr(each, name) for each in singles])
            for name in OBSERVED_SIGNALS
        }
        answers.append(stream.step(replace(singles[0], **signals)))
    for slot, (model, day) in enumerate(zip(models, days, strict=True)):
        alone = detect_record(model, day)
        blank = np.full(len(models), np.nan)
        together = {name: np.array([e.get(name, blank)[slot] for e in answers]) for name in alone}
        _require_same(together, alone, "a patient's detections depend on the others in the batch")


def _check_gaps(model: Any, day: pd.DataFrame) -> None:
    day = day.copy()
    for columns, rows in _GAPS.values():
        day.loc[[0, *day.index[rows]], columns] = np.nan
    streamed, what = stream_record(model, day), " and ".join(_GAPS)
    _require_answers(streamed, _RECOVERED, f"6 hours after {what} have ended")
    promise = f"around {what}, streaming a record differs from detecting on it whole"
    _require_same(streamed, detect_record(model, day), promise)


def _check_saving(model: Any, options: dict[str, Any], day: pd.DataFrame, whole: Findings) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_folder(Path(folder), {"state": state_of(model)})
        with blaming(type(model), "in restore"):
            loaded = restored(type(model), options, read_folder(Path(folder))["state"])
    _require_same(detect_record(loaded, day), whole, "it detects otherwise once saved")
    with blaming(type(model), "on being copied for a worker process"):
        pickle.dumps(vars(model))
