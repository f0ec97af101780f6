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
    rescue={"trigger": "true-glucose"},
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
_FREE_LIVING = _NORMAL.updated(
    meals=[
        {"time": "07:30", "carbs_g": 40, "label": "breakfast"},
        {"time": "12:45", "carbs_g": 55, "label": "lunch"},
        {"time": "19:00", "carbs_g": 65, "label": "dinner"},
    ],
    meal_variation={
        "time_sd_min": 40,
        "size_cv_pct": 30,
        "count_error_min_pct": -35,
        "count_error_max_pct": 25,
    },
    scale_meals_to_weight="everyone",
    habits={
        "time_sd_min": 40,
        "appetite_cv_pct": 15,
        "frequency_cv_pct": 40,
        "weekend_delay_min": 75,
        "weekend_extra_carbs_pct": 10,
    },
    irregular_meals={
        "skip_probability": 0.08,
        "late_probability": 0.1,
        "second_helping_probability": 0.06,
    },
    snacks={"per_day": 1.3, "unannounced_probability": 0.35},
    bolus_timing={"early_probability": 0.2, "late_probability": 0.15},
    missed_boluses={"probability": 0.06},
    workouts={"per_week": 3.5, "announced_probability": 0.5, "snack_probability": 0.35},
    rescue={"trigger": "cgm"},
    variability={"dawn_pct": 35, "drift_sd_pct": 12, "illnesses_per_year": 4},
    sensor="dexcom-g6",
    sensor_starts_worn=True,
    wearable={"enabled": True},
    stream="free-living",
)

# docs/real-life.md gives the source of each figure. benchmarks/calibrate.py fits _CALIBRATED.
_CALIBRATED: dict[str, Any] = {
    "prescription": {
        "basal_pct": {"uva-padova": 60.0, "hovorka": 90.6},
        "basal_cv_pct": {"uva-padova": 2.6, "hovorka": 9.6},
        "bolus_pct": {"uva-padova": 80.1, "hovorka": 74.8},
        "bolus_cv_pct": {"uva-padova": 30.0, "hovorka": 5.0},
    },
    "missed_boluses": {"probability": 0.096},
    "variability": {"drift_sd_pct": 17.8},
    "rescue": {"below_mgdl": 62.3},
}
_REAL_LIFE = _FREE_LIVING.updated(
    meals=[
        {"time": "07:30", "carbs_g": 41, "label": "breakfast"},
        {"time": "12:45", "carbs_g": 55, "label": "lunch"},
        {"time": "19:00", "carbs_g": 60, "label": "dinner"},
    ],
    scale_meals_to_weight="non-adults",
    meal_variation={"size_cv_pct": 40, "count_error_min_pct": 0, "count_error_max_pct": 0},
    carb_counting={
        "bias_pct": -5,
        "bias_cv_pct": 10,
        "error_cv_pct": 20,
        "loss_per_doubling_pct": 10,
    },
    habits={"appetite_cv_pct": 20, "frequency_cv_pct": 60},
    snacks={"per_day": 1.8, "carbs_g": 22, "unannounced_probability": 0.1},
    bolus_timing={"early_probability": 0.21, "late_probability": 0.24, "lateness_cv_pct": 40},
    rescue={
        "below_sd_mgdl": 5,
        "carbs_cv_pct": 30,
        "overtreat_probability": 0.3,
        "notice_probability": 0.225,
        "wake_probability": 0.5,
    },
    faults={"dropouts_per_week": 3, "warm_up_min": 120, "compression_lows_per_week": 0.5},
    physiology={"exercise": "t1dexi", "slow_meal_probability": 0.15, "counter_regulation": True},
    stream="real-life",
).updated(**_CALIBRATED)
_NOTHING_ANNOUNCED: dict[str, Any] = {
    "missed_boluses": {"probability": 1},
    "workouts": {"announced_probability": 0},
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
    "free-living": _FREE_LIVING,
    "free-living-unannounced": _FREE_LIVING.updated(**_NOTHING_ANNOUNCED),
    "faults": _FREE_LIVING.updated(
        missed_boluses={"probability": 0.15},
        workouts={"announced_probability": 0.25},
        faults={
            "dropouts_per_week": 3,
            "warm_up_min": 120,
            "compression_lows_per_week": 2,
            "spikes_per_week": 3,
            "drifts_per_week": 0.5,
            "occlusions_per_week": 0.5,
            "set_failures_per_week": 0.5,
        },
    ),
    "real-life": _REAL_LIFE,
    "real-life-unannounced": _REAL_LIFE.updated(**_NOTHING_ANNOUNCED),
    "routine-breaks": _REAL_LIFE.updated(routine_breaks={"probability": 0.25}),
}


def preset(name: str, /, **changes: Any) -> Scenario:
    """The scenario called `name`, with `changes` as in `Scenario.updated`."""
    if not isinstance(name, str) or name not in PRESETS:
        raise SettingError(unknown_name("scenario", name, PRESETS))
    return PRESETS[name].updated(**changes)


def usual_life(scenario: Scenario) -> Scenario:
    """`scenario` with every meal announced and nothing unusual. A fast gets the nominal meals."""
    return scenario.updated(
        meals=scenario.meals or _NOMINAL.meals,
        missed_boluses=_NOMINAL.missed_boluses,
        snacks={"unannounced_probability": 0},
        faults=_NOMINAL.faults,
        routine_breaks=_NOMINAL.routine_breaks,
        events=[],
    )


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
