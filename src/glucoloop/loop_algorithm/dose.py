"""The dose: the correction that a forecast calls for, as a temp basal or as a bolus."""

import math
from typing import Any

import numpy as np

from glucoloop.loop_algorithm.timeline import AHEAD_STEPS, END, NOW
from glucoloop.runtime.compiled import inlined

REASONS = np.array(["in_range", "above_range", "hold", "below_range", "suspend", "no_cgm"], object)
IN_RANGE, ABOVE_RANGE, HOLD, BELOW_RANGE, SUSPEND, NO_CGM = range(len(REASONS))
TEMP_BASAL_MIN = 30

_APPLICATION_FACTOR = 0.4  # the share of a correction that an automatic bolus gives
_ON_BOARD_LIMIT_IN_MAX_BOLUSES = 2.0
_LEAST_EFFECT_MGDL_PER_U = float(np.finfo(np.float64).eps)
# A meal's bolus may bring the forecast down to the threshold exactly, which is no cause to suspend.
_ROUNDING_MGDL = 1e-9


@inlined
def insulin_correction(
    work: Any, sensitivity_mgdl_per_u: float, suspend_mgdl: float, low_mgdl: float, high_mgdl: float
) -> tuple[int, float]:
    """One of the REASONS, and the units to add to the scheduled basal or to withhold from it."""
    mgdl, acted = work.forecast_mgdl, work.insulin_acted
    lowest_age, lowest_mgdl = 0, mgdl[NOW]
    for age in range(AHEAD_STEPS + 1):
        if mgdl[NOW + age] < lowest_mgdl:
            lowest_age, lowest_mgdl = age, mgdl[NOW + age]
    middle_mgdl = (low_mgdl + high_mgdl) / 2
    if lowest_mgdl < suspend_mgdl - _ROUNDING_MGDL:
        return SUSPEND, 0.0
    if mgdl[END] < low_mgdl:
        effect = max(_LEAST_EFFECT_MGDL_PER_U, sensitivity_mgdl_per_u * acted[lowest_age])
        return BELOW_RANGE, (lowest_mgdl - middle_mgdl) / effect
    if mgdl[END] <= high_mgdl:
        return IN_RANGE, 0.0
    # The most that takes no point below its target: the threshold, and later the range's middle.
    least_u = math.inf
    for age in range(AHEAD_STEPS + 1):
        blend = max(0.0, age * (2 / AHEAD_STEPS) - 1)
        excess_mgdl = mgdl[NOW + age] - (suspend_mgdl + blend * (middle_mgdl - suspend_mgdl))
        units = excess_mgdl / max(_LEAST_EFFECT_MGDL_PER_U, sensitivity_mgdl_per_u * acted[age])
        if 0 < units < least_u:
            least_u = units
    return (HOLD if lowest_mgdl < low_mgdl else ABOVE_RANGE), least_u


@inlined
def temp_basal_u_per_h(
    reason: int, correction_u: float, basal_u_per_h: float, max_u_per_h: float, headroom_u: float
) -> float:
    """The rate that gives the correction in half an hour."""
    if reason == SUSPEND:
        return 0.0
    extra_u_per_h = min(correction_u, headroom_u) * (60 / TEMP_BASAL_MIN)
    highest_u_per_h = basal_u_per_h if reason == HOLD else max_u_per_h
    return max(0.0, min(basal_u_per_h + extra_u_per_h, highest_u_per_h))


@inlined
def automatic_bolus_u(
    reason: int, correction_u: float, max_bolus_u: float, headroom_u: float
) -> float:
    if reason != ABOVE_RANGE:
        return 0.0
    return max(0.0, min(_APPLICATION_FACTOR * min(correction_u, max_bolus_u), headroom_u))


@inlined
def on_board_headroom_u(on_board_u: float, max_bolus_u: float) -> float:
    """What automatic dosing may still add."""
    return _ON_BOARD_LIMIT_IN_MAX_BOLUSES * max_bolus_u - on_board_u
