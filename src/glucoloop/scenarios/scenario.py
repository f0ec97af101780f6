"""The settings of a scenario. The defaults describe a person to whom nothing happens."""

from typing import Literal, Self

from pydantic import Field, model_validator

from glucoloop.scenarios.events import MAX_EVENTS, ScriptedEvent, refuse_contradictions
from glucoloop.scenarios.fields import (
    BREAK_KINDS,
    EXERCISE_KINDS,
    MAX_BOUT_MIN,
    MAX_BOUTS,
    MAX_MEAL_G,
    MAX_MEALS,
    MAX_SNACKS,
    WEEKDAYS,
    BreakKind,
    ClockTime,
    ExerciseKind,
    MealLabel,
    PerWeek,
    Probability,
    SharePct,
    SpreadPct,
    Weekdays,
)
from glucoloop.scenarios.physiology import PhysiologySettings
from glucoloop.settings import Settings


class Meal(Settings):
    """A meal as it is planned: `carbs_g` at a `time` on some `days`, reported as `label`."""

    time: ClockTime
    carbs_g: float = Field(gt=0, le=MAX_MEAL_G)
    label: MealLabel = "meal"
    days: Weekdays = Field(default=list(WEEKDAYS))


class MealVariation(Settings):
    """What turns a planned meal into the one that is eaten and announced."""

    time_sd_min: float = Field(default=0.0, ge=0, le=120)  # around the planned time
    size_cv_pct: float = Field(default=0.0, ge=0, le=50)  # around the planned carbs
    # The announced carbs are off by a share drawn uniformly between these two.
    count_error_min_pct: float = Field(default=0.0, ge=-90, le=200)
    count_error_max_pct: float = Field(default=0.0, ge=-90, le=200)  # -30 announces 30% too few

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.count_error_min_pct > self.count_error_max_pct:
            raise ValueError("count_error_min_pct should not be above count_error_max_pct")
        return self


class CarbCounting(Settings):
    """Log-normal errors in the announced carbs, on top of those of `meal_variation`."""

    bias_pct: float = Field(default=0.0, ge=-60, le=60)  # on average; -10 counts 10% too few
    bias_cv_pct: float = Field(default=0.0, ge=0, le=50)  # between people, for good
    error_cv_pct: float = Field(default=0.0, ge=0, le=60)  # from meal to meal
    # Large meals are undercounted: this is lost each time that a meal doubles from 50 g.
    loss_per_doubling_pct: float = Field(default=0.0, ge=0, le=40)


class Prescription(Settings):
    """How wrong the pump's settings are. Every arm gets them, and a person keeps theirs.

    Each value is a number, or a table with a number for each physiology.
    """

    basal_pct: SharePct = 100.0  # of the right rate, on average
    basal_cv_pct: SpreadPct = 0.0  # between people
    bolus_pct: SharePct = 100.0  # for a gram, and for a correction
    bolus_cv_pct: SpreadPct = 0.0  # between people, and between the two


class Habits(Settings):
    """How people differ for good. A patient's habits are the same under every seed."""

    time_sd_min: float = Field(default=0.0, ge=0, le=90)  # early birds and night owls
    appetite_cv_pct: float = Field(default=0.0, ge=0, le=50)  # of a person's portions
    # Of how often a person snacks, exercises, skips a meal, misses a bolus and so on.
    frequency_cv_pct: float = Field(default=0.0, ge=0, le=100)
    weekend_delay_min: float = Field(default=0.0, ge=0, le=180)  # on average
    weekend_extra_carbs_pct: float = Field(default=0.0, ge=-50, le=100)  # in each meal


class IrregularMeals(Settings):
    """The chances that upset each planned meal."""

    skip_probability: Probability = 0.0  # it is not eaten
    late_probability: Probability = 0.0  # it comes 1 to 3 hours late
    second_helping_probability: Probability = 0.0  # more follows within 30 to 90 minutes


class Snacks(Settings):
    """Small meals outside the plan."""

    per_day: float = Field(default=0.0, ge=0, le=MAX_SNACKS / 2)  # on average
    carbs_g: float = Field(default=15.0, gt=0, le=100)  # the median
    unannounced_probability: Probability = 0.0  # over and above `missed_boluses`


class BolusTiming(Settings):
    """Meals that are announced, and so bolused for, before or after the first bite."""

    early_probability: Probability = 0.0  # 10 to 30 minutes before
    late_probability: Probability = 0.0  # 15 to 75 minutes after
    lateness_cv_pct: float = Field(default=0.0, ge=0, le=100)  # of that delay, between people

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
    """A bout as it is planned, at a `time` on some `days`, for `duration_min`."""

    time: ClockTime
    duration_min: float = Field(ge=5, le=MAX_BOUT_MIN)
    intensity: float = Field(default=0.5, gt=0, le=1)  # share of VO2max
    days: Weekdays = Field(default=list(WEEKDAYS))
    time_sd_min: float = Field(default=0.0, ge=0, le=120)  # around the planned time
    duration_cv_pct: float = Field(default=0.0, ge=0, le=50)  # around the planned length
    announced: bool = False  # whether the controller is told as it starts
    kind: ExerciseKind = "run"  # decides what a wearable sees


class Workouts(Settings):
    """Exercise of these `kinds` that follows no timetable, once a day at most."""

    per_week: float = Field(default=0.0, ge=0, le=7)  # on average
    kinds: list[ExerciseKind] = Field(default=list(EXERCISE_KINDS), min_length=1, max_length=20)
    announced_probability: Probability = 0.0  # that the controller is told as it starts
    snack_probability: Probability = 0.0  # of eating just before, without a bolus


