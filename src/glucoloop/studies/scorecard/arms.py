"""The arm that is scored, and the built-in arms that it is compared with."""

import logging
from collections.abc import Collection
from importlib import resources
from pathlib import Path
from typing import Any

from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.data.toml import read_toml
from glucoloop.detectors.training import DETECTORS
from glucoloop.errors import InputError, require_known
from glucoloop.learning.trained import load_models
from glucoloop.predictors.training import PREDICTORS
from glucoloop.trials.loading import find_plugins, load_trial
from glucoloop.trials.trial import Arm, Trial

TUNED_FILE = Path(str(resources.files("glucoloop.controllers") / "tuned.toml"))
_BASELINE, _SLOW = "usual-care", "oref"
_WORN = ("loop", _SLOW)

logger = logging.getLogger(__name__)


def built_in_arms(*, oref: bool) -> list[Arm]:
    """The baseline, the arms of a file that `glucoloop tune` wrote, and the systems as worn.

    One tuned setting can be worse than the defaults on a given part, which would flatter the rest.
    """
    tuned = [Arm(**keys) for keys in read_toml(TUNED_FILE)["arms"]]
    as_worn = [Arm(each, name=f"{each} (not tuned)") for each in _WORN]
    arms = {each.label: each for each in (Arm(_BASELINE), *tuned, *as_worn)}
    return [each for each in arms.values() if oref or each.controller != _SLOW]


def scored_arm(controller: Any, name: str | None) -> Arm:
    """With its plug-ins found, and under a name that cannot pass for a built-in's."""
    arm = _as_arm(controller, name)
    if arm.prescription_scale != 1:
        raise InputError(
            f"arm {arm.label!r} has a prescription_scale, but the battery sets the prescription; "
            "remove that key, and let the controller's options scale its doses"
        )
    if arm.tune:
        logger.warning("arm %r is scored as it is given; 'glucoloop tune' searches", arm.label)
    arm = find_plugins(arm, [Path.cwd()])
    taken = {each.label.casefold() for each in built_in_arms(oref=True)}
    is_taken = arm.label.strip().casefold() in taken
    return arm.updated(name=f"{arm.label.strip()} (yours)") if is_taken else arm


def require_models_for(arm: Arm, patients: Collection[str]) -> None:
    for folder in (each for each in (arm.predictor, *arm.detectors) if isinstance(each, Path)):
        kinds = [PREDICTORS, DETECTORS]
        trained = load_models(kinds, folder, trust=arm.trust, folders=[folder.parent])
        if not trained.models.keys() >= set(patients):
            raise InputError(
                f"the {trained.kind} in {folder} was not trained for the battery's people; name "
                f'"{trained.name}" in place of the folder, and it is fitted on a run-in of each'
            )


def _as_arm(given: Any, name: str | None) -> Arm:
    if isinstance(given, str | Path) and str(given).lower().endswith(".toml"):
        given = load_trial(given)
    if isinstance(given, Trial):
        return _one_of(given.arms, name)
    if isinstance(given, Arm):
        return _one_of([given], name)
    if name is not None:
        raise InputError(f"only a trial file has arms to choose from; leave out the arm {name!r}")
    if isinstance(given, str | Path):
        if str(given).endswith(".py"):
            raise InputError(f"name the controller in that file too, as in {given}:MyController")
        given = CONTROLLERS.load(str(given), [Path.cwd()])
    return Arm(given)


def _one_of(arms: list[Arm], name: str | None) -> Arm:
    by_name = {each.label: each for arm in arms for each in arm.variants()}
    swept = [
        each.label for arm in arms if arm.sweep and arm.label == name for each in arm.variants()
    ]
    if (name is None and len(by_name) > 1) or (swept and name not in by_name):
        choices = ", ".join(map(repr, swept or by_name))
        raise InputError(f"a scorecard is of one arm; choose it with arm=..., from {choices}")
    require_known("arm", [] if name is None else [name], by_name)
    return by_name[name] if name else next(iter(by_name.values()))
