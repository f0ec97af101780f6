"""How a learned forecast and its normality index act on the controller."""

import math
from typing import Any, NamedTuple

from glucoloop.controllers.adaptive import observer
from glucoloop.controllers.adaptive.tuning import TUNING
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.runtime.compiled import compiled, inlined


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
    if usual == 1:
        return Weights(trust, 1.0, 0.0)
    abnormality = announcing * (1 - usual) * math.tanh(2 * surprise)  # positive above expectation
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


@inlined
def pull_mgdl(patient: Any, learned_mgdl: FloatArray, steps_ahead: int) -> float:
    """How far the learned forecast moves the observer's, at full trust.

    Beyond the learned forecast's end, their last difference leaks away as glucose itself would.
    """
    known = min(steps_ahead, len(learned_mgdl))
    while known > 1 and math.isnan(learned_mgdl[known - 1]):
        known -= 1
    own_mgdl = observer.forecast(patient.observer, patient.outlook, known)
    most_mgdl = TUNING.max_disagreement_mgdl
    difference_mgdl = min(max(learned_mgdl[known - 1] - own_mgdl, -most_mgdl), most_mgdl)
    if known < steps_ahead:
        difference_mgdl *= patient.outlook.weights[steps_ahead - known - 1, observer.GLUCOSE]
    # The first steps of a learned forecast are mostly sensor noise.
    return float(min(steps_ahead * STEP_MIN / TUNING.trust_ramp_min, 1.0) * difference_mgdl)
