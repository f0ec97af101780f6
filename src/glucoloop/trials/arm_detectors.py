"""Check the keys of an arm that concern detectors."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from glucoloop.detectors.activity import Activity
from glucoloop.detectors.training import DETECTORS
from glucoloop.errors import unknown_name
from glucoloop.learning.models import new_model
from glucoloop.learning.trained import load_models
from glucoloop.scenarios.scenario import Scenario
from glucoloop.settings import SettingError
from glucoloop.sim.patients import Patient
from glucoloop.trials.detector_run_in import DetectorRunIn, WantedDetector
from glucoloop.trials.run_in import RunIn
from glucoloop.trials.trial import Arm, errors_at

DETECTOR_KEYS = ("detectors", "detector_options", "detector_days")
_DAYS = 120

logger = logging.getLogger(__name__)


def detector_run_in(
    arm: Arm, patients: Sequence[Patient], scenario: Scenario
) -> DetectorRunIn | None:
    """`arm` has had its plug-ins found."""
    names = [DETECTORS.name_of(each) for each in arm.detectors if isinstance(each, type)]
    for name in arm.detector_options:
        # A sweep may take a detector away, and leave its options.
        if name not in names and name not in DETECTORS.names():
            raise SettingError(unknown_name("detector", name, names), ["detector_options"])
    if not arm.detectors:
        return None
    wanted = [
        _trained(each, arm.trust, patients)
        if isinstance(each, Path)
        else _to_fit(each, arm.detector_options.get(DETECTORS.name_of(each), {}), scenario)
        for each in arm.detectors
    ]
    return DetectorRunIn(wanted, scenario, arm.detector_days or _DAYS, (arm.run_in or RunIn()).seed)


def described_detectors(arm: Arm, run_in: DetectorRunIn) -> dict[str, Any]:
    names = [str(e) if isinstance(e, Path) else DETECTORS.name_of(e) for e in arm.detectors]
    return {
        "detectors": names,
        "detector_options": arm.detector_options,
        "detector_days": run_in.days,
        **({"trust": arm.trust} if arm.trust else {}),
    }


def _trained(folder: Path, trust: str | None, patients: Sequence[Patient]) -> WantedDetector:
    with errors_at("detectors"):
        trained = load_models([DETECTORS], folder, trust=trust, folders=[folder.parent])
        return WantedDetector(None, trained={p.name: trained.model_for(p.name) for p in patients})


def _to_fit(detector: type, options: dict[str, Any], scenario: Scenario) -> WantedDetector:
    if detector is Activity and not scenario.wearable.enabled and "needs_wearable" not in options:
        logger.warning(
            "the scenario has no wearable, so activity goes by the CGM and the time of day alone; "
            "wearable = {enabled = true} gives it heart_rate_bpm and steps"
        )
        options = options | {"needs_wearable": False}
    with errors_at("detector_options" if options else "detectors"):
        if hasattr(new_model(detector, options), "horizon_min"):
            raise SettingError(f"{detector.__name__} is a predictor, and no detector")
    return WantedDetector(detector, options)
