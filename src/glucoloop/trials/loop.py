"""The closed loop: a cohort and a dosing stack, taking turns."""

from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from glucoloop.data.record import COLUMNS
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray, IntArray
from glucoloop.dosing.stack import DosingStack
from glucoloop.errors import PluginError
from glucoloop.runtime.compiled import compiled
from glucoloop.scenarios.scenario import Scenario
from glucoloop.sim.cohort import START_TIME, Cohort
from glucoloop.sim.patients import Patient, select_patients
from glucoloop.sim.recorder import to_record
from glucoloop.sim.step import NOW_FIELDS

Run = tuple[Patient, int]  # who, and which replicate
Item = TypeVar("Item")

MOST_PATIENT_DAYS = 1800  # in one record, which bounds a worker's memory
_KEPT_AHEAD_STEPS = [minutes // STEP_MIN for minutes in (15, 30, 45, 60, 90, 120, 180, 240)]
_RESERVED_COLUMNS = {*COLUMNS, "arm", "replicate"}


def batches(
    items: Sequence[Item], days: int, most: int = MOST_PATIENT_DAYS
) -> list[Sequence[Item]]:
    """Of no more than `most`, and few enough that `days` of each fit into one record."""
    size = max(min(most, MOST_PATIENT_DAYS // days), 1)
    return [items[start : start + size] for start in range(0, len(items), size)]


def simulate(
    controller: Any, scenario: Scenario, patients: Any, *, days: int, seed: int, **options: Any
) -> pd.DataFrame:
    """The record of `patients`, named as in a trial, under a controller that has no run-in."""
    chosen = select_patients(patients)
    cohort = Cohort.started(scenario, [(patient, 0) for patient in chosen], seed)
    return close_loop(cohort, DosingStack(controller, cohort.therapy, options=options), days)


def close_loop(cohort: Cohort, stack: DosingStack, days: int) -> pd.DataFrame:
    """The record of the cohort's runs, one after the other, with the stack's diagnostics."""
    diagnostics = Diagnostics(days, len(cohort.now))
    return record_of(cohort, loop_history(cohort, stack, days, diagnostics), diagnostics)


def record_of(cohort: Cohort, history: FloatArray, diagnostics: "Diagnostics") -> pd.DataFrame:
    names = [patient.name for patient in cohort.patients]
    columns = diagnostics.columns()
    record = to_record(history, names, START_TIME, cohort.scenario)
    return (
        pd.concat([record, pd.DataFrame(columns, copy=False)], axis="columns")
        if columns
        else record
    )


def loop_history(
    cohort: Cohort,
    stack: DosingStack,
    days: int,
    diagnostics: "Diagnostics | None" = None,
    fields: Sequence[str] = NOW_FIELDS,
) -> FloatArray:
    """The cohort's `fields` before each step and after the last, as [step, run, field]."""
    steps, places = days * STEPS_PER_DAY, np.array([NOW_FIELDS.index(each) for each in fields])
    history = np.empty((len(fields), len(cohort.now), steps + 1))  # in the order that it is read
    time, interval = START_TIME, timedelta(minutes=STEP_MIN)
    for step in range(steps):
        _copy_columns(cohort.now_table, places, history, step)
        observation = cohort.observe(time)
        dose: Any = stack.decide(observation)
        cohort.step(dose.basal_u_per_h, dose.bolus_u, step + 1 == steps)
        if diagnostics and dose.diagnostics:
            diagnostics.keep(step, dose.diagnostics)
        if diagnostics and stack.last_forecast:
            diagnostics.keep_forecast(step, stack.last_forecast.forecast_mgdl)
        time += interval
    _copy_columns(cohort.now_table, places, history, steps)
    return history.T


@compiled
def _copy_columns(table: FloatArray, places: IntArray, history: FloatArray, step: int) -> None:
    for column, place in enumerate(places):
        for run in range(len(table)):
            history[column, run, step] = table[run, place]


class Diagnostics:
    """Whatever the controller reports, or only the names `wanted`, as [step, run]."""

    def __init__(self, days: int, runs: int, wanted: Container[str] | None = None) -> None:
        self.shape, self._wanted = (days * STEPS_PER_DAY, runs), wanted
        self.values: dict[str, np.ndarray] = {}
        self._ignored: set[str] = set()
        self._ahead_steps, self._forecasts_mgdl = np.empty(0, np.int64), np.empty((*self.shape, 0))

    def keep_forecast(self, step: int, forecast_mgdl: FloatArray) -> None:
        """A few of its points, and its last: all would be most of the traces."""
        if self._wanted is not None:
            return
        if not len(self._ahead_steps):
            last = forecast_mgdl.shape[1]
            self._ahead_steps = np.unique(np.minimum([*_KEPT_AHEAD_STEPS, last], last))
            self._forecasts_mgdl = np.full((*self.shape, len(self._ahead_steps)), np.nan)
        self._forecasts_mgdl[step] = forecast_mgdl[:, self._ahead_steps - 1]

    def columns(self) -> dict[str, Any]:
        """One run after the other. A controller's own diagnostic has the first claim to a name."""
        columns = {name: _typed(values.T.ravel()) for name, values in self.values.items()}
        for steps, mgdl in zip(self._ahead_steps, self._forecasts_mgdl.T, strict=True):
            columns.setdefault(f"forecast_{steps * STEP_MIN}_mgdl", mgdl.ravel().round(1))
        return columns

    def keep(self, step: int, diagnostics: Mapping[str, Any]) -> None:
        for name, values in diagnostics.items():
            if name in self._ignored:
                continue
            if name not in self.values:
                if not isinstance(name, str) or name in _RESERVED_COLUMNS or name[:5] == "true_":
                    raise PluginError(
                        f"a diagnostic may not be called {name!r}; choose another name"
                    )
                if self._wanted is not None and name not in self._wanted:
                    self._ignored.add(name)
                    continue
                is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
                self.values[name] = (
                    np.full(self.shape, np.nan) if is_numeric else np.empty(self.shape, object)
                )
            try:
                self.values[name][step] = values
            except (TypeError, ValueError) as error:
                problem = f"the diagnostic {name!r} is not one number or text per patient: {error}"
                raise PluginError(problem) from error


def _typed(values: np.ndarray) -> Any:
    if values.dtype != object:
        return values
    with suppress(pa.ArrowException):  # most are text, and Arrow finds that out fastest
        return pd.array(pa.array(values, pa.large_string()), dtype="str")
    kinds = set(map(type, values)) - {type(None)}
    if all(issubclass(kind, Real | np.bool_) for kind in kinds):
        return values.astype(np.float64)
    return pd.array(values, dtype="str")
