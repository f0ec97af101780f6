"""One arm's search: propose candidates with Optuna, and learn from how they fare."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import optuna
import pandas as pd

from glucoloop.errors import InputError, PluginError
from glucoloop.trials.plan import PlannedArm
from glucoloop.trials.sweep import KeyPath
from glucoloop.trials.trial import Arm, column_of, errors_at
from glucoloop.tuning.candidates import Tried
from glucoloop.tuning.objective import Objective
from glucoloop.tuning.ranges import extremes, given_value, ranges_of

OUTCOMES = [
    "tir_pct",
    "below_70_pct",
    "below_54_pct",
    "gri",
    "rescue_g_per_day",
    "life_threatening",
]
# Candidates that are proposed at once. It is fixed, so that the workers cannot change the answer.
ROUND = 8
_DIGITS = 4  # so that a tuned file is legible, and holds exactly what was tried
# The sampler goes by rank alone. These put a candidate behind all that are within the limits.
_BEYOND_LIMITS, _FAILED = 1e12, 1e30


class ArmSearch:
    """Candidate 0 is the arm as it is given. `plan` checks an arm, and plans its runs."""

    def __init__(
        self,
        arm: Arm,
        plan: Callable[[Arm], PlannedArm],
        objective: Objective,
        budget: int,
        seed: int,
    ) -> None:
        self.arm, self._plan, self._objective = arm.updated(tune=False), plan, objective
        self.given = plan(self.arm)
        with errors_at("tune"):
            self._ranges = ranges_of(arm, self.given.ready)
            for path, distribution in self._ranges.items():
                for value in extremes(distribution):
                    try:
                        plan(self.arm._with({path: value}))
                    except InputError as error:
                        raise InputError(
                            f"{column_of(path)} = {value!r} is refused: {error}"
                        ) from error
        self.budget = budget if self._ranges else 1
        self._distributions = {column_of(path): each for path, each in self._ranges.items()}
        sampler = optuna.samplers.TPESampler(
            seed=seed, multivariate=True, constant_liar=True, n_startup_trials=min(budget // 4, 24)
        )
        self._study = optuna.create_study(sampler=sampler)
        self._asked: list[tuple[optuna.Trial | None, dict[KeyPath, Any]]] = []
        self._rows: list[dict[str, Any]] = []

    def described_ranges(self) -> dict[str, Any]:
        keys = ("low", "high", "log", "choices")
        return {
            column: {key: getattr(each, key) for key in keys if hasattr(each, key)}
            for column, each in self._distributions.items()
        }

    def propose(self) -> list[PlannedArm | str]:
        """The next round, which is empty once the budget is spent."""
        if not self._asked:
            self._asked.append((None, {}))
            return [self.given]
        proposed: list[PlannedArm | str] = []
        for _ in range(min(ROUND, self.budget - len(self._asked))):
            trial = self._study.ask(self._distributions)
            changes = {
                path: self._rounded(path, trial.params[column_of(path)]) for path in self._ranges
            }
            self._asked.append((trial, changes))
            try:
                proposed.append(self._plan(self.arm._with(changes)))
            except (InputError, PluginError) as error:
                proposed.append(str(error))
        return proposed

    def take(self, tried: Tried) -> None:
        """How the earliest candidate that has not been taken fared."""
        trial, changes = self._asked[len(self._rows)]
        changes = changes or {path: given_value(self.given.ready, path) for path in self._ranges}
        values = {column_of(path): value for path, value in changes.items()}
        row = {"arm": self.arm.label, "candidate": len(self._rows), **values}
        row |= {"objective": math.nan, "within_limits": False, "failure": None}
        loss = _FAILED
        if isinstance(tried, str):
            row["failure"] = tried
        elif math.isnan(objective := self._objective.value(tried)):
            row["failure"] = "the objective is not a finite number"
        else:
            excess = self._objective.excess(tried)
            loss = _BEYOND_LIMITS * (1 + excess) if excess else objective
            row |= {"objective": objective, "within_limits": not excess}
            row |= {name: tried[name].mean() for name in (*OUTCOMES, *self._objective.limits)}
        self._rows.append(row | {"loss": loss})
        if trial:
            self._study.tell(trial, loss)
        elif values:
            with suppress(ValueError, TypeError):  # the given values lie outside the ranges
                known = {"params": values, "distributions": self._distributions, "value": loss}
                self._study.add_trial(optuna.trial.create_trial(**known))  # type: ignore[arg-type]

    def best(self) -> tuple[int, Arm]:
        row = min(self._rows, key=lambda each: each["loss"])
        if row["failure"]:
            raise PluginError(
                f"every candidate of arm {row['arm']!r} failed; the first: {row['failure']}"
            )
        return row["candidate"], self.arm._with(self._asked[row["candidate"]][1])

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self._rows).drop(columns="loss")
        return table.assign(chosen=table["candidate"] == self.best()[0])

    def importance(self) -> dict[str, float]:
        """PED-ANOVA (Watanabe 2023): how far each option sets the best candidates apart."""
        if len(self._study.trials) < 2 * ROUND:
            return dict.fromkeys(self._distributions, math.nan)
        evaluator = optuna.importance.PedAnovaImportanceEvaluator()
        return optuna.importance.get_param_importances(self._study, evaluator=evaluator)

    def _rounded(self, path: KeyPath, value: Any) -> Any:
        ends = self._ranges[path]
        if not isinstance(ends, optuna.distributions.FloatDistribution):
            return value
        decimals = _DIGITS - 1 - math.floor(math.log10(min(abs(value) or 1, ends.high - ends.low)))
        return min(max(round(value, decimals), ends.low), ends.high)


@contextmanager
def quiet_optuna() -> Iterator[None]:
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(before)
