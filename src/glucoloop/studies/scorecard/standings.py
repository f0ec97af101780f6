"""What a battery's runs add up to: means, ranks, paired differences and the worst runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from glucoloop.analysis.paired import paired_differences
from glucoloop.analysis.targets import meets_targets
from glucoloop.reports.comparison import marked_arms
from glucoloop.reports.outcomes import MAIN_METRICS, Metric
from glucoloop.reports.statistics import Difference, differences
from glucoloop.reports.style import PLAIN
from glucoloop.reports.trial_data import TraceReader, TrialData

ALL = "all"  # in the place of a part's name
WORST_RUNS = 5
SCORE = Metric("score", "Score (lower is better)", 1, "score")
METRICS = {each.column: each for each in (SCORE, *MAIN_METRICS)}
# Rescue carbs stand beside the lows that they hide.
HEADLINE = [
    METRICS[each]
    for each in ("score", "tir_pct", "below_70_pct", "below_54_pct", "rescue_g_per_day")
]

Traces = Mapping[tuple[str, str, str], pd.DataFrame]  # by part, arm and patient


@dataclass(frozen=True)
class Standings:
    battery: Mapping[str, Any]  # as in the manifest
    name: str  # of the scored arm
    summary: pd.DataFrame  # a row for each run, with the scored arm first in each part

    @cached_property
    def parts(self) -> list[str]:
        return list(self.summary["part"].unique())

    @cached_property
    def shown_names(self) -> dict[str, str]:
        return marked_arms(self.summary)

    @property
    def shown_name(self) -> str:
        return self.shown_names[self.name]

    @property
    def built_ins(self) -> list[str]:
        """The best first."""
        ranked = self.means_in(ALL).sort_values("score", kind="stable").index
        return [each for each in ranked if each != self.name]

    @property
    def rival(self) -> str:
        return self.built_ins[0]

    def runs_in(self, part: str) -> pd.DataFrame:
        runs = self.summary if part == ALL else self.summary[self.summary["part"] == part]
        return runs.drop(columns="part")

    def means_in(self, part: str) -> pd.DataFrame:
        return self.means[self.means["part"] == part].set_index("arm")

    @cached_property
    def means(self) -> pd.DataFrame:
        tables = {}
        for part in (ALL, *self.parts):
            by_arm = self.runs_in(part).groupby("arm", sort=False)
            means = by_arm[list(METRICS)].mean()
            tables[part] = means.assign(
                rank=means["score"].rank(method="min").astype(int),
                min_mgdl=by_arm["min_mgdl"].min(),
                max_mgdl=by_arm["max_mgdl"].max(),
                runs=by_arm.size(),
                flagged_runs=by_arm["life_threatening"].sum(),
            )
        return self._marked(pd.concat(tables, names=["part"]).reset_index())

    @cached_property
    def targets(self) -> pd.DataFrame:
        met = {part: meets_targets(self.runs_in(part)) for part in self.parts}
        met = {ALL: pd.concat(met.values()), **met}
        shares = {part: 100 * each.groupby("arm", sort=False).mean() for part, each in met.items()}
        return self._marked(pd.concat(shares, names=["part"]).reset_index())

    @cached_property
    def comparison(self) -> pd.DataFrame:
        tables = {part: paired_differences(self._units(part)) for part in (ALL, *self.parts)}
        table = pd.concat(tables, names=["part"]).reset_index("part").reset_index(drop=True)
        table = table.assign(arm=table["reference"], reference=table["arm"])
        return self._marked(table.rename(columns={"patients": "n"}))

    def differences(self, part: str) -> dict[tuple[str, str], Difference]:
        """By built-in and column: the scored arm less that built-in, as text."""
        return differences(self._units(part), HEADLINE)

    @cached_property
    def worst_runs(self) -> pd.DataFrame:
        # The risk index stops at 100, so the time in range breaks its ties.
        order = {"life_threatening": False, "score": False, "tir_pct": True}
        own = self.summary[self.summary["arm"] == self.name]
        own = own.sort_values(list(order), ascending=list(order.values()), kind="stable")
        return own.head(WORST_RUNS).reset_index(drop=True)

    def trial_data(self, part: str, traces: Traces | None = None) -> TrialData:
        """One part, as the reports take it."""

        def reader(found: Traces) -> TraceReader:
            return lambda runs, _: ((run, found[part, run[0], run[1]]) for run in runs)

        trial = {"days": self.battery["days"], "replicates": 1}
        read = reader(traces) if traces else None
        return TrialData(trial, part, {}, part, self.runs_in(part), pd.DataFrame(), read, [], PLAIN)

    def _units(self, part: str) -> pd.DataFrame:
        """Independent units, negated so that "each less the first" is "the first less each".

        People recur between parts. So over all parts, a unit is the mean of the k-th run of each:
        no two units share a person, and every part counts alike.
        """
        runs = self.summary if part == ALL else self.summary[self.summary["part"] == part]
        place = runs.groupby(["part", "arm"]).cumcount().rename("patient")
        return (-runs.groupby(["arm", place], sort=False)[list(METRICS)].mean()).reset_index()

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(oracle=table["arm"].map(self.summary.groupby("arm")["oracle"].any()))
