"""A trial's tables in the layout of a journal. Every cell is text."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from glucoloop.analysis.targets import TARGETS, meets_targets
from glucoloop.reports.comparison import marked_arms, safety_rows
from glucoloop.reports.outcomes import MAIN_METRICS, PARTS, PERIODS_NOTE, Metric, metrics_of_part
from glucoloop.reports.statistics import averages, differences, statistics_note
from glucoloop.reports.trial_data import TrialData

MINUS = "\N{MINUS SIGN}"


class JournalTable(NamedTuple):
    title: str
    cells: pd.DataFrame  # its index labels the rows
    note: str


def main_metrics(data: TrialData) -> list[Metric]:
    return data.metrics([*(each.column for each in MAIN_METRICS), *data.own_outcomes])


def part_metrics(data: TrialData, prefix: str) -> list[Metric]:
    """Empty for results that an earlier version stored without traces."""
    has_parts = "cgm_night_tir_pct" in data.summary
    return metrics_of_part(data.summary, prefix, data.style) if has_parts else []


def part_note(prefix: str) -> str:
    note = "" if prefix in ("", "cgm_") else PERIODS_NOTE
    if prefix in ("night_", "day_"):
        note += " Insulin and rescue carbs are those within these hours."
    return note


def outcomes_table(data: TrialData, metrics: Sequence[Metric], prefix: str = "") -> JournalTable:
    """Up to two arms are columns. More would run off the page, and are rows under each outcome."""
    names, style = marked_arms(data.summary), data.style
    centres = averages(data.summary, metrics, style)
    compared = differences(data.summary, metrics, signed=False)

    def tests(arm: str, metric: Metric) -> list[str]:
        if not (found := compared.get((arm, metric.column))):
            return ["", "", ""]
        return [found.with_interval(" ({} to {})"), found.p, found.p_holm]

    headings, patients = ["Difference (95% CI)", "P", "P (Holm)"], data.summary["patient"].nunique()
    index: pd.Index
    if len(names) > 2:
        rows = [[centres[arm, each.column], *tests(arm, each)] for each in metrics for arm in names]
        labels = [(each.label, name) for each in metrics for name in names.values()]
        index = pd.MultiIndex.from_tuples(labels, names=["Outcome", "Arm"])
        average = "Median [quartiles]" if style.median else "Mean ± SD"
        header = [f"{average} (n = {patients:,})", *headings]
    else:
        width = 2 * (len(names) - 1)
        rows = [
            [*(centres[arm, each.column] for arm in names), *tests(data.arms[-1], each)[:width]]
            for each in metrics
        ]
        index = pd.Index([each.label for each in metrics], name="Outcome")
        header = [*(f"{name} (n = {patients:,})" for name in names.values()), *headings[:width]]
    cells = pd.DataFrame(
        [[cell.replace("-", MINUS) for cell in row] for row in rows], index, header
    )
    kind = "sensor" if prefix.startswith("cgm_") else "true plasma"
    source = f"Glucose is {kind} glucose, in {style.unit}."
    notes = statistics_note(data.summary, style), source, part_note(prefix)
    title = data.titled(f"Outcomes {PARTS.get(prefix, '')}".strip())
    return JournalTable(title, cells, " ".join(filter(None, notes)))


def safety_table(data: TrialData) -> JournalTable:
    rows = {label: cells for label, *cells in safety_rows(data.summary, data.style)}
    index = pd.Index(list(marked_arms(data.summary).values()), name="Arm")
    note = (
        f"Patients are flagged for true glucose {data.style.words('below 20 or above 600 mg/dL')}. "
        "A step on a fallback is 5 minutes in which the arm could not dose as designed."
    )
    return JournalTable(data.titled("Safety"), pd.DataFrame(rows, index), note)


def targets_table(data: TrialData, prefix: str = "") -> JournalTable:
    met = meets_targets(data.summary, prefix).groupby("arm", sort=False)
    labels = [
        f"{metric.label.removesuffix(' (%)')}: {sign} {limit}%"
        for metric, (sign, limit) in zip(data.metrics(list(TARGETS)), TARGETS.values(), strict=True)
    ]
    counts, judged = met.sum().T, met.count().T
    columns = [
        [
            f"{count:,.0f}/{of:,} ({_share_text(count, of)})"
            for count, of in zip(counts[arm], judged[arm], strict=True)
        ]
        for arm in data.arms
    ]
    index = pd.Index([*labels, "The first two", "All six"], name="Target")
    cells = pd.DataFrame(columns, list(marked_arms(data.summary).values()), index).T
    source = "CGM" if prefix else "true glucose"
    note = f"Patients who meet each target, by their {source} in {data.style.unit}"
    note += ", averaged over replicates." if data.trial["replicates"] > 1 else "."
    title = f"Consensus targets {PARTS.get(prefix, '')}".strip()
    return JournalTable(data.titled(title), cells, note)


def _share_text(count: float, of: int) -> str:
    """Only nobody is 0%, and only everybody 100%."""
    if not of:
        return "n/a"
    share = f"{count / of:.0%}"
    return {"0%": "<1%", "100%": ">99%"}.get(share, share) if 0 < count < of else share
