"""Check the keys of an arm that concern its predictor, its detectors and its run-in."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from glucoloop.controllers.basal_bolus import BasalBolus
from glucoloop.detectors.activity import Activity
from glucoloop.detectors.training import DETECTORS
from glucoloop.dosing.personal import ModelSource
from glucoloop.dosing.stack import DosingStack
from glucoloop.errors import unknown_name
from glucoloop.learning.history import history
from glucoloop.learning.kinds import ModelKind
from glucoloop.learning.span import Recording
from glucoloop.learning.trained import load_models
from glucoloop.predictors.training import PREDICTORS
from glucoloop.scenarios.presets import usual_life
from glucoloop.scenarios.scenario import Scenario
from glucoloop.settings import SettingError, errors_at
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.patients import Patient
from glucoloop.trials.cache import CacheUse
from glucoloop.trials.loop import close_loop
from glucoloop.trials.run_in import PlannedRunIn, RunIn
from glucoloop.trials.trial import ORACLE, Arm, Trial

_DETECTOR_DAYS = 120
_DAYS_COMPARED = 14

logger = logging.getLogger(__name__)


def with_loop_options(arm: Arm) -> Arm:
    """`arm`, with the `loop_options` of its predictor's class under its own options."""
    declared = getattr(arm.predictor, "loop_options", {})
    if not isinstance(declared, Mapping):
        problem = f"the loop_options of {arm.predictor.__name__} should be a dict of its options"
        raise SettingError(problem, ["predictor"])
    return arm.updated(predictor_options={**declared, **arm.predictor_options}) if declared else arm


def plan_run_in(
    arm: Arm, patients: Sequence[Patient], scenario: Scenario, cache: CacheUse
) -> PlannedRunIn:
    """`arm` has had its plug-ins found."""
    if arm.predictor_options and not (isinstance(arm.predictor, type) or arm.predictor == ORACLE):
        problem = "these need a predictor that is trained on the run-in"
        raise SettingError(problem, ["predictor_options"])
    names = [_name(DETECTORS, each) for each in arm.detectors]
    for name in arm.detector_options:
        # A sweep may take a detector away, and leave its options.
        if name not in names and name not in DETECTORS.names():
            raise SettingError(unknown_name("detector", name, names), ["detector_options"])

    def source(
        registry: ModelKind, key: str, model: Any, options: Mapping[str, Any]
    ) -> ModelSource:
        with errors_at(f"{registry.kind}_options" if options else key):
            if isinstance(model, Path):
                trained = load_models([registry], model, trust=arm.trust, folders=[model.parent])
                models = {each.name: trained.model_for(each.name) for each in patients}
                return ModelSource(trained=models, spans=trained.spans)
            if not registry.includes(model, options) and registry is DETECTORS:
                raise SettingError(f"{model.__name__} is a predictor, and no detector")
        return ModelSource(model, options)

    predictor = ModelSource() if arm.predictor == ORACLE else None
    if isinstance(arm.predictor, type | Path):
        predictor = source(PREDICTORS, "predictor", arm.predictor, arm.predictor_options)
    detectors = []
    for name, each in zip(names, arm.detectors, strict=True):
        options = _suited(each, arm.detector_options.get(name, {}), scenario)
        detectors.append(source(DETECTORS, "detectors", each, options))
    usual = arm.run_in or RunIn()
    usual = usual if usual.scenario else usual.updated(scenario=usual_life(scenario))
    unscripted = scenario.updated(events=[])
    closed = RunIn(days=arm.detector_days or _DETECTOR_DAYS, scenario=unscripted, seed=usual.seed)
    return PlannedRunIn(usual, predictor, closed, detectors, cache)


def warn_of_seen_days(
    name: str, run_in: PlannedRunIn, trial: Trial, scenario: Scenario, patient: Patient
) -> None:
    """If `patient`'s trained models have lived through the trial's days, which flatters them."""
    if spans := [each.spans[patient.name] for each in run_in.sources() if each.spans]:
        cohort = Cohort.started(scenario, [(patient, 0)], trial.seed)
        stack = DosingStack(BasalBolus, cohort.therapy)
        record = close_loop(cohort, stack, min(trial.days, _DAYS_COMPARED))
        recording = Recording.of(history(record), record)
        if any(span.has_draws_of(recording) for span in spans):
            logger.warning(
                "arm %r has a model that was trained on this trial's own days, which flatters it; "
                "give the trial another seed than the training data",
                name,
            )


def described_models(arm: Arm, run_in: PlannedRunIn) -> dict[str, Any]:
    """The keys as a trial file would give them, with their defaults."""
    described: dict[str, Any] = {"run_in": run_in.usual.model_dump(mode="json")}
    if arm.predictor:
        described["predictor"] = _name(PREDICTORS, arm.predictor)
        described["predictor_options"] = arm.predictor_options
    if arm.detectors:
        described["detectors"] = [_name(DETECTORS, each) for each in arm.detectors]
        described["detector_options"] = arm.detector_options
        described["detector_days"] = run_in.closed.days
    return described | ({"trust": arm.trust} if arm.trust else {})


def _name(registry: ModelKind, model: Any) -> str:
    return registry.name_of(model) if isinstance(model, type) else str(model)


def _suited(detector: Any, options: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    if detector is not Activity or scenario.wearable.enabled or "needs_wearable" in options:
        return options
    logger.warning(
        "the scenario has no wearable, so activity goes by the CGM and the time of day alone; "
        "wearable = {enabled = true} gives it heart_rate_bpm and steps"
    )
    return options | {"needs_wearable": False}
