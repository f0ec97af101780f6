"""The comparison of a trial's arms, as text for a page or a terminal."""

from collections.abc import Sequence

import pandas as pd

from glucoloop.analysis.paired import by_scenario, patient_means
from glucoloop.data import glucose_levels as levels
from glucoloop.reports.outcomes import LOWEST, MAIN_METRICS, Metric, styled
from glucoloop.reports.page import Table
from glucoloop.reports.statistics import averages, differences, p_statement
from glucoloop.reports.style import PLAIN, Style

_MOST_NAMED = 10
_OVERDOSE_RESCUE_G_PER_DAY = 150


def arm_means(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each arm: the mean over patients of each main metric and range."""
    columns = [*(each.column for each in MAIN_METRICS), "above_250_pct"]
    return patient_means(summary[["arm", "patient", *columns]]).groupby("arm", sort=False).mean()


def metric_table(summary: pd.DataFrame, metrics: Sequence[Metric], style: Style = PLAIN) -> Table:
    """A column for each arm: its average over patients, its paired difference and the P values."""
    names, centres = marked_arms(summary), averages(summary, metrics, style)
    for key, found in differences(summary, metrics).items():
        centres[key] += "\n" + found.with_interval(" [{}, {}]")
        if found.low:
            centres[key] += f"\n{p_statement(found.p)}"
            centres[key] += f"; {p_statement(found.p_holm, 'Holm')}" * (len(names) > 2)
    rows = [[each.label, *(centres[arm, each.column] for arm in names)] for each in metrics]
    return ["", *names.values()], rows


def safety_rows(summary: pd.DataFrame, style: Style = PLAIN) -> list[list[str]]:
    """What a mean would hide, in the columns of `metric_table`."""
    arms, lowest = summary.groupby("arm", sort=False), LOWEST.styled(style)
    flagged = summary[summary["life_threatening"]].groupby("arm")["patient"].nunique()
    return [
        [f"Lowest glucose of anyone ({style.unit})", *map(lowest.text, arms["min_mgdl"].min())],
        ["Patients flagged", *(str(flagged.get(arm, 0)) for arm in summary["arm"].unique())],
        ["Steps on a fallback", *(f"{each:,}" for each in arms["fallback_steps"].sum())],
    ]


def means_table(summary: pd.DataFrame, style: Style = PLAIN) -> Table:
    """A row for each arm, narrow enough for a terminal."""
    means, metrics = arm_means(summary).to_dict("index"), styled(MAIN_METRICS, style)
    rows = [
        [name, *(each.text(means[arm][each.column]) for each in metrics)]
        for arm, name in marked_arms(summary).items()
    ]
    return ["arm", *(each.short_label for each in metrics)], rows


def differences_table(summary: pd.DataFrame, style: Style = PLAIN) -> Table:
    """A row for each arm but the first, narrow enough for a terminal."""
    shown = [each for each in MAIN_METRICS if each.column in ("tir_pct", "below_70_pct", "gri")]
    metrics = styled(shown, style)
    found = differences(summary, metrics)
    rows = [
        [name, *(found[arm, each.column].with_interval(" [{}, {}]") for each in metrics)]
        for arm, name in list(marked_arms(summary).items())[1:]
    ]
    return ["arm", *(each.short_label for each in metrics)], rows


def safety_warnings(summary: pd.DataFrame, style: Style = PLAIN) -> list[str]:
    """Who knew the future, who passed a life-threatening level, who lived on rescue carbs."""
    warnings = []
    if oracles := oracle_arms(summary):
        warnings.append(
            f"The oracle told the true future to: {', '.join(oracles)}. No device can know it, so "
            "these figures show what a forecast could be worth, and not what a controller achieves."
        )
    if flagged := _name_runs(summary, summary["life_threatening"]):
        low, high = levels.LIFE_THREATENING_LOW_MGDL, levels.LIFE_THREATENING_HIGH_MGDL
        beyond = style.words(f"below {low:.0f} or above {high:.0f} mg/dL")
        warnings.append(
            f"Life-threatening glucose ({beyond}): {flagged}. These runs go on and "
            "count in every figure; summary.csv marks them as life_threatening."
        )
    if overdosed := _name_runs(summary, summary["rescue_g_per_day"] > _OVERDOSE_RESCUE_G_PER_DAY):
        warnings.append(
            f"Over {_OVERDOSE_RESCUE_G_PER_DAY} g of rescue carbs a day, which hide an overdose "
            f"from the glucose figures: {overdosed}."
        )
    return warnings


def oracle_arms(summary: pd.DataFrame) -> list[str]:
    return list(summary["arm"][summary["oracle"]].unique()) if "oracle" in summary else []


def marked_arms(summary: pd.DataFrame) -> dict[str, str]:
    """Each arm's name as it is shown."""
    oracles = oracle_arms(summary)
    return {arm: f"{arm} [oracle]" if arm in oracles else arm for arm in summary["arm"].unique()}


def _name_runs(summary: pd.DataFrame, is_named: pd.Series) -> str:
    names: list[str] = []
    for scenario, rows in by_scenario(summary.assign(is_named=is_named)).items():
        runs = rows[rows["is_named"]].drop_duplicates(["arm", "patient"])
        names += list(runs["patient"] + " in " + runs["arm"] + (scenario and f" ({scenario})"))
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED] + [f"and {more:,} more"] * (more > 0))
