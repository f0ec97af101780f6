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
    """A meal as it is planned.

    Attributes:
        time: The time of day, as "07:30".
        carbs_g: Its size.
        label: The event that the person reports.
        days: The weekdays on which it is eaten.
    """

    time: ClockTime
    carbs_g: float = Field(gt=0, le=MAX_MEAL_G)
    label: MealLabel = "meal"
    days: Weekdays = Field(default=list(WEEKDAYS))


class MealVariation(Settings):
    """What turns a planned meal into the one that is eaten and announced.

    Attributes:
        time_sd_min: The spread around the planned time.
        size_cv_pct: The spread around the planned carbs.
        count_error_min_pct: The announced carbs are off by a share that is uniform between this and
            the next key. -30 announces 30% too few.
        count_error_max_pct: The upper end of that error.
    """

    time_sd_min: float = Field(default=0.0, ge=0, le=120)
    size_cv_pct: float = Field(default=0.0, ge=0, le=50)
    count_error_min_pct: float = Field(default=0.0, ge=-90, le=200)
    count_error_max_pct: float = Field(default=0.0, ge=-90, le=200)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.count_error_min_pct > self.count_error_max_pct:
            raise ValueError("count_error_min_pct should not be above count_error_max_pct")
        return self


class CarbCounting(Settings):
    """Log-normal errors in the announced carbs, on top of those of `meal_variation`.

    Attributes:
        bias_pct: The mean error; -10 counts 10% too few.
        bias_cv_pct: How much that lasting error differs between people.
        error_cv_pct: The error from meal to meal.
        loss_per_doubling_pct: Large meals are undercounted: this share is lost each time that a
            meal doubles from 50 g.
    """

    bias_pct: float = Field(default=0.0, ge=-60, le=60)
    bias_cv_pct: float = Field(default=0.0, ge=0, le=50)
    error_cv_pct: float = Field(default=0.0, ge=0, le=60)
    loss_per_doubling_pct: float = Field(default=0.0, ge=0, le=40)


class Prescription(Settings):
    """How wrong the pump's settings are. Every arm gets them, and a person keeps theirs.

    Each value is a number, or a table with a number for each physiology.

    Attributes:
        basal_pct: The mean basal rate, as a share of the right one.
        basal_cv_pct: How much that share differs between people.
        bolus_pct: The mean bolus for a gram and for a correction, as a share of the right one.
        bolus_cv_pct: How much that share differs between people, and between the two.
    """

    basal_pct: SharePct = 100.0
    basal_cv_pct: SpreadPct = 0.0
    bolus_pct: SharePct = 100.0
    bolus_cv_pct: SpreadPct = 0.0


class Habits(Settings):
    """How people differ for good. A patient's habits are the same under every seed.

    Attributes:
        time_sd_min: Shifts a person's whole day. Each main meal has a further shift of half that
            SD.
        appetite_cv_pct: Varies a person's appetite, and again their portion in the morning, at
            midday and in the evening.
        frequency_cv_pct: Varies how often a person snacks, exercises, skips a meal or misses a
            bolus, and their favourite kinds and hours of exercise.
        weekend_delay_min: Weekends start later, by 0.3 to 1.7 times this for each person. Dinner
            moves less than breakfast.
        weekend_extra_carbs_pct: Added to each meal at weekends.
    """

    time_sd_min: float = Field(default=0.0, ge=0, le=90)
    appetite_cv_pct: float = Field(default=0.0, ge=0, le=50)
    frequency_cv_pct: float = Field(default=0.0, ge=0, le=100)
    weekend_delay_min: float = Field(default=0.0, ge=0, le=180)
    weekend_extra_carbs_pct: float = Field(default=0.0, ge=-50, le=100)


class IrregularMeals(Settings):
    """The chances that upset each planned meal.

    Attributes:
        skip_probability: That it is not eaten.
        late_probability: That it comes 1 to 3 hours late.
        second_helping_probability: That 40% to 90% of it is eaten again, 30 to 90 minutes later, as
            the event `meal`.
    """

    skip_probability: Probability = 0.0
    late_probability: Probability = 0.0
    second_helping_probability: Probability = 0.0


