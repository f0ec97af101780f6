"""The controller's constants, which numba compiles in. One tuning serves every scenario and age."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # The observer. An SD is of one step's noise in a state, in mg/dL.
    drift_sd: float = 0.016
    drift_min: float = 340.0  # how long a slow push on glucose lasts
    swing_sd: float = 1.3
    swing_min: float = 28.0  # and a fast one
    swing_per_insulin_effect: float = 0.025  # sensitivity is uncertain
    noise_sd: float = 2.0  # the sensor's smooth error
    noise_min: float = 17.0
    white_noise_sd: float = 0.8
    carb_gain: float = 1.2  # on announced carbs
    rescue_gain: float = 1.0
    meal_size_cv: float = 0.067
    meal_delay_cv: float = 0.081
    surprise_meal_sd: float = 4.2  # of a meal that is not announced
    unannounced_meal_sd: float = 15.0  # added once none is
    habit_meal_sd: float = 0.089  # added for each mg/dL of habitual rise
    night_meal_share: float = 0.64
    rise_meal_gain: float = 0.32

    # Habits.
    habit_share: float = 5.6  # above 1, as the cost of highs is small beside the floor's
    max_habit_mgdl: float = 130.0  # so that a skipped meal meets little insulin
    habit_prior_days: float = 0.66  # of having none
    shortfall_share: float = 1.6
    usual_shortfall_mgdl: float = 5.7
    shortfall_prior_days: float = 1.5
    after_meal_min: float = 31.0

    # The cost. Weights are relative to that of glucose above the best.
    best_mgdl: float = 89.0
    below_best_weight: float = 0.18
    ceiling_mgdl: float = 275.0
    ceiling_weight: float = 3.4
    target_mgdl: float = 124.0  # the floor
    floor_weight: float = 57.0
    near_slack_mgdl: float = 23.0  # the floor is this much lower now
    near_min: float = 91.0  # and whole from here on
    discount_min: float = 280.0
    more_weight: float = 12.0  # of a move, by the peak fall in glucose that it causes
    less_weight: float = 2.5
    later_weight: float = 4.1
    meal_weight: float = 0.96
    meal_cut: float = 0.38  # the share of the meal's bolus that the plan may take away

    # The limits.
    on_board_min: float = 250.0
    allowance_per_excess: float = 0.1
    allowance_pct_of_daily: float = 6.0
    unannounced_allowance_pct_of_daily: float = 10.0
    small_daily_u: float = 30.0  # below it the allowance shrinks: children swing the most
    max_missing_share: float = 0.5  # of the daily dose
    allowance_per_meal_bolus: float = 0.15
    suspend_mgdl: float = 73.0

    # The couplings.
    max_trust: float = 0.78
    half_trust_normality: float = 0.056
    crispness_power: float = 0.3
    trust_after_meal_min: float = 150.0
    trust_ramp_min: float = 48.0
    max_disagreement_mgdl: float = 28.0
    abnormal_rise_gain: float = 0.69
    abnormal_fall_gain: float = 2.7
    abnormal_meal_sd: float = 12.0
    crispness_margin_mgdl: float = 1.4
    interval_margin: float = 0.1
    exercise_raise_mgdl: float = 30.0
    exercise_basal_cut: float = 0.5
    exercise_meal_cut: float = 0.3

    # The detectors' evidence.
    detected_meal_share: float = 0.25  # of an alarm's meal, which the observer is told of
    detected_allowance_share: float = 0.65  # of its bolus, which may be on board in addition
    detected_allowance_min: float = 150.0  # until that has faded
    likely_meal_lower_mgdl: float = 17.0  # the target, times the probability of a meal
    watched_meal_sd_share: float = 0.17  # the observer leaves finding meals to the detector
    announced_explains_min: float = 120.0  # an announced meal accounts for a rise this long
    exercise_doubted_below: float = 0.09  # a probability
    exercise_believed_from: float = 0.45
    exercise_belief_fades_min: float = 40.0


TUNING = Tuning()
