"""What makes one candidate better than another."""

import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from glucoloop.analysis import periods
from glucoloop.analysis.glycaemia import of_simulated_run
from glucoloop.errors import InputError, PluginError, describe, unknown_name
from glucoloop.runtime.registry import Registry
from glucoloop.settings import SettingError, errors_at
from glucoloop.trials.trial import Search

_OBJECTIVES = Registry("objective", {}, classes_only=False)


class Objective:
    def __init__(
        self, search: Search, folders: Sequence[Path], outcomes: Sequence[str] = ()
    ) -> None:
        self.limits, self._price = search.limits, search.rescue_price
        columns = [*of_simulated_run(*np.ones((4, 2))), "life_threatening", "fallback_steps"]
        columns += [*periods.COLUMNS, *outcomes]
        for name in self.limits.keys() - set(columns):
            raise SettingError(unknown_name("column", name, columns), ["limits"])
        self.function = search.objective
        with errors_at("objective"):
            if isinstance(self.function, str):
                self.function = _OBJECTIVES.load(self.function, folders)
            if not (self.function is None or callable(self.function)):
                raise InputError(
                    f'should be a function or "module:function" (got {self.function!r})'
                )

    def __str__(self) -> str:
        text = f"GRI + {self._price:g} x rescue g/day"
        text = f"the function {_OBJECTIVES.name_of(self.function)}" if self.function else text
        limits = " and ".join(f"{name} at most {most:g}" for name, most in self.limits.items())
        return f"{text}, with {limits}" if limits else text

    def value(self, summary: pd.DataFrame) -> float:
        if not self.function:
            return float(summary["gri"].mean() + self._price * summary["rescue_g_per_day"].mean())
        try:
            value = self.function(summary.copy())
        except Exception as error:
            raise PluginError(f"the objective raised {describe(error)}") from error
        if not isinstance(value, Real):
            raise PluginError(f"the objective gave a {type(value).__name__}, and not one number")
        return float(value) if math.isfinite(value) else math.nan

    def excess(self, summary: pd.DataFrame) -> float:
        """0 within the limits. Beyond them, the sum of the shares by which they are passed."""
        shares = [(summary[n].mean() - most) / (abs(most) or 1) for n, most in self.limits.items()]
        return float(sum(max(each, 0.0) for each in shares if not math.isnan(each)))
