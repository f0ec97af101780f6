"""The ranges that are searched for one arm, checked before anything runs."""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from glucoloop.errors import InputError
from glucoloop.settings import SettingError, Settings, errors_at
from glucoloop.trials.arms import ReadyArm
from glucoloop.trials.sweep import KeyPath, full_path
from glucoloop.trials.trial import ARM_KEYS, Arm

MAX_RANGES = 40
_FORMS = "should be [low, high], { low = 0.1, high = 10, log = true } or { choices = [...] }"

_DIGITS = 4  # so that a tuned file is legible, and holds exactly what was tried


class Interval(Settings):
    """Like `Choice`, it lays its values out from 0 to 1, where the search moves."""

    low: float
    high: float
    log: bool = False
    integer: bool | None = None  # by default, as the option is

    def extremes(self) -> Sequence[Any]:
        return self.value_at(0), self.value_at(1)

    def value_at(self, place: float) -> Any:
        low, high = self._scaled_ends()
        value = low + place * (high - low)
        value = math.exp(value) if self.log else value
        if self.integer:
            return int(min(max(round(value), self.low), self.high))
        magnitude = min(abs(value), self.high - self.low) if self.log else self.high - self.low
        value = round(value, _DIGITS - 1 - math.floor(math.log10(magnitude)))
        return min(max(value, self.low), self.high)

    def place_of(self, value: Any) -> float:
        if not isinstance(value, int | float) or math.isnan(value):
            return 0.5
        (low, high), value = self._scaled_ends(), min(max(value, self.low), self.high)
        return float(((math.log(value) if self.log else value) - low) / (high - low))

    def _scaled_ends(self) -> tuple[float, float]:
        margin = 0.5 if self.integer else 0.0  # so that the ends get a whole share
        low, high = self.low - margin, self.high + margin
        return (math.log(low), math.log(high)) if self.log else (low, high)


class Choice(Settings):
    choices: list[bool | int | float | str]

    def extremes(self) -> Sequence[Any]:
        return self.choices

    def value_at(self, place: float) -> Any:
        return self.choices[min(int(place * len(self.choices)), len(self.choices) - 1)]

    def place_of(self, value: Any) -> float:
        is_known = value in self.choices
        return (self.choices.index(value) + 0.5) / len(self.choices) if is_known else 0.5


Ranges = dict[KeyPath, Interval | Choice]


def ranges_of(arm: Arm, ready: ReadyArm) -> Ranges:
    """With `tune = true` they are the controller's own, less the options that the arm sets."""
    table = arm.tune or {}
    if table is True:
        declared = getattr(arm.controller, "ranges", None)
        if not declared or not isinstance(declared, Mapping):
            raise InputError(
                f"{ready.described['controller']} declares no ranges; give it a table called "
                "ranges, or give the arm one, as in tune = { gain = [0.5, 2.0] }"
            )
        table = {key: each for key, each in declared.items() if key not in arm.options}
        if not table:
            raise InputError("the arm's options fix all that its controller has ranges for")
    ranges: Ranges = {}
    for key, given in _leaves(table, ()):
        with errors_at(*key):
            path = full_path(key, ARM_KEYS)
            ranges[path] = _range(given, _is_whole(arm, ready, path))
    if len(ranges) > MAX_RANGES:
        raise InputError(f"{len(ranges)} ranges are over the limit of {MAX_RANGES}")
    return ranges


def given_value(ready: ReadyArm, path: KeyPath) -> Any:
    """What the arm has without tuning, or None if that cannot be told."""
    parameter = _parameter(ready.controller, path)
    value: Any = ready.described
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    is_default = value is None and parameter and parameter.default is not parameter.empty
    return parameter.default if parameter and is_default else value


def _leaves(table: Mapping[str, Any], above: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    for key, given in table.items():
        path = (*above, *str(key).split("."))
        if isinstance(given, Mapping) and given and {"low", "high", "choices"}.isdisjoint(given):
            yield from _leaves(given, path)
        else:
            yield path, given


def _range(given: Any, is_whole: bool) -> Interval | Choice:
    if isinstance(given, list | tuple):
        if all(isinstance(each, bool | str) for each in given):
            given = {"choices": given}
        elif len(given) == 2:
            given = dict(zip(("low", "high"), given, strict=True))
    if not isinstance(given, Mapping):
        raise SettingError(f"{_FORMS} (got {given!r:.60})")
    if "choices" in given:
        if len(set((choice := Choice(**given)).choices)) < 2:
            raise SettingError("choices should list two or more numbers, texts or flags")
        return choice
    low, high, log, integer = dict(interval := Interval(**given)).values()
    if not low < high:
        raise SettingError(f"the low end should be below the high end (got {low:g} and {high:g})")
    if log and low <= 0:
        raise SettingError(f"a logarithmic range has to lie above 0 (got {low:g})")
    has_whole_ends = all(isinstance(given[end], int) for end in ("low", "high"))
    if integer and not has_whole_ends:
        raise SettingError("a range of whole numbers needs whole ends")
    return interval.updated(integer=is_whole and has_whole_ends if integer is None else integer)


def _is_whole(arm: Arm, ready: ReadyArm, path: KeyPath) -> bool:
    parameter = _parameter(arm.controller, path)
    if parameter and parameter.annotation in (int, float, "int", "float"):
        return parameter.annotation in (int, "int")
    return type(given_value(ready, path)) is int


def _parameter(controller: Any, path: KeyPath) -> inspect.Parameter | None:
    is_option = path[0] == "options" and len(path) == 2 and callable(controller)
    return inspect.signature(controller).parameters.get(path[1]) if is_option else None
