"""A scripted protocol: things that happen at a day and time, and the checks that it must pass."""

import datetime
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY
from glucoloop.scenarios.fields import (
    MAX_BOUT_MIN,
    MAX_BOUTS,
    MAX_MEAL_G,
    MAX_MEALS,
    ClockTime,
    ExerciseKind,
    MealLabel,
)
from glucoloop.settings import SettingError, Settings

MAX_EVENTS = 2000

EventKind = Literal[
    "meal",
    "exercise",
    "fast",
    "portions",
    "missed-bolus",
    "late-bolus",
    "rest",
    "shift",
    "sensitivity",
    "illness",
    "occlusion",
    "set-failure",
    "cgm-dropout",
    "cgm-drift",
    "compression-low",
]
_SHARED_KEYS = ("kind", "day", "time", "name")
_LENGTH_KEYS = ("duration_min", "duration_days", "until")
_ANNOUNCEMENT_KEYS = ("announced", "announced_g", "bolus_delay_min")
# By kind: the keys that it needs, and those that it may have. All but a meal need a length too.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "meal": (("carbs_g",), (*_ANNOUNCEMENT_KEYS, "label", "clears_min")),
    "exercise": ((), ("intensity", "activity", "announced")),
    "portions": (("factor",), ("announced_factor",)),
    "late-bolus": (("bolus_delay_min",), ()),
    "shift": (("delay_min",), ()),
    "sensitivity": (("factor",), ()),
    "illness": ((), ("severity",)),
    "set-failure": (("lost_pct",), ()),
    "cgm-drift": (("factor",), ()),
    "compression-low": (("lost_pct",), ()),
}
# Kinds that cannot hold at one time. Nor can two events of one kind.
_EXCLUSIVE = {
    frozenset(pair)
    for pair in (
        *(("fast", other) for other in ("meal", "portions", "missed-bolus", "late-bolus")),
        ("missed-bolus", "late-bolus"),
        ("rest", "exercise"),
        ("occlusion", "set-failure"),
        ("cgm-dropout", "cgm-drift"),
        ("cgm-dropout", "compression-low"),
    )
}


class ScriptedEvent(Settings):
    """One entry of a scenario's `events`. docs/scenarios.md lists the keys of each kind.

    Attributes:
        kind: What happens.
        day: Counted from 1, which is a Monday.
        time: When it begins.
        name: What an error calls it.
        duration_min: Its length, which all kinds but a meal have.
        duration_days: Or this.
        until: Or the time of day at which it ends, within 24 hours.
        carbs_g: Of a meal, whatever the person's weight.
        announced: Whether the controller is told of a meal or of exercise.
        announced_g: What it is told; by default `carbs_g`.
        bolus_delay_min: From the first bite to the announcement; negative for an early one.
        label: What the person calls the meal.
        clears_min: The scenario's own meals within this time of the meal are not eaten.
        intensity: Of exercise, as a share of VO2max.
        activity: The kind of exercise.
        factor: On portions, on insulin sensitivity, or on the CGM's reading.
        announced_factor: On the announced portions; by default `factor`.
        delay_min: How much later a shift makes meals, workouts and sleep.
        severity: Of an illness, up to 1.
        lost_pct: The share of insulin, or of the CGM's signal, that is lost.
    """

    kind: EventKind
    day: int = Field(ge=1, le=100_000)
    time: ClockTime = datetime.time(0)
    name: str | None = Field(default=None, max_length=100)
    duration_min: int | None = Field(default=None, gt=0, le=10**8, multiple_of=STEP_MIN)
    duration_days: int | None = Field(default=None, gt=0, le=100_000)
    until: ClockTime | None = None
    carbs_g: float | None = Field(default=None, gt=0, le=MAX_MEAL_G)
    announced: bool | None = None
    announced_g: float | None = Field(default=None, gt=0, le=3 * MAX_MEAL_G)
    bolus_delay_min: int | None = Field(default=None, ge=-120, le=360, multiple_of=STEP_MIN)
    label: MealLabel | None = None
    clears_min: int | None = Field(default=None, ge=0, le=720)
    intensity: float | None = Field(default=None, gt=0, le=1)
    activity: ExerciseKind | None = None
    factor: float | None = Field(default=None, ge=0.1, le=5)
    announced_factor: float | None = Field(default=None, ge=0.1, le=5)
    delay_min: int | None = Field(default=None, gt=0, le=720, multiple_of=STEP_MIN)
    severity: float | None = Field(default=None, gt=0, le=1)
    lost_pct: int | None = Field(default=None, gt=0, le=100)

    @property
    def steps(self) -> range:
        """Those that it covers, counted from the start of the run."""
        start = (self.day - 1) * STEPS_PER_DAY + _step_of_day(self.time)
        if self.until is not None:
            length = (_step_of_day(self.until) - start - 1) % STEPS_PER_DAY + 1
        elif self.duration_days:
            length = self.duration_days * STEPS_PER_DAY
        else:
            length = (self.duration_min or STEP_MIN) // STEP_MIN
        return range(start, start + length)

    def __str__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"the {self.kind}{name} on day {self.day} at {self.time:%H:%M}"

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialize: Any) -> Any:
        return {key: value for key, value in serialize(self).items() if value is not None}

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        needed, optional = _KEYS.get(self.kind, ((), ()))
        own = (*needed, *optional, *(() if self.kind == "meal" else _LENGTH_KEYS))
        given = [key for key, value in self if value is not None and key not in _SHARED_KEYS]
        for key in given:
            if key not in own:
                problem = f"the kind {self.kind!r} has no such key; it takes {', '.join(own)}"
                raise SettingError(problem, [key])
        for key in needed:
            if key not in given:
                raise SettingError(f"the kind {self.kind!r} needs this key", [key])
        if self.kind == "meal" and "time" not in self.model_fields_set:
            raise SettingError("the kind 'meal' needs this key", ["time"])
        if self.kind != "meal" and sum(key in given for key in _LENGTH_KEYS) != 1:
            raise SettingError(f"give {self} exactly one of {', '.join(_LENGTH_KEYS)}")
        for key, time in (("time", self.time), ("until", self.until)):
            if time is not None and (time.minute % STEP_MIN or time.second or time.microsecond):
                raise SettingError(f"should be a multiple of 5 minutes (got {time})", [key])
        return self

    @model_validator(mode="after")
    def _check_possible(self) -> Self:
        if self.announced is False and (self.announced_g or self.bolus_delay_min is not None):
            raise SettingError(f"{self} is not announced, so drop announced_g and bolus_delay_min")
        if self.kind == "exercise" and len(self.steps) * STEP_MIN > MAX_BOUT_MIN:
            raise SettingError(f"{self} is longer than the limit of {MAX_BOUT_MIN} minutes")
        if self.kind == "late-bolus" and (self.bolus_delay_min or 0) < 0:
            raise SettingError("should not be negative in a late-bolus", ["bolus_delay_min"])
        if self.steps.start * STEP_MIN + (self.bolus_delay_min or 0) < 0:
            raise SettingError(f"{self} is announced before the run begins")
        if self.kind == "cgm-dropout" and self.steps.start == 0:
            raise SettingError(f"a run begins with a reading, so let {self} begin at 00:05")
        return self


