"""An arm that has been checked and is ready to run."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.controllers.safety import SafetyLimits
from glucoloop.controllers.simglucose_adapter import adapted
from glucoloop.controllers.supervised import CONTROLLERS, Supervised, construct, safety_limits
from glucoloop.data.signals import Therapy
from glucoloop.learning.models import new_model
from glucoloop.learning.trained import load_models
from glucoloop.predictors.training import PREDICTORS
from glucoloop.runtime.provenance import Code, Provenance
from glucoloop.runtime.reads import Watch
from glucoloop.scenarios.scenario import Scenario
from glucoloop.settings import SettingError, Settings
from glucoloop.sim.patients import Patient
from glucoloop.trials.arm_detectors import DETECTOR_KEYS, described_detectors, detector_run_in
from glucoloop.trials.cache import CacheUse
from glucoloop.trials.detector_run_in import DetectorRunIn
from glucoloop.trials.run_in import Learning, RunIn
from glucoloop.trials.trial import Arm, errors_at, find_plugins

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReadyArm:
    name: str
    controller: type
    options: dict[str, Any]  # a built-in's defaults are filled in, for the manifest
    safety: SafetyLimits | None
    prescription_scale: float
    learning: Learning | None
    detecting: DetectorRunIn | None
    described: dict[str, Any]  # as a trial file would give it
    plugins: tuple[type, ...]
    code: Code
    prepared: Provenance  # what was read in making it ready
    cache: CacheUse

    def for_patients(self, patients: Sequence[Patient]) -> "ReadyArm":
        """Without the trained models of others, which a worker has no use for."""
        arm = replace(self, detecting=self.detecting and self.detecting.for_patients(patients))
        if not self.learning or not self.learning.trained:
            return arm
        trained = {each.name: self.learning.trained[each.name] for each in patients}
        return replace(arm, learning=replace(self.learning, trained=trained))

    def start(self, patients: Sequence[Patient]) -> Supervised:
        """The controller of a batch, after the run-in if it needs one. Patients may repeat."""
        therapies = {each.name: _scaled(each.therapy, self.prescription_scale) for each in patients}
        options = self.options
        if self.learning:
            distinct = list({each.name: each for each in patients}.values())
            models = self.learning.models(distinct, [*therapies.values()], self.cache)
            if self.detecting:
                models = self.detecting.added_to(
                    models, distinct, [*therapies.values()], self.cache
                )
            options = options | {"_personal": models}
        return Supervised(
            adapted(self.controller),
            Therapy.stack([therapies[each.name] for each in patients]),
            options=options,
            safety=self.safety or False,
            label=f"arm {self.name!r}: controller {self.described['controller']}",
        )


def prepare_arm(
    arm: Arm, patients: Sequence[Patient], scenario: Scenario, cache: CacheUse | None = None
) -> ReadyArm:
    """Find the plug-ins and make one of each, so that a mistake shows before anything runs."""
    arm = find_plugins(arm, [Path.cwd()])
    with Watch() as watch:
        with errors_at("options" if arm.options else "controller"):
            resolved = getattr(construct(adapted(arm.controller), arm.options), "options", None)
        learning = _learning(arm, patients)
        detecting = detector_run_in(arm, patients, scenario)
    is_built_in = arm.controller.__module__.startswith("glucoloop.")
    options = (
        resolved.model_dump() if is_built_in and isinstance(resolved, Settings) else arm.options
    )
    safety = safety_limits(arm.controller, arm.safety)
    described = {
        "name": arm.label,
        "controller": CONTROLLERS.name_of(arm.controller),
        "options": options,
        "safety": safety.model_dump() if safety else False,
        "prescription_scale": arm.prescription_scale,
        **(_described(arm, learning) if learning else {}),
        **(described_detectors(arm, detecting) if detecting else {}),
    }
    trained = [learning.trained] if learning else []
    trained += [each.trained for each in detecting.wanted] if detecting else []
    plugins = [e for e in (arm.controller, arm.predictor, *arm.detectors) if isinstance(e, type)]
    plugins += [type(next(iter(each.values()))) for each in trained if each]
    code = Code.of(plugins, described)
    for file in code.unloaded_edits:
        logger.warning(
            "arm %r runs the code that was imported, though %s has changed since; "
            "reload it and the modules that import it",
            arm.label,
            file,
        )
    return ReadyArm(
        arm.label,
        arm.controller,
        options,
        safety,
        arm.prescription_scale,
        learning,
        detecting,
        described,
        tuple(plugins),
        code,
        Provenance.of(code, watch),
        cache or CacheUse(),
    )


def _learning(arm: Arm, patients: Sequence[Patient]) -> Learning | None:
    if not issubclass(arm.controller, AdaptiveMPC):
        for key in ("predictor", "predictor_options", "run_in", *DETECTOR_KEYS):
            if getattr(arm, key):
                raise SettingError("only the controller adaptive-mpc takes this key", [key])
        return None
    run_in = arm.run_in or RunIn()
    with errors_at("predictor_options"):
        if isinstance(arm.predictor, type):
            new_model(arm.predictor, arm.predictor_options)
        elif arm.predictor_options:
            raise SettingError("these need a predictor that is trained on the run-in")
    if not isinstance(arm.predictor, Path):
        return Learning(run_in, arm.predictor, arm.predictor_options, {})
    with errors_at("predictor"):
        trained = load_models(
            [PREDICTORS], arm.predictor, trust=arm.trust, folders=[arm.predictor.parent]
        )
        return Learning(run_in, None, {}, {p.name: trained.model_for(p.name) for p in patients})


def _described(arm: Arm, learning: Learning) -> Mapping[str, Any]:
    described: dict[str, Any] = {"run_in": learning.run_in.model_dump(mode="json")}
    if learning.predictor:
        described["predictor"] = PREDICTORS.name_of(learning.predictor)
        described["predictor_options"] = arm.predictor_options
    elif learning.trained:
        described |= {"predictor": str(arm.predictor), "trust": arm.trust}
    return described


def _scaled(therapy: Therapy[float], scale: float) -> Therapy[float]:
    return replace(
        therapy,
        basal_u_per_h=therapy.basal_u_per_h * scale,
        carb_ratio_g_per_u=therapy.carb_ratio_g_per_u / scale,
        correction_mgdl_per_u=therapy.correction_mgdl_per_u / scale,
        total_daily_u=therapy.total_daily_u * scale,
    )
