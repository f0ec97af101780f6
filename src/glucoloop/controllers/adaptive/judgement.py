"""Judge: how far to trust the learned forecast, and whether to press or to back off."""

import math
from typing import Any, NamedTuple

from glucoloop.controllers.adaptive.patient import USUAL_NEAR_LOW_SHARE
from glucoloop.controllers.adaptive.track_record import earned_trust
from glucoloop.runtime.compiled import compiled

_TELLING_MISS_MGDL = 40.0
_LIKELY_MEAL_MGDL = 20.0
_LOWEST_TARGET_MGDL = 80.0
_RARE_SHARE = 0.01  # of time near a low; less than this lowers the target no further


class Judgement(NamedTuple):
    trust: float  # the learned forecast's share of the expected path
    target_mgdl: float
    aggressiveness: float


@compiled
def judge(
    patient: Any, options: Any, has_forecast: bool, unusual: float, meal_probability: float
) -> Judgement:
    """Normality says that the moment is unusual, and the learned forecasts' miss in which way.

    A probability that is NaN has no say.
    """
    heard = 1 - patient.silence  # a predictor has only seen days with announced meals
    direction = math.tanh(patient.track_record.miss_mgdl / _TELLING_MISS_MGDL)
    pressure = heard * unusual * direction  # from -1, for backing off, to 1
    # Glucose that runs high leaves a forecast of some use; one whose meal has not come is of none.
    distrust = options.pressing_distrust * pressure if pressure > 0 else -pressure
    trust = heard * earned_trust(patient.track_record) * (1 - distrust) if has_forecast else 0.0
    may_press = 0.0 if patient.suspect_steps else 1 - patient.exercise
    likely_meal = may_press * meal_probability if meal_probability > 0 else 0.0
    pressure *= may_press if pressure > 0 else 1.0
    pressure += likely_meal * (1 - pressure)

    lows = (patient.near_low_share + _RARE_SHARE) / (USUAL_NEAR_LOW_SHARE + _RARE_SHARE)
    target_mgdl = options.target_mgdl + options.lows_raise_mgdl * math.log2(lows)
    target_mgdl += patient.exercise * options.exercise_raise_mgdl
    target_mgdl -= pressure * (options.press_mgdl if pressure > 0 else options.back_off_mgdl)
    target_mgdl -= likely_meal * _LIKELY_MEAL_MGDL
    aggressiveness = options.aggressiveness * math.exp(options.pressure_gain * pressure)
    return Judgement(trust, max(target_mgdl, _LOWEST_TARGET_MGDL), aggressiveness)
