"""How a learned forecast and its normality index act on the controller."""

import math
from typing import NamedTuple

from glucoloop.controllers.adaptive.tuning import TUNING
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.runtime.compiled import compiled


class Weights(NamedTuple):
    trust: float  # the learned forecast's share of the one acted on
    aggressiveness: float  # 1 while all is normal
    abnormal_rise: float  # from 0 to 1


@compiled
def weigh_normality(
    normality: float, crispness: float, surprise: float, since_meal_min: float, announcing: float
) -> Weights:
    """An index that is NaN has no effect. `announcing` falls to 0 once meals go unannounced."""
    usual = 1.0
    if not math.isnan(normality):
        usual = normality**2 / (normality**2 + TUNING.half_trust_normality**2)
    # Just after a meal the observer, which knows its size, is the better guide.
    trust = (
        TUNING.max_trust * announcing * usual * min(since_meal_min / TUNING.trust_after_meal_min, 1)
    )
    if not math.isnan(crispness):
        trust *= crispness**TUNING.crispness_power
    abnormality = (
        announcing * (1 - usual) * math.tanh(2 * surprise)
    )  # positive if above expectation
    aggressiveness = math.exp(
        abnormality * (TUNING.abnormal_rise_gain if abnormality > 0 else TUNING.abnormal_fall_gain)
    )
    return Weights(trust, aggressiveness, max(abnormality, 0.0))


@compiled
def extra_margin_mgdl(crispness: float, spread_mgdl: float) -> float:
    """`spread_mgdl` is how far the forecast's interval reaches below it, an hour ahead."""
    if not math.isnan(spread_mgdl):
        return TUNING.interval_margin * min(max(spread_mgdl, 0.0), TUNING.max_disagreement_mgdl)
    return 0.0 if math.isnan(crispness) else TUNING.crispness_margin_mgdl * (1 - crispness)


@compiled
def blend(
    forecast_mgdl: FloatArray, learned_mgdl: FloatArray, trust: float, leak_share: float
) -> None:
    """Move the observer's forecast towards the learned one.

    Beyond the learned forecast's end, their last difference leaks away as glucose itself would.
    """
    difference_mgdl, most_mgdl = 0.0, TUNING.max_disagreement_mgdl
    for step in range(len(forecast_mgdl)):
        if step < len(learned_mgdl) and not math.isnan(learned_mgdl[step]):
            difference_mgdl = learned_mgdl[step] - forecast_mgdl[step]
            difference_mgdl = min(max(difference_mgdl, -most_mgdl), most_mgdl)
        else:
            difference_mgdl *= 1 - leak_share
        # The first steps of a learned forecast are mostly sensor noise.
        ramp = min((step + 1) * STEP_MIN / TUNING.trust_ramp_min, 1.0)
        forecast_mgdl[step] += trust * ramp * difference_mgdl
