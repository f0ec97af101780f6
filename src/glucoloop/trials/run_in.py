"""The open-loop weeks before a trial, from which the adaptive MPC learns each patient."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field
from threadpoolctl import threadpool_limits

from glucoloop.controllers.adaptive.personal import PersonalModels
from glucoloop.controllers.supervised import Supervised
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.errors import InputError
from glucoloop.scenarios.presets import PRESETS, as_scenario
from glucoloop.scenarios.scenario import Scenario
from glucoloop.scenarios.streams import trait_generator
from glucoloop.settings import Settings
from glucoloop.sim.cohort import MAX_SEED
from glucoloop.sim.patients import Patient
from glucoloop.trials.cache import CacheUse, ModelCache
from glucoloop.trials.loop import close_loop

_BOLUS_SPREAD = 0.2
MOST_PATIENT_DAYS = 1800  # simulated at once


class RunIn(Settings):
    days: int = Field(default=120, ge=7, le=730)
    scenario: Annotated[Scenario, BeforeValidator(as_scenario)] = PRESETS["montaser-train"]
    seed: int = Field(default=1000, ge=0, le=MAX_SEED)


@dataclass(frozen=True)
class Learning:
    """How an arm comes by its personal models."""

    run_in: RunIn
    predictor: type | None  # to fit on the run-in
    options: Mapping[str, Any]
    trained: Mapping[str, Any]  # or else fitted ones, by patient

    def models(
        self, patients: Sequence[Patient], therapies: Sequence[Therapy[float]], use: CacheUse
    ) -> dict[str, PersonalModels]:
        """From the cache where it has them, and otherwise from a run-in."""
        plugins = [self.predictor] if self.predictor else []
        cache = ModelCache(use, plugins, self.options, ("response", self.run_in.model_dump()))
        models, missing = {}, []
        for who in zip(patients, therapies, strict=True):
            if state := not self.trained and cache.state(who):
                models[who[0].name] = PersonalModels.from_state(state, self.predictor, self.options)
            else:
                missing.append(who)
        size = max(MOST_PATIENT_DAYS // self.run_in.days, 1)
        for start in range(0, len(missing), size):
            batch = missing[start : start + size]
            records = _simulate(self.run_in, batch).groupby("patient", sort=False)
            for who, (_, record) in zip(batch, records, strict=True):
                fit = partial(self._learn, *who, record)
                models[who[0].name] = (
                    fit() if self.trained else cache.fitted(who, fit, PersonalModels.state)
                )
        return models

    def _learn(
        self, patient: Patient, therapy: Therapy[float], record: pd.DataFrame
    ) -> PersonalModels:
        predictor = self.trained.get(patient.name, self.predictor)
        try:
            with threadpool_limits(1):  # as on a worker, so that the last bits agree
                return PersonalModels.fit(record, therapy, predictor, self.options)
        except InputError as error:
            raise InputError(f"in the run-in of {self.run_in.days} days: {error}") from error


def _simulate(run_in: RunIn, batch: Sequence[tuple[Patient, Therapy[float]]]) -> pd.DataFrame:
    therapy = Supervised(_VariedBoluses, Therapy.stack([therapy for _, therapy in batch]))
    # Its own stream, so that no seed can show a model the days that it will be tried on.
    scenario = run_in.scenario.updated(stream="run-in")
    runs = [(patient, 0) for patient, _ in batch]
    return close_loop(therapy, scenario, runs, days=run_in.days, seed=run_in.seed)


class _VariedBoluses:
    """Usual therapy, with each bolus larger or smaller by chance, to show insulin's effect."""

    batched = True

    def reset(self, therapy: Therapy) -> None:
        self._therapy = therapy
        self._coins = [trait_generator(name, "run-in boluses") for name in therapy.patient]

    def step(self, observation: Observation) -> Dose:
        bolus_u = observation.carbs_g / self._therapy.carb_ratio_g_per_u
        for index in np.flatnonzero(bolus_u):
            bolus_u[index] *= 1 + self._coins[index].choice([-_BOLUS_SPREAD, _BOLUS_SPREAD])
        return Dose(basal_u_per_h=self._therapy.basal_u_per_h, bolus_u=bolus_u)
