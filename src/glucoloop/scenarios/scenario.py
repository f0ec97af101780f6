"""The settings of a scenario. The defaults describe a person to whom nothing happens."""

import datetime
import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from glucoloop.settings import Settings

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
ExerciseKind = Literal["walk", "run", "cycle", "strength", "sport"]
EXERCISE_KINDS: tuple[ExerciseKind, ...] = get_args(ExerciseKind)
MAX_MEAL_G = 300
MAX_MEALS = 24
MAX_SNACKS = 8
MAX_BOUTS = 24
MAX_BOUT_MIN = 360


def _clock_time(value: Any) -> Any:
    if isinstance(value, datetime.time):
        return value
    found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if not found:
        raise ValueError(f'should be a time from "00:00" to "23:59" (got {value!r})')
    return datetime.time(int(found[1]), int(found[2]))


ClockTime = Annotated[datetime.time, BeforeValidator(_clock_time)]
Weekdays = Annotated[list[Weekday], Field(min_length=1)]
Probability = Annotated[float, Field(ge=0, le=1)]
PerWeek = Annotated[float, Field(ge=0, le=200)]  # on average


class Meal(Settings):
    """A meal as it is planned; `MealVariation` turns it into the meal that is eaten."""

    time: ClockTime
    carbs_g: float = Field(gt=0, le=MAX_MEAL_G)
    label: Literal["breakfast", "lunch", "dinner", "meal", "snack"] = "meal"
    days: Weekdays = Field(default=list(WEEKDAYS))


class MealVariation(Settings):
    time_sd_min: float = Field(default=0.0, ge=0, le=120)
    size_cv_pct: float = Field(default=0.0, ge=0, le=50)
    # The announced carbs are off by a share drawn uniformly between these two.
    count_error_min_pct: float = Field(default=0.0, ge=-90, le=200)
    count_error_max_pct: float = Field(default=0.0, ge=-90, le=200)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.count_error_min_pct > self.count_error_max_pct:
            raise ValueError("count_error_min_pct should not be above count_error_max_pct")
        return self


class Habits(Settings):
    """How people differ for good. A patient's habits are the same under every seed."""

    time_sd_min: float = Field(default=0.0, ge=0, le=90)  # early birds and night owls
    appetite_cv_pct: float = Field(default=0.0, ge=0, le=50)
    # Of how often a person snacks, exercises, skips a meal, misses a bolus and so on.
    frequency_cv_pct: float = Field(default=0.0, ge=0, le=100)
    weekend_delay_min: float = Field(default=0.0, ge=0, le=180)  # on average
    weekend_extra_carbs_pct: float = Field(default=0.0, ge=-50, le=100)


class IrregularMeals(Settings):
    skip_probability: Probability = 0.0
    late_probability: Probability = 0.0
    second_helping_probability: Probability = 0.0


class Snacks(Settings):
    per_day: float = Field(default=0.0, ge=0, le=MAX_SNACKS / 2)
    carbs_g: float = Field(default=15.0, gt=0, le=100)  # the median
    unannounced_probability: Probability = 0.0  # over and above `missed_boluses`


class BolusTiming(Settings):
    """Meals that are announced, and so bolused for, before or after the first bite."""

    early_probability: Probability = 0.0
    late_probability: Probability = 0.0

    @model_validator(mode="after")
    def _check_sum(self) -> Self:
        if self.early_probability + self.late_probability > 1:
            raise ValueError("early_probability and late_probability should add up to 1 or less")
        return self


class MissedBoluses(Settings):
    """Meals that are eaten but not announced."""

    probability: float = Field(default=0.0, ge=0, le=1)  # of each meal
    min_gap_days: float = Field(default=0.0, ge=0, le=365)  # between misses drawn by probability
    per_week: int = Field(default=0, ge=0, le=7 * MAX_MEALS)  # further misses, this many exactly
    exclude_from_training: bool = False  # mark the rows up to the next meal or night


