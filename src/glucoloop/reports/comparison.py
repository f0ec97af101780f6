"""The comparison of a trial's arms, as text for a page or a terminal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from glucoloop.analysis.paired import paired_differences, patient_means
from glucoloop.data import glucose_levels as levels
from glucoloop.reports.page import Table, number

_MOST_NAMED = 10
_OVERDOSE_RESCUE_G_PER_DAY = 150


class Metric(NamedTuple):
    column: str
    label: str
    decimals: int
    short_label: str = ""


MAIN_METRICS = (
    Metric("tir_pct", "Time in 70-180 mg/dL (%)", 1, "70-180 %"),
    Metric("below_70_pct", "Time below 70 (%)", 2, "<70 %"),
    Metric("below_54_pct", "Time below 54 (%)", 2, "<54 %"),
    Metric("above_180_pct", "Time above 180 (%)", 1, ">180 %"),
    Metric("mean_mgdl", "Mean glucose (mg/dL)", 1, "mean"),
    Metric("gri", "Glycemia risk index", 1, "GRI"),
    Metric("rescue_g_per_day", "Rescue carbs (g/day)", 1, "rescue g/d"),
    Metric("insulin_u_per_day", "Insulin (U/day)", 1, "U/d"),
)
FURTHER_METRICS = (
    Metric("tight_range_pct", "Time in 70-140 mg/dL (%)", 1),
    Metric("above_250_pct", "Time above 250 (%)", 2),
    Metric("cv_pct", "Coefficient of variation (%)", 1),
    Metric("gmi_pct", "Glucose management indicator (%)", 2),
    Metric("lbgi", "Low blood glucose index", 2),
    Metric("hbgi", "High blood glucose index", 2),
    Metric("hypo_episodes_per_day", "Episodes below 70 (per day)", 2),
    Metric("hypo_level2_episodes_per_day", "Episodes below 54 (per day)", 2),
    Metric("hyper_episodes_per_day", "Episodes above 180 (per day)", 2),
    Metric("hyper_level2_episodes_per_day", "Episodes above 250 (per day)", 2),
)


def arm_means(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each arm: the mean over patients of each main metric and range."""
    columns = [*(each.column for each in MAIN_METRICS), "above_250_pct"]
    return patient_means(summary[["arm", "patient", *columns]]).groupby("arm", sort=False).mean()


def metric_table(summary: pd.DataFrame, metrics: Sequence[Metric]) -> Table:
    """A column for each arm: mean (SD) over patients, and under it the paired difference."""
    summary = summary.filter(["arm", "patient", "oracle", *(each.column for each in metrics)])
    by_arm = patient_means(summary).groupby("arm", sort=False)
    means, sds = by_arm.mean(), by_arm.std()
    differences = _differences(summary, metrics)
    rows = []
    for metric in metrics:
        cells = []
        for arm in means.index:
            mean, sd = (each[metric.column][arm] for each in (means, sds))
            cell = number(mean, metric.decimals)
            cell += "" if math.isnan(sd) else f" ({number(sd, metric.decimals)})"
            difference = differences.get((arm, metric.column))
            cells.append(f"{cell}\n{difference}" if difference else cell)
        rows.append([metric.label, *cells])
    return ["", *(marked(arm, summary) for arm in means.index)], rows


def safety_rows(summary: pd.DataFrame) -> list[list[str]]:
    """What a mean would hide, in the columns of `metric_table`."""
    arms = summary.groupby("arm", sort=False)
    flagged = summary[summary["life_threatening"]].groupby("arm")["patient"].nunique()
    return [
        ["Lowest glucose of anyone (mg/dL)", *(number(each, 0) for each in arms["min_mgdl"].min())],
        ["Patients flagged", *(str(flagged.get(arm, 0)) for arm in summary["arm"].unique())],
        ["Steps on a fallback", *(f"{each:,}" for each in arms["fallback_steps"].sum())],
    ]


def means_table(summary: pd.DataFrame) -> Table:
    """A row for each arm, narrow enough for a terminal."""
    means = arm_means(summary)
    rows = [
        [marked(arm, summary), *(number(row[each.column], each.decimals) for each in MAIN_METRICS)]
        for arm, row in means.iterrows()
    ]
    return ["arm", *(each.short_label for each in MAIN_METRICS)], rows


def differences_table(summary: pd.DataFrame) -> Table:
    """A row for each arm but the first, narrow enough for a terminal."""
    metrics = [each for each in MAIN_METRICS if each.column in ("tir_pct", "below_70_pct", "gri")]
    differences = _differences(summary, metrics)
    rows = [
        [marked(arm, summary), *(differences[arm, each.column] for each in metrics)]
        for arm in summary["arm"].unique()[1:]
    ]
    return ["arm", *(each.short_label for each in metrics)], rows


def safety_warnings(summary: pd.DataFrame) -> list[str]:
    """Who knew the future, who passed a life-threatening level, who lived on rescue carbs."""
    warnings = []
    if oracles := oracle_arms(summary):
        warnings.append(
            f"The oracle told the true future to: {', '.join(oracles)}. No device can know it, so "
            "these figures show what a forecast could be worth, and not what a controller achieves."
        )
    if flagged := _name_runs(summary[summary["life_threatening"]]):
        warnings.append(
            f"Life-threatening glucose (below {levels.LIFE_THREATENING_LOW_MGDL:.0f} or above "
            f"{levels.LIFE_THREATENING_HIGH_MGDL:.0f} mg/dL): {flagged}. These runs go on and "
            "count in every figure; summary.csv marks them as life_threatening."
        )
    if overdosed := _name_runs(summary[summary["rescue_g_per_day"] > _OVERDOSE_RESCUE_G_PER_DAY]):
        warnings.append(
            f"Over {_OVERDOSE_RESCUE_G_PER_DAY} g of rescue carbs a day, which hide an overdose "
            f"from the glucose figures: {overdosed}."
        )
    return warnings


def oracle_arms(summary: pd.DataFrame) -> list[str]:
    return list(summary["arm"][summary["oracle"]].unique()) if "oracle" in summary else []


def marked(arm: object, summary: pd.DataFrame) -> str:
    return f"{arm} [oracle]" if arm in oracle_arms(summary) else str(arm)


def _name_runs(runs: pd.DataFrame) -> str:
    distinct = runs.drop_duplicates(["arm", "patient"])
    names = [f"{row.patient} in {row.arm}" for row in distinct.head(_MOST_NAMED).itertuples()]
    if len(distinct) > _MOST_NAMED:
        names.append(f"and {len(distinct) - _MOST_NAMED:,} more")
    return ", ".join(names)


def _differences(summary: pd.DataFrame, metrics: Sequence[Metric]) -> dict[tuple[str, str], str]:
    decimals = {each.column: each.decimals for each in metrics}
    texts = {}
    for row in paired_differences(summary, metrics=list(decimals)).to_dict("records"):
        mean, low, high = (
            number(row[key], decimals[row["metric"]], signed=True)
            for key in ("difference", "ci_low", "ci_high")
        )
        interval = "" if math.isnan(row["ci_low"]) else f" [{low}, {high}]"
        texts[row["arm"], row["metric"]] = mean + interval
    return texts
