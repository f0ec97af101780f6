"""Run any controller on a batch, be it a class, an instance or a function, and check its doses."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.controllers.protocol import Controller
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import FloatArray
from glucoloop.dosing.simglucose_adapter import SimglucoseAdapter, is_for_simglucose
from glucoloop.errors import InputError, PluginError, describe, who_and_when
from glucoloop.runtime.compiled import compiled
from glucoloop.runtime.registry import check_options, construct

_DOSES = ("basal_u_per_h", "bolus_u")


def new_controller(controller: Any, options: Mapping[str, Any]) -> Controller:
    """One of its own, or an error that names the method or the option at fault."""
    if isinstance(controller, type):
        methods = ["policy"] if is_for_simglucose(controller) else ["reset", "step"]
        made = construct(controller, options, "controller", methods)
    elif callable(controller) and not {"step", "policy"} & set(dir(controller)):
        return _Function(controller, options)
    elif options:
        raise InputError("an instance takes no options; give them to its constructor")
    elif not (is_for_simglucose(controller) or {"reset", "step"} <= set(dir(controller))):
        raise InputError(f"a {type(controller).__name__} is no controller: it needs reset and step")
    else:
        try:
            made = copy.deepcopy(controller)
        except Exception as error:
            raise InputError(
                f"each patient needs a copy of the instance ({describe(error)}); pass its class"
            ) from error
    return SimglucoseAdapter(made) if is_for_simglucose(made) else made


class _Function:
    """A function of the observation, and of the therapy if it has a second parameter."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        parameters = list(inspect.signature(function).parameters.values())
        self._takes_therapy = any(
            each.kind <= each.POSITIONAL_OR_KEYWORD
            and (
                each.name == "therapy" or (each.default is each.empty and each.name not in options)
            )
            for each in parameters[1:2]
        )
        check_options(function, options, positional=1 + self._takes_therapy)
        self._function, self._options = function, options

    def reset(self, therapy: Therapy[Any]) -> None:
        self._therapy = [therapy] * self._takes_therapy
        self._own = copy.deepcopy(self._function)  # a callable object may have a memory

    def step(self, observation: Observation[Any]) -> Any:
        return self._own(observation, *self._therapy, **self._options)


class CheckedController:
    """A controller at work on one batch. Its doses are arrays, finite and not negative."""

    def __init__(
        self, controller: Any, options: Mapping[str, Any], therapy: Therapy, label: str
    ) -> None:
        self._label, self._therapy = label, therapy
        self._is_batched = bool(getattr(controller, "batched", False))
        self._places = [None] if self._is_batched else list(range(len(therapy.patient)))
        self._instances = [new_controller(controller, options) for _ in self._places]

    def learn(self, records: Mapping[str, pd.DataFrame]) -> None:
        """`records` are by patient. Each instance gets a copy, which it is free to edit."""
        for index, therapy in zip(self._places, self._own_therapies(), strict=True):
            names = dict.fromkeys(therapy.patient) if self._is_batched else [therapy.patient]
            record = pd.concat([records[name] for name in names], ignore_index=True)
            self._call(index, "learn", record, therapy)

    def reset(self) -> None:
        for index, therapy in zip(self._places, self._own_therapies(), strict=True):
            self._call(index, "reset", therapy)

    def step(self, observation: Observation) -> Dose:
        if self._is_batched:
            dose = self._ask(None, observation)
        else:
            dose = _join([self._ask(i, own) for i, own in enumerate(observation.split())])
        doses = np.empty((len(_DOSES), len(self._therapy.patient)))
        try:
            for row, name in enumerate(_DOSES):
                doses[row] = getattr(dose, name)
        except (TypeError, ValueError) as error:
            problem = f"gave a {name} that is not one number per patient ({error})"
            raise self._failure(problem, None, observation) from error
        if (place := _first_impossible(doses)) >= 0:
            row, index = divmod(place, doses.shape[1])
            problem = f"gave the impossible dose {_DOSES[row]} = {doses[row, index]:g}"
            raise self._failure(problem, index, observation)
        return Dose(basal_u_per_h=doses[0], bolus_u=doses[1], diagnostics=dose.diagnostics)

    def _own_therapies(self) -> list[Any]:
        """Copies, so that a plug-in that edits its prescription edits nobody else's."""
        return [Therapy.stack(self._therapy.split())] if self._is_batched else self._therapy.split()

    def _call(self, index: int | None, method: str, *arguments: Any) -> None:
        try:
            getattr(self._instances[index or 0], method)(*arguments)
        except InputError:
            raise
        except Exception as error:
            raise self._failure(f"raised {describe(error)} in {method}", index) from error

    def _ask(self, index: int | None, observation: Observation[Any]) -> Dose[Any]:
        try:
            dose = self._instances[index or 0].step(observation)
        except Exception as error:
            raise self._failure(f"raised {describe(error)}", index, observation) from error
        if not isinstance(dose, Dose):
            problem = f"returned a {type(dose).__name__}, not a glucoloop.Dose,"
            raise self._failure(problem, index, observation)
        return dose

    def _failure(
        self, problem: str, index: int | None, observation: Observation[Any] | None = None
    ) -> PluginError:
        where = who_and_when(
            self._therapy.patient, index, observation.time if observation else None
        )
        return PluginError(f"{self._label} {problem} {where}")


def _join(doses: list[Dose[Any]]) -> Dose[Any]:
    names = dict.fromkeys(name for dose in doses for name in dose.diagnostics)
    rates: Any = [dose.basal_u_per_h for dose in doses]
    boluses: Any = [dose.bolus_u for dose in doses]
    return Dose(
        basal_u_per_h=rates,
        bolus_u=boluses,
        diagnostics={name: [dose.diagnostics.get(name) for dose in doses] for name in names},
    )


@compiled
def _first_impossible(doses: FloatArray) -> int:
    for index, dose in enumerate(doses.flat):
        if not 0 <= dose < math.inf:
            return index
    return -1