class Snacks(Settings):
    """Small meals outside the plan: mid-morning, in the afternoon or late in the evening.

    Attributes:
        per_day: The mean number.
        carbs_g: The median of their log-normal size. They are scaled like the meals.
        unannounced_probability: That one goes without a bolus, over and above `missed_boluses`.
    """

    per_day: float = Field(default=0.0, ge=0, le=MAX_SNACKS / 2)
    carbs_g: float = Field(default=15.0, gt=0, le=100)
    unannounced_probability: Probability = 0.0


class BolusTiming(Settings):
    """Meals that are announced, and so bolused for, before or after the first bite.

    Attributes:
        early_probability: That it is announced 10 to 30 minutes before.
        late_probability: That it is announced 15 to 75 minutes after.
        lateness_cv_pct: How much that delay differs between people.
    """

    early_probability: Probability = 0.0
    late_probability: Probability = 0.0
    lateness_cv_pct: float = Field(default=0.0, ge=0, le=100)

    @model_validator(mode="after")
    def _check_sum(self) -> Self:
        if self.early_probability + self.late_probability > 1:
            raise ValueError("early_probability and late_probability should add up to 1 or less")
        return self


class MissedBoluses(Settings):
    """Meals that are eaten but not announced.

    Attributes:
        probability: That any one meal is missed.
        min_gap_days: The least time between such misses.
        per_week: Further misses, exactly so many.
        exclude_from_training: Marks the rows from a miss to the next meal or night, so that no
            model is fitted on them.
    """

    probability: float = Field(default=0.0, ge=0, le=1)
    min_gap_days: float = Field(default=0.0, ge=0, le=365)
    per_week: int = Field(default=0, ge=0, le=7 * MAX_MEALS)
    exclude_from_training: bool = False


class Exercise(Settings):
    """A bout as it is planned.

    Attributes:
        time: The time of day at which it starts.
        duration_min: Its length.
        intensity: As a share of VO2max.
        days: The weekdays on which it happens.
        time_sd_min: The spread around the planned time.
        duration_cv_pct: The spread around the planned length.
        announced: Whether the controller is told as it starts.
        kind: Decides what a wearable sees.
    """

    time: ClockTime
    duration_min: float = Field(ge=5, le=MAX_BOUT_MIN)
    intensity: float = Field(default=0.5, gt=0, le=1)
    days: Weekdays = Field(default=list(WEEKDAYS))
    time_sd_min: float = Field(default=0.0, ge=0, le=120)
    duration_cv_pct: float = Field(default=0.0, ge=0, le=50)
    announced: bool = False
    kind: ExerciseKind = "run"


class Workouts(Settings):
    """Exercise that follows no timetable, once a day at most, and never during an illness.

    It falls in the early morning, at midday or in the evening, and in the daytime at weekends.

    Attributes:
        per_week: The mean number.
        kinds: With minutes, share of VO2max and steps a minute: `walk` (30-80, 0.35-0.5, 118),
            `run` (20-60, 0.6-0.8, 160), `cycle` (30-90, 0.45-0.7, 3), `strength` (30-60, 0.4-0.6,
            14) and `sport` (45-90, 0.5-0.75, 75).
        announced_probability: That the controller is told as it starts.
        snack_probability: That 10 to 30 g are eaten up to 20 minutes before, without a bolus.
    """

    per_week: float = Field(default=0.0, ge=0, le=7)
    kinds: list[ExerciseKind] = Field(default=list(EXERCISE_KINDS), min_length=1, max_length=20)
    announced_probability: Probability = 0.0
    snack_probability: Probability = 0.0


