"""Detectors' scores as tables of text, and confusion matrices."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glucoloop.data.units import IntArray
from glucoloop.reports.page import Table, new_figure, number

ROW_SCORES = {
    **{"accuracy": "Accuracy", "precision": "Precision", "recall": "Recall"},
    **{"specificity": "Specificity", "f1": "F1", "auc": "AUC"},
}
_ALARM_SCORES = {
    "meal": {
        "found_pct": ("Found %", 0),
        "large_found_pct": ("40 g+ %", 0),
        "unannounced_found_pct": ("Unannounced 40 g+ %", 0),
        "large_median_delay_min": ("Delay 40 g+ (min)", 0),
        "false_alarms_per_day": ("False a day", 2),
        "bouts_taken_for_meals_pct": ("Bouts taken %", 1),
        "size_error_g": ("Size error (g)", 0),
    },
    "exercise": {
        "found_pct": ("Found %", 0),
        "found_in_10_min_pct": ("Within 10 min %", 0),
        "median_delay_min": ("Delay (min)", 0),
        "false_alarms_per_day": ("False a day", 2),
    },
}


def summary(scores: pd.Series) -> str:
    events = f"{scores['events']:,} bouts of exercise"
    if scores["kind"] == "meal":
        events = (
            f"{scores['events']:,} meals ({scores['large_events']:,.0f} of 40 g or more, "
            f"{scores['unannounced_events']:,.0f} of those unannounced)"
        )
    return (
        f"{events} in {scores['days']:,.1f} days (patients: {scores['patients']:,}); "
        f"{scores['detector']} answered at {scores['answered_pct']:.1f}% of the rows."
    )


def alarms_table(scores: pd.DataFrame, label: str = "detector") -> Table:
    """The rows are of one kind. Delays are medians."""
    columns = _ALARM_SCORES[scores["kind"].iloc[0]]
    return as_table(scores, label, {name: each for name, each in columns.items() if name in scores})


def rows_table(scores: pd.DataFrame) -> Table:
    return as_table(scores, "detector", {name: (title, 3) for name, title in ROW_SCORES.items()})


def as_table(scores: pd.DataFrame, label: str, columns: Mapping[str, tuple[str, int]]) -> Table:
    """`columns` gives each one's title and decimals."""
    rows = [
        [str(row[label]), *(number(row[name], decimals) for name, (_, decimals) in columns.items())]
        for row in scores.to_dict("records")
    ]
    return [label.capitalize(), *(title for title, _ in columns.values())], rows


def confusion_matrices(matrices: Mapping[str, IntArray], classes: Sequence[str]) -> Figure:
    """Rows are predicted and columns actual. The shade is the share of the actual class."""
    figure = new_figure(3.1, min(3.0 * len(matrices), 11))
    panels = figure.subplots(1, len(matrices), sharey=True, squeeze=False)[0]
    for axes, (title, counts) in zip(panels, matrices.items(), strict=True):
        shares = counts / np.maximum(counts.sum(axis=0), 1)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1.6)
        for (row, column), count in np.ndenumerate(counts):
            axes.text(column, row, f"{count:,}", ha="center", va="center", fontsize=9)
        axes.set_xticks(range(len(classes)), classes, fontsize=8)
        axes.set_yticks(range(len(classes)), classes, fontsize=8)
        axes.set(title=title, xlabel="Actual")
    panels[0].set_ylabel("Predicted")
    return figure
