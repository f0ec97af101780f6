"""The simulator: a batch of patients that environments, trials and data sets all step."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from numbers import Integral
from typing import Any

import numpy as np

from glucoloop.data.signals import OBSERVED_SIGNALS, Observation, Therapy
from glucoloop.data.units import FloatArray
from glucoloop.errors import InputError
from glucoloop.scenarios.scenario import Scenario
from glucoloop.scenarios.week import STEPS_PER_WEEK
from glucoloop.sim import bodies, lows, rescue, step
from glucoloop.sim.patients import Patient
from glucoloop.sim.physiologies.seam import MAX_ABSORPTION_FIELDS
from glucoloop.sim.timeline import MAX_MEALS_PER_WEEK, PLAN, Timeline

START_TIME = datetime(2024, 1, 1)  # a Monday
MAX_DAYS = 3660
MAX_SEED = 2**63 - 1


def check_seed(seed: int) -> int:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= seed <= MAX_SEED:
        raise InputError(f"seed should be a whole number from 0 to 2**63 - 1 (got {seed!r})")
    return int(seed)


def check_physiology(scenario: Scenario, patients: Iterable[Patient]) -> None:
    if scenario.physiology.s2013_risk:
        for patient in patients:
            if not bodies.PHYSIOLOGIES[patient.model].has_risk_term:
                raise InputError(
                    f"physiology.s2013_risk is for UVA/Padova only, and {patient.name} has the "
                    f"model {patient.model!r}; drop the key, or choose other patients"
                )


class Cohort:
    """Slots for `size` patients, each of whom can start afresh at any step."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        self.scenario = scenario
        self.timelines: dict[int, Timeline] = {}
        self.blocks = bodies.allocate(size)
        self.people = np.zeros(size, step.PERSON)
        self.plans = np.zeros((size, STEPS_PER_WEEK), PLAN)
        self.absorption = np.zeros((size, MAX_MEALS_PER_WEEK, MAX_ABSORPTION_FIELDS))
        self.now = np.zeros(size, step.NOW)
        self._view_as_table()
        self._blank_person = _blank_person(scenario)
        self._blank_now = np.zeros((), step.NOW)
        self._blank_now["last_steps"] = np.nan

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._view_as_table()  # a copy of a view has memory of its own, which no step would write

    @classmethod
    def started(
        cls, scenario: Scenario, runs: Sequence[tuple[Patient, int]], seed: int
    ) -> "Cohort":
        """A cohort with a slot for each (patient, replicate)."""
        cohort = cls(scenario, len(runs))
        for index, (patient, replicate) in enumerate(runs):
            cohort.start(index, patient, seed, replicate)
        return cohort

    @property
    def patients(self) -> list[Patient]:
        return [self.timelines[index].patient for index in range(len(self.now))]

    @property
    def therapy(self) -> Therapy:
        """The prescriptions, with the scenario's errors."""
        return Therapy.stack([self.timelines[index].therapy for index in range(len(self.now))])

    def start(self, index: int, patient: Patient, seed: int, replicate: int) -> None:
        """Put `patient` in a slot, fasting on their basal rate, at midnight before a Monday."""
        check_physiology(self.scenario, [patient])
        timeline = self.timelines[index] = Timeline(patient, self.scenario, seed, replicate)
        at_rest = patient.steady_state, patient.body, patient.absorption
        bodies.place(self.blocks, index, patient.model, *at_rest)
        self.people[index] = self._blank_person
        person = self.people[index]
        person["sensor_min_mgdl"], person["sensor_max_mgdl"] = timeline.sensor.range_mgdl
        person["model"] = bodies.MODEL_NUMBERS[patient.model]
        rescue.set_up(person, self.scenario, timeline)
        if self.scenario.physiology.counter_regulation:
            person["most_defence_mg_per_kg_min"] = lows.most_defence_mg_per_kg_min(patient.name)
        if self.scenario.physiology.s2013_risk:
            person["risk_below_mgdl"] = patient.basal_glucose_mgdl
        self.now[index] = self._blank_now
        self._begin_week(index)

    def step(self, basal_u_per_h: FloatArray, bolus_u: FloatArray, is_last: bool = False) -> None:
        """Deliver these doses, finite and not negative, over the next 5 minutes.

        With `is_last`, no further week is laid out, and only the doses in `now` may be up to date.
        """
        state = self.blocks, self.people, self.plans, self.absorption, self.now
        if step.advance(*state, basal_u_per_h, bolus_u) and not is_last:
            for index in np.flatnonzero(self.people["row"] == STEPS_PER_WEEK).tolist():
                self._begin_week(index)

    def observe(self, time: datetime, slots: Any = slice(None)) -> Observation:
        # A copy, so that a plug-in can neither reach the truth nor change the present.
        return Observation._of(time, self.now_table[slots, : len(OBSERVED_SIGNALS)].T.copy())

    def _view_as_table(self) -> None:
        """The memory of `now`, by (patient, field) rather than by name."""
        self.now_table: FloatArray = self.now.view(np.float64).reshape(len(self.now), -1)

    def _begin_week(self, index: int) -> None:
        self.timelines[index].fill_next_week(self.plans[index], self.absorption[index])
        self.people["row"][index] = 0
        step.sense(self.blocks, self.people, self.plans, self.now, index)


def _blank_person(scenario: Scenario) -> np.ndarray:
    person = np.zeros((), step.PERSON)
    person["max_basal_u_per_h"] = scenario.pump.max_basal_u_per_h
    person["max_bolus_u"] = scenario.pump.max_bolus_u
    person["increment_u"] = scenario.pump.increment_u
    person["excludes_missed_boluses"] = scenario.missed_boluses.exclude_from_training
    return person
