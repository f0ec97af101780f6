"""A pump and a sensor without automation. The person boluses for meals and corrects highs."""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from glucoloop.controllers.insulin_on_board import on_board_u
from glucoloop.controllers.options import packed
from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.runtime.chance import lasting_factor
from glucoloop.runtime.compiled import compiled
from glucoloop.settings import Settings

_AWAKE_MINUTES = range(7 * 60, 23 * 60)
_PRESCRIBED = ("carb_ratio_g_per_u", "correction_mgdl_per_u")
_MEMORY = ("last_cgm_mgdl", "high_for_min", "since_bolus_min")
_PERSON = np.dtype([(name, "f8") for name in (*_PRESCRIBED, "high_mgdl", "patience_min", *_MEMORY)])
_FALLING_MGDL_PER_MIN = -1.0  # the sensor shows an arrow down
_SMALLEST_CORRECTION_PCT_OF_DAILY = 0.5


class UsualCareOptions(Settings):
    """The options of `usual-care`.

    Attributes:
        target_mgdl: The bolus calculator's target.
        correct_above_mgdl: The reading above which the person corrects by hand.
        higher_by_night_mgdl: Added to that level from 23:00 to 07:00.
        patience_min: How long a high must have lasted before they correct it.
        wait_after_bolus_min: The least time from the last bolus to a correction.
        insulin_action_h: How long the calculator counts a bolus as on board.
        habit_cv_pct: How much people differ in their level for correcting, and in patience.
    """

    target_mgdl: float = Field(default=120.0, ge=80, le=200)
    correct_above_mgdl: float = Field(default=230.0, ge=100, le=600)
    higher_by_night_mgdl: float = Field(default=70.0, ge=0, le=500)
    patience_min: float = Field(default=45.0, ge=0, le=1440)
    wait_after_bolus_min: float = Field(default=120.0, ge=5, le=1440)
    insulin_action_h: float = Field(default=4.0, ge=1, le=8)
    habit_cv_pct: float = Field(default=40.0, ge=0, le=100)


class UsualCare:
    """The prescribed basal rate, a bolus calculator at each meal, and corrections by hand.

    `options` are the fields of `UsualCareOptions`.
    """

    batched = True
    ranges: ClassVar = {
        "target_mgdl": (90.0, 160.0),
        "correct_above_mgdl": (150.0, 350.0),
        "insulin_action_h": (2.0, 7.0),
    }
    _options_class: ClassVar = UsualCareOptions

    def __init__(self, **options: Any) -> None:
        self.options = self._options_class(**options)
        self._packed = packed(self.options)

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        options, count = self.options, len(therapy.patient)
        level, patience = (
            np.array([lasting_factor(who, trait, options.habit_cv_pct) for who in therapy.patient])
            for trait in ("correction level", "correction patience")
        )
        people = self._people = np.zeros(count, _PERSON)
        for name in _PRESCRIBED:
            people[name] = getattr(therapy, name)
        excess_mgdl = max(options.correct_above_mgdl - options.target_mgdl, 0)
        people["high_mgdl"] = options.target_mgdl + level * excess_mgdl
        people["patience_min"] = patience * options.patience_min
        people["last_cgm_mgdl"], people["since_bolus_min"] = np.nan, np.inf
        self._basal_u_per_h = therapy.basal_u_per_h
        self._smallest_u = _SMALLEST_CORRECTION_PCT_OF_DAILY / 100 * therapy.total_daily_u
        self._action_steps = np.full(count, options.insulin_action_h * 60 / STEP_MIN)
        self._boluses_u, self._newest = np.zeros((math.ceil(self._action_steps[0]), count)), 0

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        self._newest = (self._newest + 1) % len(self._boluses_u)
        self._boluses_u[self._newest] = observation.last_bolus_u
        bolus_u = _boluses_u(
            self._people,
            self._packed,
            observation.minute_of_day in _AWAKE_MINUTES,
            observation.cgm_mgdl,
            observation.carbs_g,
            on_board_u(self._boluses_u, self._newest, self._action_steps),
            self._smallest_u,
        )
        return Dose(basal_u_per_h=self._basal_u_per_h, bolus_u=bolus_u)


@compiled
def _boluses_u(
    people: np.ndarray,
    packed_options: np.ndarray,
    is_awake: bool,
    cgm_mgdl: FloatArray,
    carbs_g: FloatArray,
    left_u: FloatArray,
    smallest_u: FloatArray,
) -> FloatArray:
    options, bolus_u = packed_options[0], np.zeros(len(people))
    for i in range(len(people)):
        own = people[i]
        high_mgdl = own.high_mgdl + (0.0 if is_awake else options.higher_by_night_mgdl)
        own.high_for_min = own.high_for_min + STEP_MIN if cgm_mgdl[i] > high_mgdl else 0.0
        own.since_bolus_min += STEP_MIN
        is_falling = (cgm_mgdl[i] - own.last_cgm_mgdl) / STEP_MIN < _FALLING_MGDL_PER_MIN
        own.last_cgm_mgdl = cgm_mgdl[i]

        # As in a pump's calculator, insulin on board lessens a correction but never a meal's dose.
        correction_u = (cgm_mgdl[i] - options.target_mgdl) / own.correction_mgdl_per_u
        if math.isnan(correction_u):
            correction_u = 0.0
        elif correction_u > 0:
            correction_u = max(correction_u - left_u[i], 0.0)
        if carbs_g[i] > 0:
            bolus_u[i] = max(carbs_g[i] / own.carb_ratio_g_per_u + correction_u, 0.0)
        elif (
            own.high_for_min > own.patience_min
            and own.since_bolus_min >= options.wait_after_bolus_min
            and correction_u >= smallest_u[i]
            and not is_falling
        ):
            bolus_u[i] = correction_u
        if bolus_u[i] > 0:
            own.since_bolus_min = 0.0
    return bolus_u
