"""The tables of a trial in one scenario, from which its pages, plots and exports are made."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from glucoloop.errors import InputError, require_known
from glucoloop.reports.outcomes import Metric, metric_named
from glucoloop.reports.style import Style

Run = tuple[str, str, int]  # arm, patient and replicate
# Gives the traces of some runs, with some columns or all.
TraceReader = Callable[[Collection[Run], Sequence[str] | None], Iterator[tuple[Run, pd.DataFrame]]]
Sweep = Mapping[str, Any]  # as in the manifest: its name, its columns in the summary, its arms


@dataclass(frozen=True)
class TrialData:
    trial: Mapping[str, Any]  # as in the manifest
    name: str  # of the scenario; empty unless the trial lists its scenarios
    scenario: Mapping[str, Any]
    scenario_text: str  # as in "scenario nominal"
    summary: pd.DataFrame  # with the reference arm first
    daily_profile: pd.DataFrame
    read_traces: TraceReader | None
    sweeps: Sequence[Sweep]
    style: Style

    @property
    def arms(self) -> list[str]:
        return list(self.summary["arm"].unique())

    @property
    def own_outcomes(self) -> list[str]:
        return list(self.trial.get("outcomes", ()))

    def metrics(self, columns: Sequence[str]) -> list[Metric]:
        swept = {name for each in self.sweeps for name in each["columns"]}
        numbers = self.summary.select_dtypes("number")
        if isinstance(columns, str) or not columns:
            raise InputError('name the metrics in a list, such as ["tir_pct"]')
        require_known("metric", columns, [e for e in numbers if e not in {"replicate", *swept}])
        own = self.own_outcomes
        return [metric_named(numbers, each, self.style, own) for each in dict.fromkeys(columns)]

    def titled(self, title: str) -> str:
        return f"{title}: {self.name}" if self.name else title
