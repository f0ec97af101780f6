"""What the body itself does in a low. Both parts go by the glucose at the start of a step."""

import math
from typing import Any

from glucoloop.data.units import STEP_MIN
from glucoloop.runtime.chance import lasting_score
from glucoloop.runtime.compiled import inlined

# These are part of step.PERSON. A setting of 0 switches its part off.
FIELDS = [
    ("most_defence_mg_per_kg_min", "f8"),
    ("risk_below_mgdl", "f8"),
    ("defence_mg_per_kg_min", "f8"),
]
# LoopEval's fit to real lows, second-hand.
_MEDIAN_DEFENCE_MG_PER_KG_MIN, _DEFENCE_LOG_SD = 0.137, 0.5
_HALF_DEFENCE_MGDL, _DEFENCE_WIDTH_MGDL = 65.0, 5.0
_DEFENCE_GAIN_PER_STEP = 1 - math.exp(-STEP_MIN / 15)
# Dalla Man 2014, with ReplayBG's constants, second-hand.
_RISK_WEIGHT, _RISK_POWER, _HIGHEST_RISK_MGDL = 1.4407, 0.8124, 60.0  # r1, r2, Gth


def most_defence_mg_per_kg_min(patient_name: str) -> float:
    score = lasting_score(patient_name, "counter-regulation")
    return _MEDIAN_DEFENCE_MG_PER_KG_MIN * math.exp(_DEFENCE_LOG_SD * score)


@inlined
def defend(person: Any, glucose_mgdl: float) -> float:
    """Advance the liver's extra release by a step, and return it in mg/kg/min."""
    if person.most_defence_mg_per_kg_min:
        calm = math.exp((glucose_mgdl - _HALF_DEFENCE_MGDL) / _DEFENCE_WIDTH_MGDL)
        lacking = person.most_defence_mg_per_kg_min / (1 + calm) - person.defence_mg_per_kg_min
        person.defence_mg_per_kg_min += _DEFENCE_GAIN_PER_STEP * lacking
    return float(person.defence_mg_per_kg_min)


@inlined
def risk_sensitivity(basal_mgdl: float, glucose_mgdl: float) -> float:
    """The factor 1 + r1 risk of S2013."""
    glucose_mgdl = max(glucose_mgdl, _HIGHEST_RISK_MGDL)
    if not glucose_mgdl < basal_mgdl:
        return 1.0
    distance: float = math.log(glucose_mgdl) ** _RISK_POWER - math.log(basal_mgdl) ** _RISK_POWER
    return 1 + _RISK_WEIGHT * 10 * distance**2
