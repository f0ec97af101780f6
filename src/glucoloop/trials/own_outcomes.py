"""A user's own outcomes: functions that turn a run's record into a number."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.errors import InputError, PluginError, describe
from glucoloop.runtime.registry import Registry
from glucoloop.settings import SettingError

OUTCOMES = Registry("outcome", {}, classes_only=False)
Functions = Mapping[str, Callable[[pd.DataFrame], Any]]


def find_outcomes(outcomes: Mapping[str, Any], folders: Sequence[Path]) -> Functions:
    """With the function in the place of each "module:function"."""
    found = {}
    for name, given in outcomes.items():
        try:
            found[name] = OUTCOMES.load(given, folders) if isinstance(given, str) else given
        except InputError as error:
            raise SettingError(str(error), ["outcomes", name]) from error
    return found


def own_outcomes(functions: Functions, traces: pd.DataFrame, runs: int) -> dict[str, list[float]]:
    """`traces` holds `runs` of equal length, one after the other."""
    steps = len(traces) // runs
    values: dict[str, list[float]] = {name: [] for name in functions}
    for first in range(0, len(traces), steps):
        for name, function in functions.items():
            # A table of its own each time, so that no function sees what another has changed.
            record = traces.iloc[first : first + steps].reset_index(drop=True)
            values[name].append(_value(name, function, record))
    return values


def _value(name: str, function: Callable[[pd.DataFrame], Any], record: pd.DataFrame) -> float:
    whose = f"the outcome {name!r}, for {record['patient'][0]} in arm {record['arm'][0]!r},"
    try:
        value = function(record)
    except Exception as error:
        raise PluginError(f"{whose} raised {describe(error)}") from error
    if not isinstance(value, Real | np.bool_):
        raise PluginError(f"{whose} gave a {type(value).__name__}; return one number, or NaN")
    if math.isinf(value):
        raise PluginError(f"{whose} is infinite; return NaN where it is undefined")
    return float(value)
