"""What every physiology is given, what it answers, and where both lie in a block of lanes."""

from collections.abc import Callable
from typing import Any, NamedTuple

from glucoloop.runtime.compiled import inlined
from glucoloop.sim.lanes import add_scaled

EATING_MG_PER_MIN = 5000.0


class Drive(NamedTuple):
    """What acts on the body from outside, constant over a 5-minute step."""

    insulin_u_per_min: float
    sensitivity: float  # to insulin, by the hour and the day; 1 is the patient's own
    exercise_sensitivity: float  # of the tissues alone; 1 at rest
    uptake_per_min: float  # the share of plasma glucose that muscle takes without insulin
    release_mg_per_kg_min: float  # from the liver, whatever insulin does
    emptying_share: float  # of the stomach's usual speed
    risk_sensitivity: float  # above 1 only in a model that `has_risk_term`


@inlined
def undisturbed(insulin_u_per_min: float) -> Drive:
    # Drive has no defaults, as numba would silently leave them out.
    return Drive(insulin_u_per_min, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0)


class Glucose(NamedTuple):
    plasma_mgdl: float
    interstitial_mgdl: float  # where a sensor sits


class Plate(NamedTuple):
    uneaten_mg: float  # the model takes EATING_MG_PER_MIN from it


class Physiology(NamedTuple):
    """A model, as Python sees it. Its kernel is named in `bodies.integrate_step`.

    A model has three named tuples of floats: a State, a Body of the parameters that last for life,
    and an Absorption of those that may change at each meal.
    """

    state_class: Any
    body_class: Any
    # (body, absorption, basal U/h, glucose in mg/dL) -> the State of a fast on that basal rate
    steady_state: Callable[[Any, Any, float, float], Any]
    glucose: Callable[[Any, Any], Glucose]  # of (state, body)
    # Two Absorptions: how far each field strays at a meal, up or down, as a share of its value.
    meal_spread: tuple[float, ...]
    insulin_spread: tuple[float, ...]
    borrowed_fields: int = 0  # this many, from the first, come from another published patient
    spare_fields: int = 0  # for the kernel's own use, after the Body; they start as zeros
    has_risk_term: bool = False  # that of S2013


# Where each tuple's first field lies in a block. A model's Body follows its State.
IS_OCCUPIED = 0
DRIVE = IS_OCCUPIED + 1
GLUCOSE = DRIVE + len(Drive._fields)
PLATE = GLUCOSE + len(Glucose._fields)
ABSORPTION = PLATE + len(Plate._fields)
MAX_ABSORPTION_FIELDS = 9
STATE = ABSORPTION + MAX_ABSORPTION_FIELDS


def runge_kutta(derivative: Callable[..., Any]) -> Callable[..., Any]:
    """The classic fourth-order step of `derivative(state, body, absorption, drive, food)`."""

    @inlined
    def step(state: Any, body: Any, absorption: Any, drive: Any, food: Any, minutes: float) -> Any:
        first = derivative(state, body, absorption, drive, food)
        second = derivative(add_scaled(state, minutes / 2, first), body, absorption, drive, food)
        third = derivative(add_scaled(state, minutes / 2, second), body, absorption, drive, food)
        fourth = derivative(add_scaled(state, minutes, third), body, absorption, drive, food)
        slope = add_scaled(add_scaled(first, 1.0, fourth), 2.0, add_scaled(second, 1.0, third))
        return add_scaled(state, minutes / 6, slope)

    return step