class Exercise(Settings):
    time: ClockTime
    duration_min: float = Field(ge=5, le=MAX_BOUT_MIN)
    intensity: float = Field(default=0.5, gt=0, le=1)  # share of VO2max
    days: Weekdays = Field(default=list(WEEKDAYS))
    time_sd_min: float = Field(default=0.0, ge=0, le=120)
    duration_cv_pct: float = Field(default=0.0, ge=0, le=50)
    announced: bool = False
    kind: ExerciseKind = "run"  # decides what a wearable sees


class Workouts(Settings):
    """Exercise that follows no timetable, once a day at most."""

    per_week: float = Field(default=0.0, ge=0, le=7)
    kinds: list[ExerciseKind] = Field(default=list(EXERCISE_KINDS), min_length=1, max_length=20)
    announced_probability: Probability = 0.0
    snack_probability: Probability = 0.0  # of eating just before, without a bolus


class Rescue(Settings):
    """The 15-15 rule: eat when glucose is low, wait, and eat again if it still is."""

    enabled: bool = True
    trigger: Literal["cgm", "true-glucose"] = "cgm"
    below_mgdl: float = Field(default=70.0, gt=40, le=120)  # sensors read no lower than 40
    carbs_g: float = Field(default=15.0, gt=0, le=100)
    wait_min: int = Field(default=15, ge=5, le=120, multiple_of=5)


class Variability(Settings):
    """Changes within one patient. The first three are those of Montaser 2021, section 2.1."""

    meal_absorption: bool = False
    insulin_kinetics: bool = False
    circadian_sensitivity: bool = False
    dawn_pct: float = Field(default=0.0, ge=0, le=45)  # the mean loss of sensitivity at dawn
    drift_sd_pct: float = Field(default=0.0, ge=0, le=30)  # of sensitivity, from day to day
    illnesses_per_year: float = Field(default=0.0, ge=0, le=100)


class Wearable(Settings):
    """A watch that gives heart rate and steps."""

    enabled: bool = False
    everyday_walks_per_week: PerWeek = 14.0
    stress_per_week: PerWeek = 7.0
    off_wrist_per_week: PerWeek = 1.5


class Faults(Settings):
    """How often the sensor and the pump fail. Each fault has its own random stream."""

    dropouts_per_week: PerWeek = 0.0
    warm_up_min: int = Field(default=0, ge=0, le=1440, multiple_of=5)  # of each new sensor
    compression_lows_per_week: PerWeek = 0.0
    spikes_per_week: PerWeek = 0.0
    drifts_per_week: PerWeek = 0.0
    occlusions_per_week: PerWeek = 0.0
    set_failures_per_week: PerWeek = 0.0


class Pump(Settings):
    max_basal_u_per_h: float = Field(default=30.0, gt=0, le=100)
    max_bolus_u: float = Field(default=30.0, gt=0, le=100)
    increment_u: float = Field(default=0.0, ge=0, le=1)  # 0 delivers any amount


class Scenario(Settings):
    """What a person does, and the devices that they wear."""

    meals: list[Meal] = Field(default=[], max_length=MAX_MEALS)
    meal_variation: MealVariation = MealVariation()
    scale_meals_to_weight: Literal["non-adults", "everyone", "nobody"] = "non-adults"
    habits: Habits = Habits()
    irregular_meals: IrregularMeals = IrregularMeals()
    snacks: Snacks = Snacks()
    bolus_timing: BolusTiming = BolusTiming()
    missed_boluses: MissedBoluses = MissedBoluses()
    exercise: list[Exercise] = Field(default=[], max_length=MAX_BOUTS)
    workouts: Workouts = Workouts()
    rescue: Rescue = Rescue()
    variability: Variability = Variability()
    sensor: Literal["ideal", "johnson", "dexcom-g6"] = "ideal"
    sensor_starts_worn: bool = False  # the run begins somewhere in the sensor's ten days
    pump: Pump = Pump()
    wearable: Wearable = Wearable()
    faults: Faults = Faults()
    # Scenarios share their random draws only if this is equal, even under one seed.
    stream: str = Field(default="", max_length=100)
