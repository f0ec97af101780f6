"""The named scenarios."""

from collections.abc import Mapping
from typing import Any

from glucoloop.errors import unknown_name
from glucoloop.scenarios.scenario import Scenario
from glucoloop.settings import SettingError

_NOMINAL = Scenario().updated(
    meals=[
        {"time": "07:00", "carbs_g": 40, "label": "breakfast"},
        {"time": "14:00", "carbs_g": 90, "label": "lunch"},
        {"time": "21:00", "carbs_g": 60, "label": "dinner"},
    ]
)
# Montaser 2021, section 2.1.
_NORMAL = _NOMINAL.updated(
    meal_variation={
        "time_sd_min": 20,
        "size_cv_pct": 10,
        "count_error_min_pct": -30,
        "count_error_max_pct": 10,
    },
    variability={"meal_absorption": True, "insulin_kinetics": True, "circadian_sensitivity": True},
    sensor="johnson",
    pump={"increment_u": 0.05},
    stream="normal",
)
_EVENING_EXERCISE = {
    "days": ["tue", "thu", "sat"],
    "time": "18:00",
    "time_sd_min": 20,
    "duration_min": 60,
    "duration_cv_pct": 10,
    "intensity": 0.5,
}

PRESETS: Mapping[str, Scenario] = {
    "nominal": _NOMINAL,
    "montaser-train": _NORMAL.updated(
        missed_boluses={"probability": 0.25, "min_gap_days": 14, "exclude_from_training": True},
        stream="train",
    ),
    "montaser-normal": _NORMAL,
    "montaser-abnormal": _NORMAL.updated(
        missed_boluses={"per_week": 1}, exercise=[_EVENING_EXERCISE], stream="abnormal"
    ),
    "unannounced": _NORMAL.updated(missed_boluses={"probability": 1}),
}


def preset(name: str, /, **changes: Any) -> Scenario:
    """The scenario called `name`, with `changes` as in `Scenario.updated`."""
    if not isinstance(name, str) or name not in PRESETS:
        raise SettingError(unknown_name("scenario", name, PRESETS))
    return PRESETS[name].updated(**changes)


def as_scenario(scenario: str | Mapping[str, Any] | Scenario) -> Scenario:
    """Resolve a preset's name, or a table whose key `extends` names the preset that it changes."""
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, Mapping):
        return preset(scenario)
    changes = dict(scenario)
    if "extends" in changes:
        return preset(changes.pop("extends"), **changes)
    # Without a base, a table has to be whole: left-out meals would make a fast look like a trial.
    for key in changes:
        if key not in Scenario.model_fields:
            raise SettingError(unknown_name("key", key, ["extends", *Scenario.model_fields]), [key])
    if "meals" not in changes:
        raise SettingError('name a preset to start from, as in extends = "nominal", or give meals')
    return Scenario(**changes)
