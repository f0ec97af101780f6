"""Run any controller class on a batch: lift it if need be, check its doses, apply the limits."""

import inspect
import math
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glucoloop.controllers.protocol import Controller
from glucoloop.controllers.safety import SafetyLayer, SafetyLimits
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import FloatArray
from glucoloop.errors import InputError, PluginError, unknown_name
from glucoloop.runtime.compiled import compiled
from glucoloop.runtime.registry import Registry
from glucoloop.settings import SettingError

CONTROLLERS = Registry(
    "controller",
    {
        "basal-bolus": "glucoloop.controllers.basal_bolus:BasalBolus",
        "pid": "glucoloop.controllers.pid:PID",
        "zone-mpc": "glucoloop.controllers.zone_mpc:ZoneMPC",
        "adaptive-mpc": "glucoloop.controllers.adaptive.controller:AdaptiveMPC",
    },
)


def construct(controller_class: type, options: Mapping[str, Any]) -> Controller:
    """An instance, or an error that names the method or the option at fault."""
    name = controller_class.__name__
    for method in ("reset", "step"):
        if not callable(getattr(controller_class, method, None)):
            raise InputError(f"{name} is no controller: it needs a method called {method}")
    parameters = inspect.signature(controller_class).parameters
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        for key in options:
            if key not in parameters:
                raise SettingError(unknown_name("option", key, parameters), [key])
    try:
        controller: Controller = controller_class(**options)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot make a {name}: {_describe(error)}") from error
    return controller


def safety_limits(
    controller_class: type, wanted: bool | SafetyLimits | None
) -> SafetyLimits | None:
    """The limits that apply. What `wanted` leaves open is as the class asks."""
    own = getattr(controller_class, "safety", False)
    usual = own if isinstance(own, SafetyLimits) else SafetyLimits()
    if isinstance(wanted, SafetyLimits):
        return usual.updated(**wanted.model_dump(exclude_unset=True))
    return usual if wanted or (wanted is None and own) else None


class Supervised:
    """A controller at work on one batch. Its doses are arrays, finite and not negative."""

    def __init__(
        self,
        controller_class: type,
        therapy: Therapy,
        *,
        options: Mapping[str, Any] | None = None,
        safety: bool | SafetyLimits | None = None,
        label: str | None = None,
    ) -> None:
        self._label = label or f"controller {controller_class.__name__}"
        self._is_batched = bool(getattr(controller_class, "batched", False))
        count = 1 if self._is_batched else len(therapy.patient)
        self._instances = [construct(controller_class, options or {}) for _ in range(count)]
        self._limits = safety_limits(controller_class, safety)
        self.reset(therapy)

    def reset(self, therapy: Therapy) -> None:
        self._patients: Sequence[str] = therapy.patient
        self._safety = SafetyLayer(self._limits, therapy) if self._limits else None
        # A copy, so that a plug-in that edits its prescription edits nobody else's.
        own_therapy = Therapy.stack(therapy.split())
        therapies: Sequence[Therapy[Any]] = [own_therapy] if self._is_batched else therapy.split()
        for index, (instance, own) in enumerate(zip(self._instances, therapies, strict=True)):
            try:
                instance.reset(own)
            except InputError:
                raise
            except Exception as error:
                problem = f"raised {_describe(error)} in reset"
                raise self._failure(problem, None if self._is_batched else index) from error

    def step(self, observation: Observation) -> Dose:
        if self._is_batched:
            dose = self._ask(None, observation)
        else:
            dose = _join([self._ask(i, own) for i, own in enumerate(observation.split())])
        dose = Dose(
            basal_u_per_h=self._checked("basal_u_per_h", dose.basal_u_per_h, observation),
            bolus_u=self._checked("bolus_u", dose.bolus_u, observation),
            diagnostics=dose.diagnostics,
        )
        return self._safety.limit(observation, dose) if self._safety else dose

    def _ask(self, index: int | None, observation: Observation[Any]) -> Dose[Any]:
        try:
            dose = self._instances[index or 0].step(observation)
        except Exception as error:
            raise self._failure(f"raised {_describe(error)}", index, observation) from error
        if not isinstance(dose, Dose):
            problem = f"returned a {type(dose).__name__}, not a glucoloop.Dose,"
            raise self._failure(problem, index, observation)
        return dose

    def _checked(self, name: str, values: Any, observation: Observation) -> FloatArray:
        doses = np.empty(len(self._patients))
        try:
            doses[:] = values
        except (TypeError, ValueError) as error:
            problem = f"gave a {name} that is not one number per patient ({error})"
            raise self._failure(problem, None, observation) from error
        if (index := _first_impossible(doses)) >= 0:
            problem = f"gave the impossible dose {name} = {doses[index]:g}"
            raise self._failure(problem, index, observation)
        return doses

    def _failure(
        self, problem: str, index: int | None, observation: Observation[Any] | None = None
    ) -> PluginError:
        names = self._patients if index is None else [self._patients[index]]
        who = names[0] if len(names) == 1 else f"the batch {names[0]} to {names[-1]}"
        when = f" at {observation.time:%Y-%m-%d %H:%M}" if observation else ""
        return PluginError(f"{self._label} {problem} for {who}{when}")


def _join(doses: list[Dose[Any]]) -> Dose[Any]:
    names = dict.fromkeys(name for dose in doses for name in dose.diagnostics)
    rates: Any = [dose.basal_u_per_h for dose in doses]
    boluses: Any = [dose.bolus_u for dose in doses]
    return Dose(
        basal_u_per_h=rates,
        bolus_u=boluses,
        diagnostics={name: [dose.diagnostics.get(name) for dose in doses] for name in names},
    )


def _describe(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"


@compiled
def _first_impossible(doses: FloatArray) -> int:
    for index, dose in enumerate(doses):
        if not 0 <= dose < math.inf:
            return index
    return -1
