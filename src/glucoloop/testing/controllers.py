"""The contract that every controller should keep."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.signals import OBSERVED_SIGNALS, Observation, Therapy
from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.dosing.stack import DosingStack
from glucoloop.errors import PluginError
from glucoloop.scenarios.presets import preset
from glucoloop.sim.cohort import START_TIME, Cohort
from glucoloop.sim.patients import select_patients
from glucoloop.trials.arms import prepare_arm
from glucoloop.trials.loading import find_plugins
from glucoloop.trials.trial import MODEL_KEYS, ORACLE, Arm

_PATIENTS = ("adult#001", "adolescent#002", "child#003")
_SCENARIO = preset("montaser-normal")
_ACTIVE = _SCENARIO.updated(wearable={"enabled": True}, workouts={"per_week": 5})  # for detectors
_RUN_IN_DAYS = 14
_STEPS, _PRESENT = 16 * STEPS_PER_HOUR, 10 * STEPS_PER_HOUR
_GAP = range(5 * STEPS_PER_HOUR, 9 * STEPS_PER_HOUR)


def check_controller(controller: Any, *, safety: Any = None, **options: Any) -> None:
    """Raise an AssertionError that names the first promise that a controller breaks.

    It has to give possible doses, also in a CGM gap, where forecasts and detections are NaN; learn
    the same from the same run-in, and forget all else at a reset; dose from the past alone; treat
    each patient of a batch on their own; stay within a day's insulin in any hour; and add none
    when low.

    Args:
        controller: As in an `Arm`, or a whole `Arm`.
        safety: As in an `Arm`.
        **options: For its constructor. `predictor`, `detectors`, `run_in` and their companions go
            to the arm, unless the constructor names them.
    """
    arm = _arm(controller, safety, options)
    _require(arm.predictor != ORACLE, "the oracle's forecast depends on what comes after it")
    ready = prepare_arm(arm, select_patients(_PATIENTS), _ACTIVE)
    if ready.run_in:
        short: dict[str, Any] = {"run_in": arm.run_in or {"days": _RUN_IN_DAYS}}
        short["detector_days"] = arm.detector_days or _RUN_IN_DAYS
        ready = prepare_arm(arm.updated(**short), select_patients(_PATIENTS), _ACTIVE)
    try:
        _check(lambda *patients: ready.start(_cohort(patients or _PATIENTS)))
    except PluginError as error:
        raise AssertionError(str(error)) from error


def _arm(controller: Any, safety: Any, options: dict[str, Any]) -> Arm:
    arm = find_plugins(controller if isinstance(controller, Arm) else Arm(controller), [Path.cwd()])
    own = inspect.signature(arm.controller).parameters if callable(arm.controller) else {}
    keys = {key: options.pop(key) for key in MODEL_KEYS if key in options and key not in own}
    safety = arm.safety if safety is None else safety
    return arm.updated(**keys, options=arm.options | options, safety=safety)


def _check(start: Callable[..., DosingStack]) -> None:
    therapy, day = _day_of_observations()
    stack = start()

    def doses_after_reset(observations: list[Observation]) -> FloatArray:
        stack.reset()
        return _doses(stack, observations)

    doses = _doses(stack, day)
    _require(
        np.array_equal(_doses(start(), day), doses),
        "a new instance gives other doses for the same run-in and observations; seed any "
        "randomness in learn and reset, and keep no memory in the class",
    )
    _require(
        np.array_equal(doses_after_reset(day), doses),
        "doses after reset differ from a new instance's; reset has to forget all that it "
        "observed, and keep what it learned",
    )
    other = day[:_PRESENT] + [replace(e, cgm_mgdl=e.cgm_mgdl + 60) for e in day[_PRESENT:]]
    doses_after_reset(other)
    _require(
        np.array_equal(doses_after_reset(day)[:_PRESENT], doses[:_PRESENT]),
        "a dose depends on what came after it in an earlier run",
    )
    alone = [_mapped(each, lambda values: values[-1:]) for each in day]
    _require(
        np.allclose(_doses(start(_PATIENTS[-1]), alone), doses[:, -1:]),
        "a patient's doses depend on the other patients in the batch, or in its run-in",
    )
    gap = [0, *_GAP]
    doses_after_reset(
        [replace(e, cgm_mgdl=e.cgm_mgdl * np.nan) if i in gap else e for i, e in enumerate(day)]
    )
    _check_limits(stack, therapy, day)


def _cohort(patients: Any) -> Cohort:
    return Cohort.started(_SCENARIO, [(each, 0) for each in select_patients(patients)], seed=0)


def _day_of_observations() -> tuple[Therapy, list[Observation]]:
    cohort, observations = _cohort(_PATIENTS), []
    therapy = cohort.therapy
    for time in pd.date_range(START_TIME, periods=_STEPS, freq="5min").to_pydatetime():
        observations.append(cohort.observe(time))
        cohort.step(therapy.basal_u_per_h, observations[-1].carbs_g / therapy.carb_ratio_g_per_u)
    return therapy, observations


def _doses(stack: DosingStack, observations: list[Observation]) -> FloatArray:
    """Units in each step, for each patient."""
    doses = (stack.decide(_mapped(each, np.copy)) for each in observations)
    return np.array([each.basal_u_per_h / STEPS_PER_HOUR + each.bolus_u for each in doses])


def _mapped(observation: Observation, change: Callable[[FloatArray], FloatArray]) -> Observation:
    signals: Any = {name: change(getattr(observation, name)) for name in OBSERVED_SIGNALS}
    return Observation(time=observation.time, **signals)


def _require(is_kept: Any, promise: str) -> None:
    if not is_kept:
        raise AssertionError(promise)


def _check_limits(stack: DosingStack, therapy: Therapy, observations: list[Observation]) -> None:
    def doses_at(cgm_mgdl: float) -> FloatArray:
        stack.reset()
        readings, doses = [cgm_mgdl] * len(_PATIENTS), [therapy.basal_u_per_h / STEPS_PER_HOUR]
        for each in observations[: 3 * STEPS_PER_HOUR]:
            fasting = Observation.batch(each.time, readings, last_basal_u=doses[-1])
            doses += list(_doses(stack, [fasting]))
        return np.array(doses[1:])

    hourly_u = doses_at(400.0).reshape(-1, STEPS_PER_HOUR, len(_PATIENTS)).sum(axis=1)
    _require(
        (hourly_u <= therapy.total_daily_u).all(),
        "at 400 mg/dL it gives more than a day's insulin within an hour",
    )
    _require(
        (doses_at(50.0) <= therapy.basal_u_per_h / STEPS_PER_HOUR + 1e-9).all(),
        "at 50 mg/dL it gives more than the basal rate",
    )
