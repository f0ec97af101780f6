"""The kinds of value that a scenario's tables share."""

import datetime
import re
from functools import partial
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
ExerciseKind = Literal["walk", "run", "cycle", "strength", "sport"]
EXERCISE_KINDS: tuple[ExerciseKind, ...] = get_args(ExerciseKind)
BreakKind = Literal["fast", "feast", "illness", "shifted-day", "hike", "failing-set", "compression"]
BREAK_KINDS: tuple[BreakKind, ...] = get_args(BreakKind)
MealLabel = Literal["breakfast", "lunch", "dinner", "meal", "snack"]
MAX_MEAL_G = 300
MAX_MEALS = 24
MAX_SNACKS = 8
MAX_BOUTS = 24
MAX_BOUT_MIN = 360


def _clock_time(value: Any) -> Any:
    if isinstance(value, datetime.time):
        return value
    found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if not found:
        raise ValueError(f'should be a time from "00:00" to "23:59" (got {value!r})')
    return datetime.time(int(found[1]), int(found[2]))


def _each_between(lowest: float, highest: float, given: Any) -> Any:
    for value in given.values() if isinstance(given, dict) else [given]:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if not is_number or not lowest <= value <= highest:
            raise ValueError(f"should be a number from {lowest} to {highest} (got {value!r})")
    return given


# A number, or one for each physiology.
SharePct = Annotated[float | dict[str, float], BeforeValidator(partial(_each_between, 25, 400))]
SpreadPct = Annotated[float | dict[str, float], BeforeValidator(partial(_each_between, 0, 50))]
ClockTime = Annotated[datetime.time, BeforeValidator(_clock_time)]
Weekdays = Annotated[list[Weekday], Field(min_length=1)]
Probability = Annotated[float, Field(ge=0, le=1)]
PerWeek = Annotated[float, Field(ge=0, le=200)]  # on average
