"""The columns of a summary as a reader meets them: with a label, a unit and a precision."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from glucoloop.reports.page import number
from glucoloop.reports.style import Style

# The start of a column's name, and the words for it.
PARTS = {
    "night_": "by night",
    "day_": "by day",
    "cgm_": "from the CGM",
    "cgm_night_": "from the CGM by night",
    "cgm_day_": "from the CGM by day",
}
PERIODS_NOTE = "Night is 00:00 to 06:00, and day the rest."
_SIGNIFICANT_DIGITS = 3


class Metric(NamedTuple):
    column: str
    label: str
    decimals: int
    short_label: str = ""
    scale: float = 1.0  # from the column's unit to the label's

    def text(self, value: float) -> str:
        return number(value * self.scale, self.decimals)

    def styled(self, style: Style) -> "Metric":
        is_converted = style.mmol and self.column.endswith("_mgdl")
        labels = style.words(self.label), style.words(self.short_label)
        scale = style.glucose(1.0) if is_converted else 1.0
        return Metric(self.column, labels[0], self.decimals + is_converted, labels[1], scale)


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
LOWEST = Metric("min_mgdl", "Lowest glucose (mg/dL)", 0, "lowest")
HIGHEST = Metric("max_mgdl", "Highest glucose (mg/dL)", 0, "highest")
_OTHER_METRICS = (
    LOWEST,
    HIGHEST,
    Metric("sd_mgdl", "SD of glucose (mg/dL)", 1),
    Metric("percentile_2_5_mgdl", "2.5th percentile of glucose (mg/dL)", 0),
    Metric("percentile_97_5_mgdl", "97.5th percentile of glucose (mg/dL)", 0),
    Metric("hypo_episode_mean_min", "Length of an episode below 70 (min)", 0),
    Metric("hyper_episode_mean_min", "Length of an episode above 180 (min)", 0),
    Metric("basal_u_per_day", "Basal insulin (U/day)", 1),
    Metric("bolus_u_per_day", "Bolus insulin (U/day)", 1),
)
_COVERAGE = Metric("coverage_pct", "Time with readings (%)", 1)
_KNOWN = {e.column: e for e in (*MAIN_METRICS, *FURTHER_METRICS, *_OTHER_METRICS, _COVERAGE)}


def styled(metrics: Sequence[Metric], style: Style) -> list[Metric]:
    return [each.styled(style) for each in metrics]


def metrics_of_part(summary: pd.DataFrame, prefix: str, style: Style) -> list[Metric]:
    """Those that `summary` has for one of `PARTS`."""
    metrics = (*MAIN_METRICS, *FURTHER_METRICS, _COVERAGE)
    renamed = (each._replace(column=prefix + each.column) for each in metrics)
    return styled([each for each in renamed if each.column in summary], style)


def metric_named(summary: pd.DataFrame, column: str, style: Style, own: Sequence[str]) -> Metric:
    """A user's `own` outcome keeps its name and its unit, whatever they are."""
    for prefix, words in {} if column in own else {"": "", **PARTS}.items():
        if column.startswith(prefix) and (known := _KNOWN.get(column.removeprefix(prefix))):
            label = f"{known.label}, {words}" if words else known.label
            return known._replace(column=column, label=label).styled(style)
    typical = summary[column].astype(float).abs().mean()
    whole_digits = math.floor(math.log10(typical)) + 1 if typical > 0 else 1
    return Metric(column, column, min(max(_SIGNIFICANT_DIGITS - whole_digits, 0), 12))
