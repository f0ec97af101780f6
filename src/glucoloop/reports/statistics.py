"""Averages, paired differences and p-values, rounded as a journal prints them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from glucoloop.analysis.paired import paired_differences, patient_means
from glucoloop.reports.outcomes import Metric
from glucoloop.reports.page import number
from glucoloop.reports.style import Style

ALPHA = 0.05
_MOST_ADDED_DECIMALS = 3


class Difference(NamedTuple):
    """An arm less the reference. `low` and `high` are empty where there is no interval."""

    mean: str
    low: str
    high: str
    p: str
    p_holm: str
    direction: int  # 1 or -1, and 0 unless the interval leaves out zero
    is_clear: bool  # after the correction

    def with_interval(self, form: str) -> str:
        return self.mean + (form.format(self.low, self.high) if self.low else "")


def averages(
    summary: pd.DataFrame, metrics: Sequence[Metric], style: Style
) -> dict[tuple[str, str], str]:
    """By arm and column: mean ± SD, or median [quartiles], over patients."""
    by_arm = patient_means(_scaled(summary, metrics)).groupby("arm", sort=False)
    tables = [by_arm.quantile(q) for q in (0.5, 0.25, 0.75)] if style.median else []
    tables = [each.to_dict() for each in tables or (by_arm.mean(), by_arm.std())]  # type: ignore[misc]
    counts, everyone = by_arm.count().to_dict(), by_arm.size().to_dict()
    texts = {}
    for metric in metrics:
        for arm, count in counts[metric.column].items():
            centre, *spread = (number(each[metric.column][arm], metric.decimals) for each in tables)
            if count > 1:
                centre += (" [{}, {}]" if style.median else " ± {}").format(*spread)
            texts[arm, metric.column] = centre + f" (n = {count})" * (0 < count < everyone[arm])
    return texts


def differences(
    summary: pd.DataFrame, metrics: Sequence[Metric], *, signed: bool = True
) -> dict[tuple[str, str], Difference]:
    """By arm and column, for each arm but the first."""
    decimals = {each.column: each.decimals for each in metrics}
    found = {}
    for row in paired_differences(_scaled(summary, metrics)).to_dict("records"):
        values = row["difference"], row["ci_low"], row["ci_high"]
        places = _decimals_that_agree(*values[1:], decimals[row["metric"]])
        mean, low, high = (number(each, places, signed=signed) for each in values)
        ends = ("", "") if math.isnan(row["ci_low"]) else (low, high)
        tests = p_text(row["p_value"]), p_text(row["p_holm"])
        verdicts = (row["ci_low"] > 0) - (row["ci_high"] < 0), row["p_holm"] < ALPHA
        found[row["arm"], row["metric"]] = Difference(mean, *ends, *tests, *verdicts)
    return found


def p_text(p: float) -> str:
    """Never rounded onto 0.05, where it would seem to contradict its interval."""
    if math.isnan(p):
        return "n/a"
    if not 0.001 <= p <= 0.99:
        return "<0.001" if p < 0.001 else ">0.99"
    decimals = 3 if p < 0.1 else 2
    while round(p, decimals) == ALPHA != p:
        decimals += 1
    return f"{p:.{decimals}f}"


def p_statement(text: str, name: str = "P") -> str:
    return f"{name} {text[0]} {text[1:]}" if text[0] in "<>" else f"{name} = {text}"


def statistics_note(summary: pd.DataFrame, style: Style) -> str:
    arms = summary["arm"].nunique()
    note = f"{'Median [quartiles]' if style.median else 'Mean ± SD'} over patients."
    if arms > 1:
        note += (
            f" Differences are means of paired differences from {summary['arm'].iloc[0]}, with 95% "
            "confidence intervals and two-sided P values. There are none where all patients differ "
            "alike."
        )
    if arms > 2:
        note += (
            f" Holm's P is corrected for the {arms - 1} comparisons of each outcome; the intervals "
            "are not."
        )
    return note


def _scaled(summary: pd.DataFrame, metrics: Sequence[Metric]) -> pd.DataFrame:
    columns = {each.column: summary[each.column] * each.scale for each in metrics}
    return pd.DataFrame({"arm": summary["arm"], "patient": summary["patient"], **columns})


def _decimals_that_agree(low: float, high: float, decimals: int) -> int:
    """An interval that leaves out zero should not be rounded onto it."""
    nearest = min(abs(low), abs(high)) if low * high > 0 else math.inf
    more = (n for n in range(_MOST_ADDED_DECIMALS) if round(nearest, decimals + n))
    return decimals + next(more, _MOST_ADDED_DECIMALS)
