"""An arm that has been checked and is ready to run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from glucoloop.controllers.safety import SafetyLimits
from glucoloop.controllers.simglucose_adapter import adapted
from glucoloop.controllers.supervised import CONTROLLERS, Supervised, construct, safety_limits
from glucoloop.data.signals import Therapy
from glucoloop.settings import Settings
from glucoloop.trials.trial import Arm, errors_at


@dataclass(frozen=True)
class ReadyArm:
    name: str
    controller: type
    options: dict[str, Any]  # a built-in's defaults are filled in, for the manifest
    safety: SafetyLimits | None

    def start(self, therapy: Therapy) -> Supervised:
        return Supervised(
            adapted(self.controller),
            therapy,
            options=self.options,
            safety=self.safety or False,
            label=f"arm {self.name!r}: controller {CONTROLLERS.name_of(self.controller)}",
        )

    def described(self) -> dict[str, Any]:
        """As a trial file would give it."""
        return {
            "name": self.name,
            "controller": CONTROLLERS.name_of(self.controller),
            "options": self.options,
            "safety": self.safety.model_dump() if self.safety else False,
        }


def prepare_arm(arm: Arm) -> ReadyArm:
    """Find the controller and make one, so that a wrong option shows before anything runs."""
    with errors_at("controller"):
        controller = arm.controller
        if isinstance(controller, str):
            controller = CONTROLLERS.load(controller, [Path.cwd()])
    with errors_at("options" if arm.options else "controller"):
        resolved = getattr(construct(adapted(controller), arm.options), "options", None)
    is_built_in = controller.__module__.startswith("glucoloop.") and isinstance(resolved, Settings)
    options = resolved.model_dump() if resolved and is_built_in else arm.options
    return ReadyArm(arm.label, controller, options, safety_limits(controller, arm.safety))