def refuse_contradictions(events: Sequence[ScriptedEvent]) -> None:
    under_way: list[tuple[int, int]] = []  # the end and the index of each
    for start, index in sorted((each.steps.start, index) for index, each in enumerate(events)):
        under_way = [(end, other) for end, other in under_way if end > start]
        for _, other in under_way:
            if _contradict(events[index], events[other]):
                problem = f"{events[index]} contradicts events[{other + 1}], {events[other]}"
                raise SettingError(f"{problem}; move or drop one", ["events", index])
        under_way.append((events[index].steps.stop, index))
    for kind, most in (("meal", MAX_MEALS), ("exercise", MAX_BOUTS)):
        for day, count in Counter(each.day for each in events if each.kind == kind).items():
            if count > most:
                problem = f"day {day} has {count} of the kind {kind!r}, over the limit of {most}"
                raise SettingError(problem, ["events"])


def refuse_after_the_end(events: Sequence[ScriptedEvent], days: int) -> None:
    for index, event in enumerate(events):
        delay_min = max(event.bolus_delay_min or 0, 0) if event.kind == "meal" else 0
        if (end := event.steps.stop + delay_min // STEP_MIN) > days * STEPS_PER_DAY:
            is_inside = event.steps.start < days * STEPS_PER_DAY
            raise SettingError(
                f"{event} {'ends' if is_inside else 'begins'} after the run, whose last day is "
                f"{days}; move it, or set days to {-(-end // STEPS_PER_DAY)}",
                ["scenario", "events", index],
            )


def _contradict(one: ScriptedEvent, other: ScriptedEvent) -> bool:
    """Of two events that overlap."""
    if one.kind == other.kind or frozenset((one.kind, other.kind)) in _EXCLUSIVE:
        return True
    meal, rule = (one, other) if one.kind == "meal" else (other, one)
    if meal.kind != "meal":
        return False
    if rule.kind == "missed-bolus":
        return bool(meal.announced or meal.announced_g or meal.bolus_delay_min is not None)
    has_other_delay = meal.bolus_delay_min not in (None, rule.bolus_delay_min)
    return rule.kind == "late-bolus" and (meal.announced is False or has_other_delay)


def _step_of_day(time: datetime.time) -> int:
    return (time.hour * 60 + time.minute) // STEP_MIN
