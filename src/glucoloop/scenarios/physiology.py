"""What the body does beyond its published model. All is off by default."""

from typing import Literal

from glucoloop.scenarios.fields import Probability
from glucoloop.settings import Settings


class PhysiologySettings(Settings):
    """Additions to a patient's model. docs/model.md gives their equations and sources.

    Attributes:
        exercise: With "t1dexi", kinds and bouts differ, and sensitivity stays raised for a night.
        slow_meal_probability: That a meal, other than a snack, is fatty.
        counter_regulation: Whether the liver releases glucose in a low.
        s2013_risk: Whether insulin acts more strongly below basal glucose; UVA/Padova only.
    """

    exercise: Literal["simple", "t1dexi"] = "simple"
    slow_meal_probability: Probability = 0.0
    counter_regulation: bool = False
    s2013_risk: bool = False
