"""The adaptive MPC's options. Those with a range have their defaults from benchmarks/tuned.py."""

from typing import Any

from pydantic import Field

from glucoloop.settings import Settings


class AdaptiveMPCOptions(Settings):
    """The options of `adaptive-mpc`, by the stage that they belong to.

    Attributes:
        carb_gain: Observe. Multiplies the modelled effect of an announced meal.
        drift_sd_mgdl: How quickly a slow push on glucose may change, as with sensitivity. Like the
            next three, it is the SD of one step's noise in the Kalman filter.
        swing_sd_mgdl: The same for a quick push, as from exercise.
        meal_sd_mgdl: How freely a rise is put down to a meal that was not announced.
        unannounced_meal_sd_mgdl: Is added to that while no meals are announced at all.
        half_normality: Judge. The normality at which a moment counts as half unusual.
        pressing_distrust: The share of trust that is lost when pressing fully. Backing off fully
            loses all of it.
        press_mgdl: How far the target falls under full pressure.
        back_off_mgdl: How far it rises when backing off fully.
        pressure_gain: Aggressiveness is multiplied by exp(this x pressure).
        exercise_raise_mgdl: How far the target rises during exercise.
        lows_raise_mgdl: How far it rises each time that the recent time below 80 doubles.
        observer_margin: Forecast. The share of the observer's interval that is kept as a margin
            against lows.
        interval_margin: The same for the learned forecast's interval.
        insulin_margin: The share of the coming effect of extra insulin that is added to the margin.
        on_board_limit_pct: Limit. Scales the insulin beyond usual therapy that may be on board.
        target_mgdl: Plan. The level that the cautious path is planned to stay above.
        aim_below_target_mgdl: The expected path pays for being above the target less this.
        low_weight: The cost of being below the target, relative to that of being above the aim.
        more_insulin_weight: The cost of insulin above the basal rate.
        less_insulin_weight: The cost of withholding it.
        meal_bolus_pct: The bolus that the plan starts from at a meal, as a share of carbs / carb
            ratio.
        meal_bolus_weight: The cost of departing from that bolus.
        aggressiveness: Multiplies the cost of highs and the limit on insulin on board. Below 1,
            lows also cost more.
        use_forecast: Plan against the learned forecast.
        use_normality: Let normality set trust and pressure.
        use_margin: Let the learned forecast's interval set the margin against lows.
        use_habits: Act on a rise that only the predictor foresees, and learn at which times
            unannounced meals come.
        use_meal_evidence: Act on detected meals.
        use_exercise_evidence: Act on announced or detected exercise.
    """

    carb_gain: float = Field(default=1.0, ge=0, le=3)
    drift_sd_mgdl: float = Field(default=0.00961, ge=0, le=1)
    swing_sd_mgdl: float = Field(default=1.6, ge=0, le=20)
    meal_sd_mgdl: float = Field(default=4.27, ge=0, le=200)
    unannounced_meal_sd_mgdl: float = Field(default=10.2, ge=0, le=200)

    half_normality: float = Field(default=0.0398, gt=0, le=1)
    pressing_distrust: float = Field(default=0.214, ge=0, le=1)
    press_mgdl: float = Field(default=0.0, ge=0, le=100)
    back_off_mgdl: float = Field(default=39.5, ge=0, le=200)
    pressure_gain: float = Field(default=0.719, ge=0, le=5)
    exercise_raise_mgdl: float = Field(default=9.79, ge=0, le=200)
    lows_raise_mgdl: float = Field(default=8.15, ge=0, le=50)

    observer_margin: float = Field(default=0.619, ge=0, le=5)
    interval_margin: float = Field(default=0.565, ge=0, le=5)
    insulin_margin: float = Field(default=0.14, ge=0, le=5)

    on_board_limit_pct: float = Field(default=151.0, ge=0, le=1000)

    target_mgdl: float = Field(default=139.0, ge=80, le=200)
    aim_below_target_mgdl: float = Field(default=44.6, ge=0, le=200)
    low_weight: float = Field(default=37.7, gt=0, le=10_000)
    more_insulin_weight: float = Field(default=3.92, gt=0, le=10_000)
    less_insulin_weight: float = Field(default=4.65, gt=0, le=10_000)
    meal_bolus_pct: float = Field(default=100.0, ge=0, le=300)
    meal_bolus_weight: float = Field(default=0.469, gt=0, le=10_000)
    aggressiveness: float = Field(default=1.0, ge=0.05, le=20)

    use_forecast: bool = True
    use_normality: bool = True
    use_margin: bool = True
    use_habits: bool = True
    use_meal_evidence: bool = True
    use_exercise_evidence: bool = True


def _by_ratio(low: float, high: float) -> dict[str, Any]:
    return {"low": low, "high": high, "log": True}


# Narrow, since the search is local and has many options. `aggressiveness` and `meal_bolus_pct`
# would only repeat the weights; `carb_gain` and `press_mgdl` gain nothing.
RANGES = {
    "drift_sd_mgdl": _by_ratio(0.008, 0.05),
    "swing_sd_mgdl": _by_ratio(0.5, 1.6),
    "meal_sd_mgdl": _by_ratio(2.0, 5.0),
    "unannounced_meal_sd_mgdl": _by_ratio(9.0, 18.0),
    "half_normality": _by_ratio(0.03, 0.15),
    "pressing_distrust": (0.0, 0.6),
    "back_off_mgdl": (10.0, 45.0),
    "pressure_gain": (0.1, 1.2),
    "exercise_raise_mgdl": (3.0, 25.0),
    "lows_raise_mgdl": (3.0, 15.0),
    "observer_margin": (0.25, 0.75),
    "interval_margin": (0.15, 0.65),
    "insulin_margin": (0.1, 0.45),
    "on_board_limit_pct": _by_ratio(60.0, 160.0),
    "target_mgdl": (125.0, 150.0),
    "aim_below_target_mgdl": (40.0, 80.0),
    "low_weight": _by_ratio(25.0, 90.0),
    "more_insulin_weight": _by_ratio(0.7, 5.0),
    "less_insulin_weight": _by_ratio(2.5, 14.0),
    "meal_bolus_weight": _by_ratio(0.08, 0.8),
}
