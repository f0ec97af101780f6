"""The closed-loop weeks before a trial, on which an arm's detectors are trained."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.controllers.adaptive.personal import PersonalModels
from glucoloop.controllers.supervised import Supervised
from glucoloop.data.record import COLUMNS, TRUE_COLUMNS
from glucoloop.data.signals import Therapy
from glucoloop.detectors.training import DETECTORS, fit_detector
from glucoloop.errors import InputError
from glucoloop.learning.models import restored, state_of
from glucoloop.scenarios.scenario import Scenario
from glucoloop.sim.patients import Patient
from glucoloop.trials.cache import CacheUse, ModelCache
from glucoloop.trials.loop import close_loop
from glucoloop.trials.run_in import MOST_PATIENT_DAYS

_Person = tuple[Patient, Therapy[float], PersonalModels]


@dataclass(frozen=True)
class WantedDetector:
    detector: type | None  # to fit on the run-in
    options: Mapping[str, Any] = field(default_factory=dict)
    trained: Mapping[str, Any] = field(default_factory=dict)  # or else fitted ones, by patient


@dataclass(frozen=True)
class DetectorRunIn:
    """How an arm comes by its detectors: the trial's scenario under the MPC without them."""

    wanted: Sequence[WantedDetector]
    scenario: Scenario
    days: int
    seed: int

    def for_patients(self, patients: Sequence[Patient]) -> "DetectorRunIn":
        names = [each.name for each in patients]
        wanted = [
            replace(each, trained={name: each.trained[name] for name in names if each.trained})
            for each in self.wanted
        ]
        return replace(self, wanted=wanted)

    def added_to(
        self,
        models: Mapping[str, PersonalModels],
        patients: Sequence[Patient],
        therapies: Sequence[Therapy[float]],
        use: CacheUse,
    ) -> dict[str, PersonalModels]:
        """From the cache where it has them, and otherwise from a run-in."""
        people = [(p, t, models[p.name]) for p, t in zip(patients, therapies, strict=True)]
        settings = ("detector", self.scenario.model_dump(), self.days, self.seed)
        wanted = [
            (each, ModelCache(use, [each.detector or object], each.options, settings))
            for each in self.wanted
        ]
        found = {who[0].name: [_ready(*each, who) for each in wanted] for who in people}
        missing = [who for who in people if any(each is None for each in found[who[0].name])]
        size = max(MOST_PATIENT_DAYS // self.days, 1)
        for start in range(0, len(missing), size):
            batch = missing[start : start + size]
            records = self._simulate(batch).groupby("patient", sort=False)
            for who, (_, record) in zip(batch, records, strict=True):
                found[who[0].name] = [
                    cache.fitted(_key(who), partial(self._learn, each, record), state_of)
                    if ready is None
                    else ready
                    for (each, cache), ready in zip(wanted, found[who[0].name], strict=True)
                ]
        return {name: replace(models[name], detectors=tuple(each)) for name, each in found.items()}

    def _simulate(self, batch: Sequence[_Person]) -> pd.DataFrame:
        personal = {who.name: PersonalModels(models.response) for who, _, models in batch}
        therapy = Therapy.stack([therapy for _, therapy, _ in batch])
        controller = Supervised(AdaptiveMPC, therapy, options={"_personal": personal})
        # Its own stream, so that no seed can show a detector the days that it will be tried on.
        scenario = self.scenario.updated(stream="detector-run-in")
        runs = [(patient, 0) for patient, _, _ in batch]
        record = close_loop(controller, scenario, runs, days=self.days, seed=self.seed)
        return record[[name for name in record if name in COLUMNS | TRUE_COLUMNS]]

    def _learn(self, wanted: WantedDetector, record: pd.DataFrame) -> Any:
        assert wanted.detector
        try:
            with threadpool_limits(1):  # as on a worker, so that the last bits agree
                return fit_detector(wanted.detector, record, options=wanted.options)
        except InputError as error:
            name = DETECTORS.name_of(wanted.detector)
            raise InputError(
                f"detector {name}, in {self.days} days of this scenario: {error}"
            ) from error


def _ready(wanted: WantedDetector, cache: ModelCache, who: _Person) -> Any:
    if not wanted.detector:
        return wanted.trained[who[0].name]
    state = cache.state(_key(who))
    return None if state is None else restored(wanted.detector, wanted.options, state)


def _key(who: _Person) -> Any:
    return who[0], who[1], who[2].response
