"""Run a controller class that was written for simglucose, unchanged."""

import math
from typing import Any, NamedTuple

import numpy as np

from glucoloop.analysis.risk import signed_risk
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN
from glucoloop.errors import InputError


class _Reading(NamedTuple):
    CGM: float


def is_for_simglucose(controller: Any) -> bool:
    """Whether a class or an instance has simglucose's `policy` in the place of our `step`."""
    has_policy, has_step = (
        callable(getattr(controller, each, None)) for each in ("policy", "step")
    )
    bases = (controller if isinstance(controller, type) else type(controller)).__mro__
    is_derived = any(base.__module__.startswith("simglucose.") for base in bases)
    return has_policy and (is_derived or not has_step)


class SimglucoseAdapter:
    def __init__(self, controller: Any) -> None:
        self._controller = controller

    def reset(self, therapy: Therapy[float]) -> None:
        self._therapy = therapy
        self._cgm_mgdl = self._risk = math.nan
        _refuse_stranger(self._controller, therapy.patient)
        if hasattr(self._controller, "reset"):
            self._controller.reset()

    def step(self, observation: Observation[float]) -> Dose[float]:
        # simglucose has no gaps, and a NaN would stay in an integrator for good.
        if not math.isnan(observation.cgm_mgdl):
            self._cgm_mgdl = observation.cgm_mgdl
        if math.isnan(self._cgm_mgdl):
            return Dose(basal_u_per_h=self._therapy.basal_u_per_h)
        risk = signed_risk(np.array(self._cgm_mgdl)).item()
        reward = 0.0 if math.isnan(self._risk) else self._risk - abs(risk)
        self._risk = abs(risk)
        action = self._controller.policy(
            _Reading(self._cgm_mgdl),
            reward,
            False,
            sample_time=STEP_MIN,
            patient_name=self._therapy.patient,
            meal=observation.carbs_g / STEP_MIN,
            time=observation.time,
            # simglucose fills the rest with the truth, which no controller gets to see here.
            patient_state=None,
            bg=self._cgm_mgdl,
            lbgi=max(-risk, 0.0),
            hbgi=max(risk, 0.0),
            risk=abs(risk),
        )
        return Dose(
            basal_u_per_h=60 * _u_per_min(action.basal), bolus_u=STEP_MIN * _u_per_min(action.bolus)
        )


def _u_per_min(rate: Any) -> float:
    """Like simglucose's pump, take a negative rate for none. NaN stays, to be reported."""
    return float(np.maximum(rate, 0.0).item())


def _refuse_stranger(controller: Any, patient: str) -> None:
    """BBController gives a patient who is not in its table 15 U for each gram of carbs."""
    lookup = getattr(controller, "_bb_policy", None)
    is_stock = getattr(lookup, "__module__", "").startswith("simglucose.")
    if is_stock and hasattr(controller, "quest") and patient not in set(controller.quest["Name"]):
        raise InputError(
            f"simglucose's BBController has no prescription for {patient!r} and would overdose "
            "them; use the controller basal-bolus, which has the same rule"
        )
