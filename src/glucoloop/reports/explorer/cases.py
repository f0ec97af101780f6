"""Choose the runs that a page holds: each arm's worst and typical ones, then the riskiest."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.reports.comparison import arm_means
from glucoloop.reports.trial_data import Run, TrialData

MOST_DAYS = 14
MOST_ARMS = 8  # in a case: one for each colour
# The column that decides each kind of pick, the most telling first.
KINDS = {"lowest": "min_mgdl", "riskiest": "gri", "highest": "max_mgdl", "typical": "gri"}


class Case(NamedTuple):
    """One patient's days, under several arms."""

    scenario: str
    patient: str
    replicate: int
    first_day: int
    arms: tuple[str, ...]

    @property
    def runs(self) -> list[Run]:
        return [(arm, self.patient, self.replicate) for arm in self.arms]


class Pick(NamedTuple):
    row: str | None  # the arm whose runs it was picked from, or None for all arms
    kind: str
    arm: str
    value: float
    step: int  # of its lowest glucose, or its highest
    case: Case


def choose(data: TrialData, most_others: int) -> tuple[list[Pick], list[Case]]:
    """The picks, and the riskiest replicate of further patients."""
    assert data.read_traces
    summary, arms = data.summary, _arms_of_every_case(data)
    pools: dict[str | None, pd.DataFrame] = {} if arms == data.arms else {None: summary}
    pools |= {arm: summary[summary["arm"] == arm] for arm in arms}
    picked = [(row, *each) for row, pool in pools.items() for each in _picked(pool)]
    riskiest = summary.sort_values(["life_threatening", "gri"], ascending=False, kind="stable")
    others = [_run(row) for row in riskiest.drop_duplicates("patient")[:most_others].itertuples()]
    wanted = {*others, *(run for _, _, run, _ in picked)}
    extremes = {
        run: (int(each["true_glucose_mgdl"].argmin()), int(each["true_glucose_mgdl"].argmax()))
        for run, each in data.read_traces(wanted, ["true_glucose_mgdl"])
    }

    def case_of(run: Run, step: int) -> Case:
        day = step // STEPS_PER_DAY
        first_day = min(day - day % MOST_DAYS, max(data.trial["days"] - MOST_DAYS, 0))
        return Case(data.name, *run[1:], first_day, tuple(dict.fromkeys([*arms, run[0]])))

    picks = []
    for row, kind, run, value in picked:
        step = extremes[run][kind == "highest"]
        picks.append(Pick(row, kind, run[0], value, step, case_of(run, step)))
    return picks, [case_of(run, extremes[run][0]) for run in others]


def in_order_of_need(picks: Sequence[Pick], others: Sequence[Sequence[Case]]) -> list[Case]:
    """`others` has a list for each scenario, and they take turns."""
    ranked = sorted((rank, case) for cases in others for rank, case in enumerate(cases))
    first = [pick.case for kind in KINDS for pick in picks if pick.kind == kind]
    return list(dict.fromkeys([*first, *(case for _, case in ranked)]))


def _picked(pool: pd.DataFrame) -> Iterator[tuple[str, Run, float]]:
    for kind, column in KINDS.items():
        # The risk index stops at 100, so the time in range breaks its ties.
        ordered = pool.sort_values([column, "tir_pct"], ascending=[True, False], kind="stable")
        row = ordered.iloc[{"lowest": 0, "typical": len(pool) // 2}.get(kind, -1)]
        yield kind, _run(row), row[column]


def _run(row: Any) -> Run:
    return row.arm, row.patient, int(row.replicate)


def _arms_of_every_case(data: TrialData) -> list[str]:
    """Of too many: the reference, those outside any sweep, and each sweep's lowest in risk."""
    if len(data.arms) <= MOST_ARMS:
        return data.arms
    risk = arm_means(data.summary)["gri"]
    ranks: dict[Hashable, float] = {}
    for sweep in data.sweeps:
        ranks |= risk[sweep["arms"]].rank(method="first").to_dict()
    ranks[data.arms[0]] = 0
    chosen = sorted(data.arms, key=lambda arm: (ranks.get(arm, 1), risk[arm]))[: MOST_ARMS - 1]
    return [arm for arm in data.arms if arm in chosen]
