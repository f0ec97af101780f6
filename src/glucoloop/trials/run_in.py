"""The weeks before a trial, on which each patient's models are fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, NamedTuple, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator
from threadpoolctl import threadpool_limits

from glucoloop.data.record import COLUMNS, TRUE_COLUMNS
from glucoloop.data.signals import Therapy
from glucoloop.detectors import fit_detector
from glucoloop.dosing.personal import ModelSource, PersonalModels
from glucoloop.dosing.stack import DETECTOR_TRAINING_CONTROLLER, DosingStack
from glucoloop.errors import InputError
from glucoloop.learning.models import restored, state_of
from glucoloop.scenarios.events import refuse_after_the_end
from glucoloop.scenarios.presets import as_scenario
from glucoloop.scenarios.scenario import Scenario
from glucoloop.settings import Settings
from glucoloop.sim.cohort import MAX_SEED, Cohort
from glucoloop.sim.patients import Patient
from glucoloop.trials.cache import CacheUse, ModelCache
from glucoloop.trials.loop import batches, close_loop
from glucoloop.trials.run_in_doses import VariedDoses, titrated_basal_u_per_h

Records = Mapping[str, pd.DataFrame]  # by patient


class RunIn(Settings):
    """The simulated days before a trial, on which an arm's models are fitted.

    Attributes:
        days: Its length.
        scenario: By default the trial's, with every meal announced and without faults, breaks of
            routine or scripted events.
        seed: Decides its random draws.
    """

    days: int = Field(default=120, ge=7, le=730)
    scenario: Annotated[Scenario | None, BeforeValidator(lambda s: s and as_scenario(s))] = None
    seed: int = Field(default=1000, ge=0, le=MAX_SEED)

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        refuse_after_the_end(self.scenario.events if self.scenario else [], self.days)
        return self


class Person(NamedTuple):
    patient: Patient
    therapy: Therapy[float]  # as the arm prescribes it


@dataclass(frozen=True)
class PlannedRunIn:
    """How an arm comes by its patients' models. Both run-ins name their scenario."""

    usual: RunIn  # in an open loop: for the response, the predictor and `learn`
    predictor: ModelSource | None  # an empty one for the oracle, which needs normality alone
    closed: RunIn  # in a closed loop: for the detectors
    detectors: Sequence[ModelSource]
    cache: CacheUse

    def sources(self) -> list[ModelSource]:
        return [each for each in (self.predictor, *self.detectors) if each]

    def for_patients(self, patients: Sequence[Patient]) -> Self:
        """Without the trained models of others, which a worker has no use for."""

        def own(source: ModelSource) -> ModelSource:
            trained = {p.name: source.trained[p.name] for p in patients if source.trained}
            return replace(source, trained=trained, spans={})

        predictor = self.predictor and own(self.predictor)
        return replace(self, predictor=predictor, detectors=list(map(own, self.detectors)))

    def records(self, people: Sequence[Person]) -> Records:
        assert self.usual.scenario
        patients, therapies = zip(*people, strict=True)
        rates_u_per_h = titrated_basal_u_per_h(
            patients, Therapy.stack(therapies), self.usual.scenario, self.usual.seed
        )
        titrated = [
            Person(patient, replace(therapy, basal_u_per_h=rate))
            for (patient, therapy), rate in zip(people, rates_u_per_h, strict=True)
        ]
        return _simulate(self.usual, "run-in", VariedDoses, COLUMNS, titrated)

    def models(
        self, people: Sequence[Person], records: Records | None = None
    ) -> dict[str, PersonalModels]:
        """By patient: from the cache where it has them, and otherwise from the run-ins."""
        source = self.predictor
        personal = _Fit(
            ModelCache(self.cache, source, ("personal", self.usual.model_dump())),
            partial(PersonalModels.fit, source),
            PersonalModels.state,
            partial(PersonalModels.from_state, source),
        )
        simulate = (lambda _: records) if records else self.records
        (models,) = _fitted([personal], people, self.usual, simulate)
        if source and source.trained:
            models = {who: replace(m, predictor=source.trained[who]) for who, m in models.items()}
        people = [Person(p, replace(t, response=models[p.name].response)) for p, t in people]
        fits = [self._detector_fit(each) for each in self.detectors if each.model_class]
        loop = self.closed, "detector-run-in", DETECTOR_TRAINING_CONTROLLER, COLUMNS | TRUE_COLUMNS
        fitted = iter(_fitted(fits, people, self.closed, partial(_simulate, *loop)))
        detectors = [next(fitted) if e.model_class else e.trained for e in self.detectors]
        return {
            who: replace(own, detectors=tuple(each[who] for each in detectors))
            for who, own in models.items()
        }

    def _detector_fit(self, source: ModelSource) -> "_Fit":
        detector: Any = source.model_class
        return _Fit(
            ModelCache(self.cache, source, ("detector", self.closed.model_dump())),
            lambda record, _: fit_detector(detector, record, options=source.options),
            state_of,
            partial(restored, detector, source.options),
        )


class _Fit(NamedTuple):
    cache: ModelCache
    fit: Callable[[pd.DataFrame, Therapy[float]], Any]
    state_of: Callable[[Any], Any]
    restored: Callable[[Any], Any]


def _fitted(
    fits: Sequence[_Fit],
    people: Sequence[Person],
    run_in: RunIn,
    simulate: Callable[[Sequence[Person]], Records],
) -> list[dict[str, Any]]:
    """For each of `fits`, the models by patient. Only those who lack one live through `run_in`."""
    found = [
        {p.patient.name: each.restored(s) for p in people if (s := each.cache.state(p)) is not None}
        for each in fits
    ]
    lacking = [who for who in people if any(who.patient.name not in each for each in found)]
    for batch in batches(lacking, run_in.days):
        records = simulate(batch)
        for each, models in zip(fits, found, strict=True):
            for who in (who for who in batch if who.patient.name not in models):
                fit = partial(each.fit, records[who.patient.name], who.therapy)
                try:
                    with threadpool_limits(1):  # as on a worker, so that the last bits agree
                        models[who.patient.name] = each.cache.fitted(who, fit, each.state_of)
                except InputError as error:
                    raise InputError(f"in a run-in of {run_in.days} days: {error}") from error
    return found


def _simulate(
    run_in: RunIn, stream: str, controller: type, kept: Any, people: Sequence[Person]
) -> Records:
    """On a stream of its own, so that no seed can show a model the days that it is tried on."""
    assert run_in.scenario
    scenario = run_in.scenario.updated(stream=stream)
    cohort = Cohort.started(scenario, [(each.patient, 0) for each in people], run_in.seed)
    stack = DosingStack(controller, Therapy.stack([each.therapy for each in people]))
    record = close_loop(cohort, stack, run_in.days)
    by_patient = record[[name for name in record if name in kept]].groupby("patient", sort=False)
    return {str(name): rows for name, rows in by_patient}
