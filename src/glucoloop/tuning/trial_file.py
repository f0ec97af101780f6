"""Write a trial as a file that runs from the folder it lies in."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.detectors.training import DETECTORS
from glucoloop.predictors.training import PREDICTORS
from glucoloop.runtime.registry import Registry
from glucoloop.runtime.user_code import is_users, source_of
from glucoloop.scenarios.presets import PRESETS
from glucoloop.scenarios.scenario import Scenario
from glucoloop.settings import Settings
from glucoloop.sim.patients import portable_selection
from glucoloop.trials.own_outcomes import OUTCOMES
from glucoloop.trials.trial import Arm, Trial

logger = logging.getLogger(__name__)


def trial_text(trial: Trial, folder: Path, comment: Sequence[str]) -> str:
    settings = {name: getattr(trial, name) for name in ("seed", "days", "replicates", "traces")}
    is_name = isinstance(trial.patients, str) and not Path(trial.patients).suffix
    settings["patients"] = trial.patients if is_name else portable_selection(trial.patients)
    settings |= {"scenarios": trial.scenarios} if trial.scenarios else {"scenario": trial.scenario}
    if trial.outcomes:
        settings["outcomes"] = {
            n: _reference(OUTCOMES, f, folder) for n, f in trial.outcomes.items()
        }
    settings["arms"] = [_arm(each, folder) for each in trial.arms]
    heading = "".join(f"# {' '.join(line.split())}\n" for line in comment)
    return heading + tomli_w.dumps(_plain(settings))


def _arm(arm: Arm, folder: Path) -> dict[str, Any]:
    keys = {key: value for key, value in arm if value != Arm.model_fields[key].default}
    keys |= {"name": arm.label, "controller": _reference(CONTROLLERS, arm.controller, folder)}
    if arm.predictor:
        keys["predictor"] = _reference(PREDICTORS, arm.predictor, folder)
    if arm.detectors:
        keys["detectors"] = [_reference(DETECTORS, each, folder) for each in arm.detectors]
    return {"name": arm.label} | keys


def _reference(registry: Registry, plugin: Any, folder: Path) -> str:
    if isinstance(plugin, str | Path):
        return plugin if isinstance(plugin, str) else _relative(plugin, folder)
    module, _, name = (reference := registry.name_of(plugin)).rpartition(":")
    if not module or not is_users(module):
        return reference
    file = source_of(module)
    if not file or module == "__main__" or "<" in name:
        logger.warning(
            "a trial file cannot name %s; move it to a module and edit tuned.toml", reference
        )
        return reference
    root = file.parents[module.count(".") + (file.name == "__init__.py")]
    return f"{_relative(root, folder)}/{module}.py:{name}"


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        names = (name for name, preset in PRESETS.items() if preset == value)
        return next(names, None) or value.model_dump(mode="json")
    if isinstance(value, Settings):
        return _plain({k: v for k, v in value if k in value.model_fields_set and v is not None})
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if hasattr(value, "tolist"):
        return value.tolist()
    if not isinstance(value, str | int | float | Path):
        logger.warning(
            "a trial file cannot hold a %s; mend that option in tuned.toml", type(value).__name__
        )
        return f"<{type(value).__name__}>"
    return str(value) if isinstance(value, Path) else value
