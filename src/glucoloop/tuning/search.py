"""One arm's search: propose candidates by CMA-ES (Hansen 2016), and learn from how they fare."""

import math
from collections.abc import Callable
from typing import Any

import cmaes
import numpy as np
import pandas as pd

from glucoloop.errors import InputError, PluginError
from glucoloop.settings import errors_at
from glucoloop.trials.plan import PlannedArm
from glucoloop.trials.sweep import KeyPath
from glucoloop.trials.trial import Arm, column_of
from glucoloop.tuning.candidates import Tried
from glucoloop.tuning.objective import Objective
from glucoloop.tuning.ranges import Choice, Ranges, given_value, ranges_of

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
_FIRST_SPREAD = 0.2  # of each range, around the given value
_FIRST_CHOICE_SPREAD = 0.4
# CMA-ES goes by rank alone. These put a candidate behind all that are within the limits.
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
            for path, each in self._ranges.items():
                for value in each.extremes():
                    try:
                        plan(self.arm._with({path: value}))
                    except InputError as error:
                        raise InputError(
                            f"{column_of(path)} = {value!r} is refused: {error}"
                        ) from error
        self.budget = budget if self._ranges else 1
        self._given_values = {path: given_value(self.given.ready, path) for path in self._ranges}
        self._strategy = _strategy(self._ranges, self._given_values, seed) if self._ranges else None
        self._asked: list[tuple[Any, dict[KeyPath, Any]]] = []  # each candidate's place and values
        self._rows: list[dict[str, Any]] = []

    def described_ranges(self) -> dict[str, Any]:
        return {column_of(path): each.model_dump() for path, each in self._ranges.items()}

    def propose(self) -> list[PlannedArm | str]:
        """The next round, which is empty once the budget is spent."""
        if not self._asked:
            self._asked.append((None, {}))
            return [self.given]
        if not (strategy := self._strategy) or not (left := self.budget - len(self._asked)):
            return []
        if len(self._asked) > ROUND:
            last_round = zip(self._asked[-ROUND:], self._rows[-ROUND:], strict=True)
            strategy.tell([(place, row["loss"]) for (place, _), row in last_round])
        places = [strategy.ask() for _ in range(min(ROUND, left))]
        for place in places:
            pairs = zip(self._ranges.items(), place.tolist(), strict=True)
            self._asked.append((place, {path: each.value_at(at) for (path, each), at in pairs}))
        return [self._planned(changes) for _, changes in self._asked[-len(places) :]]

    def take(self, tried: Tried) -> None:
        """How the earliest candidate that has not been taken fared."""
        changes = self._given_values | self._asked[len(self._rows)][1]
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

    def without_each_change(self) -> dict[str, PlannedArm | str]:
        """By option: the best candidate, with that option alone as it was given."""
        changes = self._asked[self.best()[0]][1]
        return {
            column_of(path): self._planned({k: v for k, v in changes.items() if k != path})
            for path in self._ranges
        }

    def _planned(self, changes: dict[KeyPath, Any]) -> PlannedArm | str:
        try:
            return self._plan(self.arm._with(changes))
        except (InputError, PluginError) as error:
            return str(error)


def _strategy(ranges: Ranges, given: dict[KeyPath, Any], seed: int) -> Any:
    spreads = [
        _FIRST_CHOICE_SPREAD if isinstance(e, Choice) else _FIRST_SPREAD for e in ranges.values()
    ]
    return cmaes.CMA(
        mean=np.array([each.place_of(given[path]) for path, each in ranges.items()]),
        sigma=_FIRST_SPREAD,
        cov=np.diag(np.square(np.array(spreads) / _FIRST_SPREAD)),
        bounds=np.array([(0.0, 1.0)] * len(ranges)),
        population_size=ROUND,
        seed=seed,
    )
