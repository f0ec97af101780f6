"""The controller's constants, which numba compiles in. One tuning serves every scenario and age."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # The observer. An SD is of one step's noise in a state, in mg/dL.
    drift_sd: float = 0.014
    drift_min: float = 340.0  # how long a slow push on glucose lasts
    swing_sd: float = 0.36
    swing_min: float = 32.0  # and a fast one
    swing_per_insulin_effect: float = 0.035  # sensitivity is uncertain
    noise_sd: float = 2.3  # the sensor's smooth error
    noise_min: float = 17.0
    white_noise_sd: float = 1.2
    carb_gain: float = 1.3  # on announced carbs
    rescue_gain: float = 1.4
    meal_size_cv: float = 0.12
    meal_delay_cv: float = 0.068
    surprise_meal_sd: float = 7.1  # of a meal that is not announced
    silent_meal_sd: float = 16.0  # added once none is
    habit_meal_sd: float = 0.065  # added for each mg/dL of habitual rise
    night_meal_share: float = 0.3
    rise_meal_gain: float = 0.32

    # Habits.
    habit_share: float = 1.8
    habit_low_share: float = 0.79
    habit_prior_days: float = 1.2  # of having none
    after_meal_min: float = 35.0

    # The cost. Weights are relative to that of glucose above the target.
    target_mgdl: float = 100.0
    below_target_weight: float = 0.2
    ceiling_mgdl: float = 210.0
    ceiling_weight: float = 8.7
    floor_mgdl: float = 97.0
    floor_weight: float = 92.0
    margin_mgdl: float = 26.0  # on the floor, growing with the horizon
    margin_min: float = 41.0  # until here
    silent_margin_share: float = 0.86
    discount_min: float = 290.0
    more_weight: float = 16.0  # of a move, by the peak fall in glucose that it causes
    less_weight: float = 51.0
    later_weight: float = 4.2
    meal_weight: float = 1.3
    meal_share: float = 1.5  # the bolus that the plan starts from, in carbs / carb ratio
    meal_cut: float = 0.38  # the share of that which it may take away

    # The limits.
    on_board_min: float = 270.0
    allowance_per_excess: float = 0.27
    allowance_pct_of_daily: float = 1.6
    silent_allowance_pct_of_daily: float = 13.0
    allowance_per_meal_bolus: float = 0.13
    suspend_mgdl: float = 72.0

    # The couplings.
    max_trust: float = 0.5
    half_trust_normality: float = 0.3
    crispness_power: float = 0.3
    trust_after_meal_min: float = 60.0
    trust_ramp_min: float = 30.0
    max_disagreement_mgdl: float = 60.0
    boldness: float = 0.7
    caution: float = 0.7
    abnormal_meal_sd: float = 2.0
    blur_margin_mgdl: float = 5.0
    interval_margin: float = 0.1
    exercise_raise_mgdl: float = 30.0
    exercise_basal_cut: float = 0.5
    exercise_meal_cut: float = 0.3
    detected_meal_share: float = 0.5


TUNING = Tuning()
