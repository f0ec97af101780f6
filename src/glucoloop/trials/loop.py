"""The closed loop: a controller and a cohort, taking turns."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.controllers.supervised import Supervised
from glucoloop.data.record import COLUMNS
from glucoloop.data.signals import Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.errors import PluginError
from glucoloop.scenarios.scenario import Scenario
from glucoloop.sim.cohort import START_TIME, Cohort
from glucoloop.sim.patients import Patient
from glucoloop.sim.recorder import to_record

Run = tuple[Patient, int]  # who, and which replicate

_RESERVED_COLUMNS = {*COLUMNS, "arm", "replicate"}


def prescription(runs: Sequence[Run]) -> Therapy:
    return Therapy.stack([patient.therapy for patient, _ in runs])


def close_loop(
    controller: Supervised, scenario: Scenario, runs: Sequence[Run], *, days: int, seed: int
) -> pd.DataFrame:
    """The record of `runs`, one after the other, with the controller's diagnostics."""
    diagnostics = _Diagnostics(days * STEPS_PER_DAY, len(runs))
    history = loop_history(controller, scenario, runs, days=days, seed=seed, keep=diagnostics.keep)
    record = to_record(history, [patient.name for patient, _ in runs], START_TIME, scenario)
    return record.assign(**diagnostics.columns())


def loop_history(
    controller: Supervised,
    scenario: Scenario,
    runs: Sequence[Run],
    *,
    days: int,
    seed: int,
    keep: Callable[[int, Mapping[str, Any]], None] | None = None,
) -> FloatArray:
    """What `to_record` takes, in less memory than the record. `keep` gets the diagnostics."""
    cohort = Cohort.started(scenario, runs, seed)
    steps = days * STEPS_PER_DAY
    history = np.empty((steps + 1, *cohort.now_table.shape))
    time, interval = START_TIME, timedelta(minutes=STEP_MIN)
    for step in range(steps):
        history[step] = cohort.now_table
        dose: Any = controller.step(cohort.observe(time))
        if keep:
            keep(step, dose.diagnostics)
        cohort.step(dose.basal_u_per_h, dose.bolus_u)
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
