"""The contract that every controller should keep."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.controllers.supervised import Supervised
from glucoloop.data.signals import OBSERVED_SIGNALS, Dose, Observation, Therapy
from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.errors import PluginError
from glucoloop.scenarios.presets import preset
from glucoloop.sim.cohort import START_TIME, Cohort
from glucoloop.sim.patients import Patient, select_patients
from glucoloop.trials.arms import ReadyArm, prepare_arm
from glucoloop.trials.loop import prescription
from glucoloop.trials.trial import Arm

_PATIENTS = ("adult#001", "adolescent#002", "child#003")
_STEPS = 16 * STEPS_PER_HOUR
_GAP = range(5 * STEPS_PER_HOUR, 9 * STEPS_PER_HOUR)


def check_controller(controller: str | type, *, safety: Any = None, **options: Any) -> None:
    """Raise an AssertionError that names the first promise that `controller` breaks.

    It has to give possible doses, also in a CGM gap; forget all at a reset; treat each patient of
    a batch on their own; stay within a day's insulin in any hour; and add none when low.
    """
    asked = Arm(controller=controller, options=options, safety=safety)
    arm = prepare_arm(asked, _patients(), preset("nominal"))
    therapy, observations = _day_of_observations()
    doses = _doses(arm.start(_patients()), observations)
    _check_reset(arm, therapy, observations, doses)
    _check_patients_apart(arm, observations, doses)
    in_gap = [
        replace(each, cgm_mgdl=each.cgm_mgdl * np.nan) if step in _GAP or step == 0 else each
        for step, each in enumerate(observations)
    ]
    _doses(arm.start(_patients()), in_gap)
    _check_limits(arm, therapy, observations)


def _patients() -> list[Patient]:
    return select_patients(_PATIENTS)


def _day_of_observations() -> tuple[Therapy, list[Observation]]:
    runs = [(patient, 0) for patient in _patients()]
    therapy, cohort = prescription(runs), Cohort.started(preset("montaser-normal"), runs, seed=0)
    observations = []
    for time in pd.date_range(START_TIME, periods=_STEPS, freq="5min").to_pydatetime():
        observations.append(cohort.observe(time))
        cohort.step(therapy.basal_u_per_h, observations[-1].carbs_g / therapy.carb_ratio_g_per_u)
    return therapy, observations


def _doses(controller: Supervised, observations: list[Observation]) -> FloatArray:
    """Units in each step, for each patient."""
    try:
        return np.array([_units(controller.step(_mapped(each, np.copy))) for each in observations])
    except PluginError as error:
        raise AssertionError(str(error)) from error


def _units(dose: Dose) -> Any:
    return dose.basal_u_per_h / STEPS_PER_HOUR + dose.bolus_u


def _mapped(observation: Observation, change: Callable[[FloatArray], FloatArray]) -> Observation:
    signals = {name: change(getattr(observation, name)) for name in OBSERVED_SIGNALS}
    return Observation(time=observation.time, **signals)


def _require(is_kept: Any, promise: str) -> None:
    if not is_kept:
        raise AssertionError(promise)


def _check_reset(
    arm: ReadyArm, therapy: Therapy, observations: list[Observation], doses: FloatArray
) -> None:
    controller = arm.start(_patients())
    _require(
        np.array_equal(_doses(controller, observations), doses),
        "a new instance gives other doses for the same observations; seed any randomness in reset",
    )
    controller.reset(therapy)
    _require(
        np.array_equal(_doses(controller, observations), doses),
        "doses after reset differ from a new instance's; reset has to forget everything",
    )


def _check_patients_apart(
    arm: ReadyArm, observations: list[Observation], doses: FloatArray
) -> None:
    alone = [_mapped(each, lambda values: values[-1:]) for each in observations]
    _require(
        np.allclose(_doses(arm.start(_patients()[-1:]), alone), doses[:, -1:]),
        "a patient's doses depend on the other patients in the batch",
    )


def _check_limits(arm: ReadyArm, therapy: Therapy, observations: list[Observation]) -> None:
    def doses_at(cgm_mgdl: float) -> FloatArray:
        controller, doses = arm.start(_patients()), [therapy.basal_u_per_h / STEPS_PER_HOUR]
        for each in observations[: 3 * STEPS_PER_HOUR]:
            fasting = Observation.batch(
                each.time, [cgm_mgdl] * len(_PATIENTS), last_basal_u=doses[-1]
            )
            doses += list(_doses(controller, [fasting]))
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