class Rescue(Settings):
    """The 15-15 rule: eat when glucose is low, wait, and eat again if it still is.

    Attributes:
        enabled: False leaves lows untreated.
        trigger: With "cgm" the person goes by the sensor, and in a gap by a finger-stick. With
            "true-glucose" they treat every real low and no false one.
        below_mgdl: The level below which they treat. It is above 40, as sensors read no lower.
        carbs_g: One portion.
        wait_min: The time until they check again.
        below_sd_mgdl: How much the level differs between people.
        carbs_cv_pct: How much the portion differs between people.
        overtreat_probability: That they eat 1.5 to 3.5 portions at once.
        notice_probability: That they notice any one low reading.
        wake_probability: The share of nights in which a low above 54 mg/dL wakes them.
    """

    enabled: bool = True
    trigger: Literal["cgm", "true-glucose"] = "cgm"
    below_mgdl: float = Field(default=70.0, gt=40, le=120)
    carbs_g: float = Field(default=15.0, gt=0, le=100)
    wait_min: int = Field(default=15, ge=5, le=120, multiple_of=5)
    below_sd_mgdl: float = Field(default=0.0, ge=0, le=10)
    carbs_cv_pct: float = Field(default=0.0, ge=0, le=100)
    overtreat_probability: Probability = 0.0
    notice_probability: float = Field(default=1.0, gt=0, le=1)
    wake_probability: Probability = 1.0


class Variability(Settings):
    """Changes within one patient. The first three are those of Montaser 2021, section 2.1.

    Attributes:
        meal_absorption: Whether it differs from meal to meal.
        insulin_kinetics: Whether they differ from meal to meal.
        circadian_sensitivity: Whether sensitivity to insulin has a daily rhythm.
        dawn_pct: The depth of a 7-hour dip in sensitivity around 06:00, which shifts with the
            person's day. It is 0.4 to 1.6 times this for each person, and varies by up to 30% from
            day to day.
        drift_sd_pct: The spread of a log-normal factor on sensitivity, which has a correlation of
            0.7 from one midnight to the next.
        illnesses_per_year: Each is 2 to 5 days with 22% to 45% less sensitivity, a faster pulse and
            fewer steps.
    """

    meal_absorption: bool = False
    insulin_kinetics: bool = False
    circadian_sensitivity: bool = False
    dawn_pct: float = Field(default=0.0, ge=0, le=45)
    drift_sd_pct: float = Field(default=0.0, ge=0, le=30)
    illnesses_per_year: float = Field(default=0.0, ge=0, le=100)


class Wearable(Settings):
    """A watch that gives heart rate and steps, and changes nothing else.

    The pulse is the person's resting rate (63 bpm with an SD of 5, and more in the young) plus a
    share of their reserve up to 208 - 0.7 x age. In exercise that share is the intensity. The pulse
    is low and steady in sleep, and raised after food and after a bout. It wanders, 1% of waking
    readings are artefacts, and 0.6% of readings are missed.

    A bout begins and ends between two rows, and its labelled rows are those whose time lies in it.
    So its first row already shows a rising pulse, and the row before holds its first steps.

    Attributes:
        enabled: Without the watch, both signals are unknown.
        everyday_walks_per_week: Mostly 5 to 30 minutes at 70 to 112 steps a minute, with the pulse
            to match. They are not labelled as exercise, and leave glucose alone.
        stress_per_week: About half an hour with 12% to 38% more of the pulse's reserve, and no
            added steps.
        off_wrist_per_week: Gaps in both signals, with a median of 2 hours.
    """

    enabled: bool = False
    everyday_walks_per_week: PerWeek = 14.0
    stress_per_week: PerWeek = 7.0
    off_wrist_per_week: PerWeek = 1.5


class Faults(Settings):
    """How often the sensor and the pump fail. Each fault has its own random stream.

    Attributes:
        dropouts_per_week: Gaps of log-normal length: 45% are a single reading, and 2% last over 2
            hours.
        warm_up_min: The time without readings from each new sensor, every 10 days.
        compression_lows_per_week: False lows from lying on the sensor. Starting in sleep, readings
            sink by 25% to 55% for 25 to 90 minutes.
        spikes_per_week: One or two readings are off by 30 to 90 mg/dL, either way.
        drifts_per_week: The gain drifts by 15% to 35%, either way, and is corrected after 8 to 24
            hours.
        occlusions_per_week: No insulin arrives for 1 to 4 hours.
        set_failures_per_week: A loss that grows over 2 hours to 40% to 80% of insulin, and ends
            after 4 to 12.
    """

    dropouts_per_week: PerWeek = 0.0
    warm_up_min: int = Field(default=0, ge=0, le=1440, multiple_of=5)
    compression_lows_per_week: PerWeek = 0.0
    spikes_per_week: PerWeek = 0.0
    drifts_per_week: PerWeek = 0.0
    occlusions_per_week: PerWeek = 0.0
    set_failures_per_week: PerWeek = 0.0


