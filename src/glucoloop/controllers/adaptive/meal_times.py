"""Observe: how readily the observer puts a rise down to a meal that it was not told of.

The clock only makes it quicker to recognise a rise. No insulin follows from the clock alone.
"""

from typing import Any

import numpy as np

from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN
from glucoloop.runtime.compiled import inlined

_SLOT_MIN = 30
_SLOTS = MINUTES_PER_DAY // _SLOT_MIN
_SLOT_SHARE = STEP_MIN / (4 * _SLOT_MIN)  # a slot remembers about four days
_LATELY_SHARE = STEP_MIN / 240
_TYPICAL_MGDL, _NOISE_MGDL = 10.0, 2.5  # of inferred meals, over the day and with no meal at all
_CLOCK_POWER = 0.4
_MISSING_BELOW, _PRESENT_ABOVE = 0.4, 0.6  # shares of the meals that were due
_NIGHT_MIDDLE_MIN, _NIGHT_SHARE = 150, 0.5
_BESIDE_DETECTOR = 0.6  # which does part of the job

MEAL_TIMES = np.dtype(
    [
        ("usual_mgdl", "f8", _SLOTS),  # the meals that have been inferred after each half hour
        ("seen_mgdl", "f8"),  # those of the last hours
        ("due_mgdl", "f8"),  # and what is usual for those hours
    ]
)


def start(meal_times: np.ndarray) -> None:
    meal_times["usual_mgdl"] = _TYPICAL_MGDL


@inlined
def meal_sd_mgdl(patient: Any, options: Any, minute_of_day: int, has_detector: bool) -> float:
    """For the next step. It also learns from this one."""
    times, slot = patient.meal_times, minute_of_day // _SLOT_MIN
    readiness, habit = patient.unannounced * (_BESIDE_DETECTOR if has_detector else 1.0), 1.0
    if options.use_habits:
        # A meal is inferred about half an hour after it began.
        inferred_mgdl, before = max(patient.observer.unexplained_mgdl, 0.0), (slot - 1) % _SLOTS
        times.usual_mgdl[before] += _SLOT_SHARE * (inferred_mgdl - times.usual_mgdl[before])
        times.seen_mgdl += _LATELY_SHARE * (inferred_mgdl - times.seen_mgdl)
        times.due_mgdl += _LATELY_SHARE * (times.usual_mgdl[before] - times.due_mgdl)
        habit = (times.usual_mgdl[slot] + _NOISE_MGDL) / (_TYPICAL_MGDL + _NOISE_MGDL)
        # Once the usual meals stay away, a small rise is more likely the sensor's noise.
        came = (times.seen_mgdl + _NOISE_MGDL) / (times.due_mgdl + _NOISE_MGDL)
        readiness *= min(max((came - _MISSING_BELOW) / (_PRESENT_ABOVE - _MISSING_BELOW), 0.0), 1.0)
    hours_from_midday = abs((minute_of_day - _NIGHT_MIDDLE_MIN) % MINUTES_PER_DAY / 60 - 12)
    night = min(max(hours_from_midday - 8, 0.0), 1.0)  # 1 from 23:30 to 05:30, with ramps
    sd_mgdl = options.meal_sd_mgdl + options.unannounced_meal_sd_mgdl * readiness
    return float(sd_mgdl * habit**_CLOCK_POWER * (1 - night * (1 - _NIGHT_SHARE)))
