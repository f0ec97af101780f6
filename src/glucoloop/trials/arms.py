"""An arm that has been checked and is ready to run."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from glucoloop.controllers.protocol import SafetyLimits
from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.data.signals import Therapy
from glucoloop.dosing.controller import new_controller
from glucoloop.dosing.safety import safety_limits
from glucoloop.dosing.stack import DosingStack
from glucoloop.runtime.provenance import Code, Provenance
from glucoloop.runtime.reads import Watch
from glucoloop.scenarios.scenario import Scenario
from glucoloop.settings import Settings, errors_at
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.patients import Patient
from glucoloop.trials.arm_models import described_models, plan_run_in, with_loop_options
from glucoloop.trials.cache import CacheUse
from glucoloop.trials.loading import find_plugins
from glucoloop.trials.oracle import Oracle, OracleOptions
from glucoloop.trials.run_in import Person, PlannedRunIn
from glucoloop.trials.trial import ORACLE, Arm

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReadyArm:
    name: str
    controller: Any
    options: dict[str, Any]
    safety: SafetyLimits | None
    prescription_scale: float
    run_in: PlannedRunIn | None
    oracle: OracleOptions | None
    learns: bool
    described: dict[str, Any]  # as a trial file would give it, with the defaults filled in
    plugins: tuple[Any, ...]
    code: Code
    prepared: Provenance  # what was read in making it ready
    programs: dict[str, str]  # the versions of what it runs outside Python

    def for_patients(self, patients: Sequence[Patient]) -> Self:
        return replace(self, run_in=self.run_in and self.run_in.for_patients(patients))

    def start(self, cohort: Cohort) -> DosingStack:
        """The stack that doses `cohort`, after the run-in if the arm has one."""
        patients = cohort.patients
        people = {
            patient.name: Person(patient, _scaled(therapy, self.prescription_scale))
            for patient, therapy in zip(patients, cohort.therapy.split(), strict=True)
        }
        therapy = Therapy.stack([people[each.name].therapy for each in patients])
        records, models = None, []
        if self.run_in:
            records = self.run_in.records([*people.values()]) if self.learns else None
            by_name = self.run_in.models([*people.values()], records)
            models = [by_name[each.name] for each in patients]
        return DosingStack(
            self.controller,
            therapy,
            options=self.options,
            safety=self.safety or False,
            models=models,
            instrument=Oracle(self.oracle, cohort, therapy) if self.oracle else None,
            run_in=records,
            label=f"arm {self.name!r}: controller {self.described['controller']}",
        )


def prepare_arm(
    arm: Arm,
    patients: Sequence[Patient],
    scenario: Scenario,
    cache: CacheUse | None = None,
    outcomes: Sequence[Any] = (),
) -> ReadyArm:
    """Find the plug-ins and make one of each, so that a mistake shows before anything runs.

    The functions of the trial's `outcomes` count as the arm's code, since they fill its rows.
    """
    arm = with_loop_options(find_plugins(arm, [Path.cwd()]))
    controller, options, oracle = arm.controller, arm.options, None
    if arm.predictor == ORACLE:
        with errors_at("predictor_options"):
            oracle = OracleOptions(**arm.predictor_options)
        arm = arm.updated(predictor_options=oracle.model_dump())
    with Watch() as watch:
        with errors_at("options" if options else "controller"):
            made = new_controller(controller, options)
        planned = plan_run_in(arm, patients, scenario, cache or CacheUse())
    with errors_at("controller"):
        programs: dict[str, str] = getattr(made, "_program_versions", dict)()
    resolved = getattr(made, "options", None)
    if type(made).__module__.startswith("glucoloop.") and isinstance(resolved, Settings):
        controller, options = type(made), resolved.model_dump()
    learns = callable(getattr(controller, "learn", None))
    is_asked_for = learns or getattr(controller, "uses_response", False)
    run_in = planned if is_asked_for or arm.run_in or planned.sources() else None
    safety = safety_limits(arm.controller, arm.safety)
    described = {
        "name": arm.label,
        "controller": CONTROLLERS.name_of(controller),
        "options": options,
        "safety": safety.model_dump() if safety else False,
        "prescription_scale": arm.prescription_scale,
        **(described_models(arm, run_in) if run_in else {}),
    }
    classes = [[e.model_class, *map(type, e.trained.values())] for e in planned.sources()]
    plugins = (controller, *dict.fromkeys(each for some in classes for each in some if each))
    plugins += tuple(outcomes)
    code = Code.of(plugins, described)
    for file in code.unloaded_edits:
        logger.warning(
            "arm %r runs the code that was imported, though %s has changed since; "
            "reload it and the modules that import it",
            arm.label,
            file,
        )
    return ReadyArm(
        *(arm.label, controller, options, safety, arm.prescription_scale, run_in, oracle),
        *(learns, described, plugins, code, Provenance.of(code, watch), programs),
    )


def _scaled(therapy: Therapy[float], scale: float) -> Therapy[float]:
    return replace(
        therapy,
        basal_u_per_h=therapy.basal_u_per_h * scale,
        carb_ratio_g_per_u=therapy.carb_ratio_g_per_u / scale,
        correction_mgdl_per_u=therapy.correction_mgdl_per_u / scale,
        total_daily_u=therapy.total_daily_u * scale,
    )