class Rescue(Settings):
    """The 15-15 rule: eat when glucose is low, wait, and eat again if it still is."""

    enabled: bool = True  # false leaves lows untreated
    trigger: Literal["cgm", "true-glucose"] = "cgm"  # which glucose the person goes by
    below_mgdl: float = Field(default=70.0, gt=40, le=120)  # sensors read no lower than 40
    carbs_g: float = Field(default=15.0, gt=0, le=100)  # of each portion
    wait_min: int = Field(default=15, ge=5, le=120, multiple_of=5)  # until the recheck
    below_sd_mgdl: float = Field(default=0.0, ge=0, le=10)  # of that level, between people
    carbs_cv_pct: float = Field(default=0.0, ge=0, le=100)  # of the portion, between people
    overtreat_probability: Probability = 0.0  # of eating 1.5 to 3.5 portions at once
    notice_probability: float = Field(default=1.0, gt=0, le=1)  # of each reading that is low
    wake_probability: Probability = 1.0  # of a night in which a low above 54 mg/dL wakes a person


class Variability(Settings):
    """Changes within one patient. The first three are those of Montaser 2021, section 2.1."""

    meal_absorption: bool = False  # differs from meal to meal
    insulin_kinetics: bool = False  # differ from meal to meal
    circadian_sensitivity: bool = False  # a daily rhythm of sensitivity to insulin
    dawn_pct: float = Field(default=0.0, ge=0, le=45)  # the mean loss of sensitivity at dawn
    drift_sd_pct: float = Field(default=0.0, ge=0, le=30)  # of sensitivity, from day to day
    illnesses_per_year: float = Field(default=0.0, ge=0, le=100)  # each lowers sensitivity


class Wearable(Settings):
    """A watch that gives heart rate and steps."""

    enabled: bool = False  # without it, both signals are unknown
    everyday_walks_per_week: PerWeek = 14.0  # steps that are no exercise
    stress_per_week: PerWeek = 7.0  # a raised pulse that is no exercise
    off_wrist_per_week: PerWeek = 1.5  # gaps in both signals


class Faults(Settings):
    """How often the sensor and the pump fail. Each fault has its own random stream."""

    dropouts_per_week: PerWeek = 0.0  # gaps in the readings
    warm_up_min: int = Field(default=0, ge=0, le=1440, multiple_of=5)  # of each new sensor
    compression_lows_per_week: PerWeek = 0.0  # false lows from lying on the sensor
    spikes_per_week: PerWeek = 0.0  # one or two wild readings
    drifts_per_week: PerWeek = 0.0  # a gain that errs more and more for hours
    occlusions_per_week: PerWeek = 0.0  # no insulin arrives for 1 to 4 hours
    set_failures_per_week: PerWeek = 0.0  # only part of it arrives for 4 to 12 hours


class RoutineBreaks(Settings):
    """Days that are unlike the usual, each in one of these `kinds`."""

    probability: Probability = 0.0  # of each day
    kinds: list[BreakKind] = Field(default=list(BREAK_KINDS), min_length=1, max_length=20)


class Pump(Settings):
    """What the pump can deliver."""

    max_basal_u_per_h: float = Field(default=30.0, gt=0, le=100)  # a higher rate is cut to it
    max_bolus_u: float = Field(default=30.0, gt=0, le=100)  # in one step
    increment_u: float = Field(default=0.0, ge=0, le=1)  # 0 delivers any amount


class Scenario(Settings):
    """What a person does, and the devices that they wear."""

    meals: list[Meal] = Field(default=[], max_length=MAX_MEALS)  # the plan
    meal_variation: MealVariation = MealVariation()  # how meals stray from the plan
    # Whose portions are in proportion to their weight; the plan is for 70 kg.
    scale_meals_to_weight: Literal["non-adults", "everyone", "nobody"] = "non-adults"
    carb_counting: CarbCounting = CarbCounting()  # lasting errors, and those of each meal
    prescription: Prescription = Prescription()  # how wrong it is
    habits: Habits = Habits()  # how people differ for good
    irregular_meals: IrregularMeals = IrregularMeals()  # skipped, late and doubled
    snacks: Snacks = Snacks()  # outside the plan
    bolus_timing: BolusTiming = BolusTiming()  # early and late announcements
    missed_boluses: MissedBoluses = MissedBoluses()  # unannounced meals
    exercise: list[Exercise] = Field(default=[], max_length=MAX_BOUTS)  # by a timetable
    workouts: Workouts = Workouts()  # exercise at random
    rescue: Rescue = Rescue()  # carbs that treat a low
    variability: Variability = Variability()  # of the body
    physiology: PhysiologySettings = PhysiologySettings()  # exercise, fatty meals and lows
    sensor: Literal["ideal", "johnson", "dexcom-g6"] = "ideal"  # the model of the CGM's errors
    sensor_starts_worn: bool = False  # the run begins somewhere in the sensor's ten days
    pump: Pump = Pump()  # its limits
    wearable: Wearable = Wearable()  # heart rate and steps
    faults: Faults = Faults()  # of the sensor and the pump
    # Scenarios share their random draws only if this is equal, even under one seed.
    stream: str = Field(default="", max_length=100)
    routine_breaks: RoutineBreaks = RoutineBreaks()  # days unlike the usual
    events: list[ScriptedEvent] = Field(default=[], max_length=MAX_EVENTS)  # a scripted protocol

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        refuse_contradictions(self.events)
        return self