class RoutineBreaks(Settings):
    """Days that are unlike the usual.

    Attributes:
        probability: That any one day is such a day.
        kinds: Those to draw from, all equally likely.
    """

    probability: Probability = 0.0
    kinds: list[BreakKind] = Field(default=list(BREAK_KINDS), min_length=1, max_length=20)


class Pump(Settings):
    """What the pump can deliver.

    Attributes:
        max_basal_u_per_h: A higher rate is cut to this.
        max_bolus_u: The largest bolus in one step.
        increment_u: The step of delivery; 0 delivers any amount. What is less than an increment is
            carried over to the next dose.
    """

    max_basal_u_per_h: float = Field(default=30.0, gt=0, le=100)
    max_bolus_u: float = Field(default=30.0, gt=0, le=100)
    increment_u: float = Field(default=0.0, ge=0, le=1)


class Scenario(Settings):
    """What a person does, and the devices that they wear.

    Attributes:
        meals: The daily plan.
        meal_variation: How meals stray from the plan.
        scale_meals_to_weight: Whose meals are multiplied by weight / 70 kg. Adults' meals would
            overwhelm the children.
        carb_counting: Lasting errors in counting carbs, and those of each meal.
        prescription: How wrong the pump's settings are.
        habits: Lasting differences between people.
        irregular_meals: Skipped, late and doubled meals.
        snacks: Small meals outside the plan.
        bolus_timing: Early and late announcements.
        missed_boluses: Unannounced meals.
        exercise: Bouts by a timetable.
        workouts: Bouts at random.
        rescue: Carbs that treat a low.
        variability: Changes in the body from meal to meal and day to day.
        physiology: The effects of exercise, fatty meals and lows.
        sensor: The model of the CGM's errors.
        sensor_starts_worn: Whether the run begins at a random point of the sensor's ten days.
            Sensors are then changed between 08:00 and 22:00, not at midnight.
        pump: The pump's limits.
        wearable: Heart rate and steps.
        faults: Failures of the sensor and the pump.
        stream: Under one seed, scenarios share their random draws only if this text is equal. The
            three Montaser presets differ in it, so that their data sets are independent.
        routine_breaks: Days unlike the usual.
        events: A scripted protocol.
    """

    meals: list[Meal] = Field(default=[], max_length=MAX_MEALS)
    meal_variation: MealVariation = MealVariation()
    scale_meals_to_weight: Literal["non-adults", "everyone", "nobody"] = "non-adults"
    carb_counting: CarbCounting = CarbCounting()
    prescription: Prescription = Prescription()
    habits: Habits = Habits()
    irregular_meals: IrregularMeals = IrregularMeals()
    snacks: Snacks = Snacks()
    bolus_timing: BolusTiming = BolusTiming()
    missed_boluses: MissedBoluses = MissedBoluses()
    exercise: list[Exercise] = Field(default=[], max_length=MAX_BOUTS)
    workouts: Workouts = Workouts()
    rescue: Rescue = Rescue()
    variability: Variability = Variability()
    physiology: PhysiologySettings = PhysiologySettings()
    sensor: Literal["ideal", "johnson", "dexcom-g6"] = "ideal"
    sensor_starts_worn: bool = False
    pump: Pump = Pump()
    wearable: Wearable = Wearable()
    faults: Faults = Faults()
    stream: str = Field(default="", max_length=100)
    routine_breaks: RoutineBreaks = RoutineBreaks()
    events: list[ScriptedEvent] = Field(default=[], max_length=MAX_EVENTS)

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        refuse_contradictions(self.events)
        return self
