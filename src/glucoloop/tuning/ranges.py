"""The ranges that are searched for one arm, checked before anything runs."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from glucoloop.errors import InputError
from glucoloop.settings import SettingError, Settings
from glucoloop.trials.arms import ReadyArm
from glucoloop.trials.sweep import KeyPath, full_path
from glucoloop.trials.trial import ARM_KEYS, Arm, errors_at

MAX_RANGES = 40
_FORMS = "should be [low, high], { low = 0.1, high = 10, log = true } or { choices = [...] }"

Ranges = dict[KeyPath, BaseDistribution]


class _Interval(Settings):
    low: float
    high: float
    log: bool = False
    integer: bool | None = None  # by default, as the option is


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
            ranges[path] = _distribution(given, _is_whole(arm, ready, path))
    if len(ranges) > MAX_RANGES:
        raise InputError(f"{len(ranges)} ranges are over the limit of {MAX_RANGES}")
    return ranges


def extremes(distribution: Any) -> tuple[Any, ...]:
    is_choice = isinstance(distribution, CategoricalDistribution)
    return tuple(distribution.choices) if is_choice else (distribution.low, distribution.high)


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


def _distribution(given: Any, is_whole: bool) -> BaseDistribution:
    if isinstance(given, list | tuple):
        if all(isinstance(each, bool | str) for each in given):
            given = {"choices": given}
        elif len(given) == 2:
            given = dict(zip(("low", "high"), given, strict=True))
    if not isinstance(given, Mapping):
        raise SettingError(f"{_FORMS} (got {given!r:.60})")
    if "choices" in given:
        choices = given["choices"] if isinstance(given["choices"], list | tuple) else ()
        is_plain = all(isinstance(each, int | float | str) for each in choices)
        if len(given) > 1 or not is_plain or len(set(choices)) < 2:
            raise SettingError("choices stand alone, and list two or more numbers, texts or flags")
        return CategoricalDistribution(list(dict.fromkeys(choices)))
    low, high, log, integer = dict(_Interval(**given)).values()
    if not low < high:
        raise SettingError(f"the low end should be below the high end (got {low:g} and {high:g})")
    if log and low <= 0:
        raise SettingError(f"a logarithmic range has to lie above 0 (got {low:g})")
    has_whole_ends = all(isinstance(given[end], int) for end in ("low", "high"))
    if integer and not has_whole_ends:
        raise SettingError("a range of whole numbers needs whole ends")
    if integer or (integer is None and is_whole and has_whole_ends):
        return IntDistribution(int(low), int(high), log=log)
    return FloatDistribution(low, high, log=log)


def _is_whole(arm: Arm, ready: ReadyArm, path: KeyPath) -> bool:
    parameter = _parameter(arm.controller, path)
    if parameter and parameter.annotation in (int, float, "int", "float"):
        return parameter.annotation in (int, "int")
    return type(given_value(ready, path)) is int


def _parameter(controller: Any, path: KeyPath) -> inspect.Parameter | None:
    is_option = path[0] == "options" and len(path) == 2 and callable(controller)
    return inspect.signature(controller).parameters.get(path[1]) if is_option else None
