"""Momentum, and the forecast that joins it to the effects of the other stages."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from glucoloop.data.units import STEP_MIN
from glucoloop.loop_algorithm.carbs import ABSORPTION_OVERRUN, carb_absorption
from glucoloop.loop_algorithm.insulin import acted_by_age
from glucoloop.loop_algorithm.retrospective import (
    first_step_compared,
    gradual_readings,
    retrospective_correction,
)
from glucoloop.loop_algorithm.timeline import AHEAD_STEPS, NOW, WORKSPACE, reading_before
from glucoloop.runtime.compiled import compiled, inlined
from glucoloop.settings import Settings

_INSULIN_PEAK_MIN = {"rapid-acting-adult": 75.0, "rapid-acting-child": 65.0, "fiasp": 55.0}
_STALE_STEPS = 15 // STEP_MIN
_MOMENTUM_STEPS = 15 // STEP_MIN
_MOMENTUM_WEIGHTS = (1.0, 0.5)  # in the first steps of the forecast
_STEEPEST_RISE_MGDL = 4.0 * STEP_MIN


class ForecastOptions(Settings):
    """The options that Loop's controller and predictor share.

    Attributes:
        insulin_model: Loop's curve, which peaks at 75 minutes (adult), 65 (child) or 55 (fiasp).
            The simulated insulin stays the same.
        absorption_time_min: The absorption time that is entered for every meal.
        integral_correction: Integral retrospective correction, an experiment in the app.
    """

    insulin_model: Literal["rapid-acting-adult", "rapid-acting-child", "fiasp"] = (
        "rapid-acting-adult"
    )
    absorption_time_min: float = Field(default=180.0, ge=30, le=480)
    integral_correction: bool = False


def new_workspace(options: ForecastOptions) -> np.ndarray:
    """An array of one."""
    workspace = np.zeros(1, WORKSPACE)
    workspace["insulin_acted"] = acted_by_age(_INSULIN_PEAK_MIN[options.insulin_model])
    workspace["longest_absorption_min"] = ABSORPTION_OVERRUN * options.absorption_time_min
    workspace["is_integral"] = options.integral_correction
    return workspace


@compiled
def forecast(timeline: Any, work: Any, entries: np.ndarray) -> bool:
    """Fills `work.carbs_on_board_g`, and says whether the last reading is fresh.

    Only then does it fill `work.forecast_mgdl`, from NOW to END.
    """
    latest = reading_before(timeline, NOW + 1)
    is_fresh = NOW - latest < _STALE_STEPS
    since = first_step_compared(work, latest) - 1 if is_fresh else NOW
    has_carbs = carb_absorption(timeline, work, entries, latest, since) > 0
    if not is_fresh:
        return False
    correction_mgdl, effect_min = retrospective_correction(timeline, work, latest, has_carbs)
    fading_mgdl = correction_mgdl * STEP_MIN / (effect_min - STEP_MIN)
    momentum_mgdl = _momentum_mgdl(timeline, latest)
    mgdl_per_g = timeline.sensitivity_mgdl_per_u / timeline.carb_ratio_g_per_u
    insulin_mgdl, carbs_g = timeline.insulin_effect_mgdl[latest:], work.carbs_on_board_g[latest:]
    mgdl = work.forecast_mgdl[latest:]
    # The sum of the three effects since the reading, each in closed form.
    start_mgdl = timeline.glucose_mgdl[latest] - insulin_mgdl[0] + mgdl_per_g * carbs_g[0]
    for ahead in range(len(mgdl)):
        steps = min(float(ahead), effect_min / STEP_MIN)
        corrected_mgdl = steps * (correction_mgdl - fading_mgdl * (steps - 1) / 2)
        mgdl[ahead] = start_mgdl + insulin_mgdl[ahead] - mgdl_per_g * carbs_g[ahead]
        mgdl[ahead] += corrected_mgdl
    if not math.isnan(momentum_mgdl):
        first_mgdl = _MOMENTUM_WEIGHTS[0] * (momentum_mgdl - (mgdl[1] - mgdl[0]))
        second_mgdl = _MOMENTUM_WEIGHTS[1] * (momentum_mgdl - (mgdl[2] - mgdl[1]))
        mgdl[1] += first_mgdl
        for ahead in range(2, len(mgdl)):
            mgdl[ahead] += first_mgdl + second_mgdl
    return True


@inlined
def _momentum_mgdl(timeline: Any, latest: int) -> float:
    """The least-squares change in a step. NaN without three readings in a row, and no others."""
    count = gradual_readings(timeline, NOW - _MOMENTUM_STEPS)
    if count < 3:
        return math.nan
    moment_mgdl, middle = 0.0, (count - 1) / 2
    for back in range(count):
        moment_mgdl += (middle - back) * timeline.glucose_mgdl[latest - back]
    slope_mgdl = moment_mgdl * 12 / (count**3 - count)
    return _STEEPEST_RISE_MGDL if slope_mgdl > _STEEPEST_RISE_MGDL else slope_mgdl


@inlined
def add_bolus(timeline: Any, work: Any, bolus_u: float) -> None:
    """Lower the forecast by a bolus now. Momentum has faded before it acts."""
    fall_mgdl = bolus_u * timeline.sensitivity_mgdl_per_u
    for age in range(AHEAD_STEPS + 1):
        work.forecast_mgdl[NOW + age] -= fall_mgdl * work.insulin_acted[age]
