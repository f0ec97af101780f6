"""How a person treats a low."""

from typing import TYPE_CHECKING, Any

import numpy as np

from glucoloop.data.glucose_levels import VERY_LOW_MGDL
from glucoloop.data.units import STEP_MIN
from glucoloop.runtime.chance import lasting_factor, lasting_score
from glucoloop.runtime.compiled import inlined
from glucoloop.scenarios.attention import NOTICES_NONE, NOTICES_URGENT

if TYPE_CHECKING:  # so that an edit to these does not recompile the step
    from glucoloop.scenarios.scenario import Scenario
    from glucoloop.sim.timeline import Timeline

# These are part of step.PERSON: first the settings, then the memory, which starts as zeros.
FIELDS = [
    ("rescue_below_mgdl", "f8"),
    ("rescue_g", "f8"),
    ("rescue_wait_steps", "i8"),
    ("rescue_by_true_glucose", "?"),
    ("is_treating", "?"),
    ("treatment_needs_label", "?"),  # until the step has labelled it
    ("steps_to_recheck", "i8"),
]


def set_up(person: Any, scenario: "Scenario", timeline: "Timeline") -> None:
    """Fill in the settings of a `person` whose run, `timeline`, is about to start."""
    rescue, name = scenario.rescue, timeline.patient.name
    below_mgdl, carbs_g = rescue.below_mgdl, rescue.carbs_g
    if rescue.below_sd_mgdl:
        own_mgdl = below_mgdl + rescue.below_sd_mgdl * lasting_score(name, "rescue level")
        below_mgdl = max(own_mgdl, min(below_mgdl, VERY_LOW_MGDL))
    if rescue.carbs_cv_pct:
        carbs_g *= lasting_factor(name, "rescue portion", rescue.carbs_cv_pct)
    person["rescue_below_mgdl"] = below_mgdl if rescue.enabled else -np.inf
    person["rescue_g"] = carbs_g
    person["rescue_wait_steps"] = rescue.wait_min // STEP_MIN
    person["rescue_by_true_glucose"] = rescue.trigger == "true-glucose"


@inlined
def rescue_g(person: Any, plan: Any, measured_mgdl: float, true_mgdl: float) -> float:
    """The 15-15 rule. A treatment lasts until a recheck finds the low gone.

    `plan` is the present row. `measured_mgdl` is the CGM's reading, or in a gap a finger-stick's.
    """
    person.steps_to_recheck = max(person.steps_to_recheck - 1, 0)
    if person.steps_to_recheck > 0:
        return 0.0
    was_treating = person.is_treating
    known_mgdl = true_mgdl if person.rescue_by_true_glucose else measured_mgdl
    goes_unnoticed = not was_treating and (
        plan.noticed_lows == NOTICES_NONE
        or (plan.noticed_lows == NOTICES_URGENT and known_mgdl >= VERY_LOW_MGDL)
    )
    person.is_treating = known_mgdl < person.rescue_below_mgdl and not goes_unnoticed
    if not person.is_treating:
        return 0.0
    person.treatment_needs_label |= not was_treating
    person.steps_to_recheck = person.rescue_wait_steps
    return float(person.rescue_g * (1 if was_treating else 1 + plan.rescue_extra_pct / 100))
