"""The closed loop: a cohort and a dosing stack, taking turns."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from glucoloop.data.record import COLUMNS
from glucoloop.data.signals import Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.dosing.stack import DosingStack
from glucoloop.errors import PluginError
from glucoloop.scenarios.scenario import Scenario
from glucoloop.sim.cohort import START_TIME, Cohort
from glucoloop.sim.patients import Patient, select_patients
from glucoloop.sim.recorder import to_record

Run = tuple[Patient, int]  # who, and which replicate
Item = TypeVar("Item")

_MOST_PATIENT_DAYS = 1800  # in one record, which bounds a worker's memory
_RESERVED_COLUMNS = {*COLUMNS, "arm", "replicate"}


def batches(
    items: Sequence[Item], days: int, most: int = _MOST_PATIENT_DAYS
) -> list[Sequence[Item]]:
    """Of no more than `most`, and few enough that `days` of each fit into one record."""
    size = max(min(most, _MOST_PATIENT_DAYS // days), 1)
    return [items[start : start + size] for start in range(0, len(items), size)]


def simulate(
    controller: Any, scenario: Scenario, patients: Any, *, days: int, seed: int, **options: Any
) -> pd.DataFrame:
    """The record of `patients`, named as in a trial, under a controller that has no run-in."""
    chosen = select_patients(patients)
    cohort = Cohort.started(scenario, [(patient, 0) for patient in chosen], seed)
    therapy = Therapy.stack([patient.therapy for patient in chosen])
    return close_loop(cohort, DosingStack(controller, therapy, options=options), days)


def close_loop(cohort: Cohort, stack: DosingStack, days: int) -> pd.DataFrame:
    """The record of the cohort's runs, one after the other, with the stack's diagnostics."""
    diagnostics = _Diagnostics(days * STEPS_PER_DAY, len(cohort.now))
    history = loop_history(cohort, stack, days, diagnostics.keep)
    names = [patient.name for patient in cohort.patients]
    return to_record(history, names, START_TIME, cohort.scenario).assign(**diagnostics.columns())


def loop_history(
    cohort: Cohort,
    stack: DosingStack,
    days: int,
    keep: Callable[[int, Mapping[str, Any]], None] | None = None,
) -> FloatArray:
    """What `to_record` takes, in less memory than the record. `keep` gets the diagnostics."""
    steps = days * STEPS_PER_DAY
    history = np.empty((steps + 1, *cohort.now_table.shape))
    time, interval = START_TIME, timedelta(minutes=STEP_MIN)
    for step in range(steps):
        history[step] = cohort.now_table
        observation = cohort.observe(time)
        dose: Any = stack.decide(observation)
        cohort.step(dose.basal_u_per_h, dose.bolus_u)
        if keep:
            keep(step, dose.diagnostics)
        time += interval
    history[steps] = cohort.now_table
    return history


class _Diagnostics:
    """Whatever the controller reports, as columns of numbers or of text."""

    def __init__(self, steps: int, runs: int) -> None:
        self._shape = (steps, runs)
        self._values: dict[str, np.ndarray] = {}

    def keep(self, step: int, diagnostics: Mapping[str, Any]) -> None:
        for name, values in diagnostics.items():
            if name not in self._values:
                self._values[name] = self._allocate(name, values)
            try:
                self._values[name][step] = values
            except (TypeError, ValueError) as error:
                problem = f"the diagnostic {name!r} is not one number or text per patient: {error}"
                raise PluginError(problem) from error

    def columns(self) -> dict[str, Any]:
        return {name: _typed(values.T.ravel()) for name, values in self._values.items()}

    def _allocate(self, name: str, values: Any) -> np.ndarray:
        if not isinstance(name, str) or name in _RESERVED_COLUMNS or name.startswith("true_"):
            raise PluginError(f"a diagnostic may not be called {name!r}; choose another name")
        is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
        return np.full(self._shape, np.nan if is_numeric else None)


def _typed(values: np.ndarray) -> Any:
    if values.dtype != object:
        return values
    kinds = set(map(type, values)) - {type(None)}
    if kinds and all(issubclass(kind, Real | np.bool_) for kind in kinds):
        return values.astype(np.float64)
    return pd.array(values, dtype="str")
