"""Figures 5 to 9 of Montaser 2021, from our results. Draw them under `plot_style`."""

from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.predictors.seasonal.tracking import NORMALITY_THRESHOLD
from glucoloop.reports.glucose_plots import COLOURS
from glucoloop.reports.page import new_figure

_OURS, _PAPER, _FLAG = "#0072b2", "#e69f00", "#d55e00"
_PAPER_DIFFERENCES_MGDL = {0.1: 19.14, 0.2: 10.29}
_PAPER_QUARTILES_MGDL = {"low": (9.79, 21.05, 38.52), "high": (4.88, 10.75, 20.49)}


class WorkedPeriod(NamedTuple):
    """One meal period. The axes are, where present: cluster, sample, horizon."""

    cgm_mgdl: FloatArray
    forecasts_mgdl: FloatArray
    local_forecasts_mgdl: FloatArray
    weights: FloatArray  # sample x cluster
    crispness: FloatArray
    normality: FloatArray


class Examples(NamedTuple):
    patient: str
    members_mgdl: list[FloatArray]
    prototypes_mgdl: FloatArray
    period: WorkedPeriod
    days: pd.DataFrame


def clusters(examples: Examples) -> Figure:
    rows = -(-len(examples.members_mgdl) // 3)
    figure = new_figure(2.8 * rows)
    hours = np.arange(examples.prototypes_mgdl.shape[1]) / STEPS_PER_HOUR
    top_mgdl = max(np.nanmax(each) for each in examples.members_mgdl)
    for index, (members, colour) in enumerate(zip(examples.members_mgdl, cycle(COLOURS))):
        axes = figure.add_subplot(rows, 3, index + 1)
        axes.plot(hours, members.T, color=colour, linewidth=0.5, alpha=0.4)
        axes.plot(hours, examples.prototypes_mgdl[index], color="black", linewidth=2)
        axes.set(title=f"Cluster {index + 1}: {len(members)} meals", ylim=(40, top_mgdl))
    figure.supxlabel("Hours since the meal", fontsize=10)
    figure.supylabel("CGM (mg/dL)", fontsize=10)
    return figure


def worked_period(period: WorkedPeriod) -> Figure:
    figure = new_figure(7)
    glucose, weights, indices = figure.subplots(3, sharex=True, height_ratios=[2.4, 1, 1])
    hours = np.arange(len(period.cgm_mgdl)) / STEPS_PER_HOUR
    ahead = np.arange(1, 2 * STEPS_PER_HOUR + 1)
    colours = COLOURS[: len(period.local_forecasts_mgdl)]
    glucose.plot(hours, period.cgm_mgdl, "k.", markersize=4, label="CGM")
    for origin in range(0, 4 * STEPS_PER_HOUR, STEPS_PER_HOUR):
        later = (origin + ahead) / STEPS_PER_HOUR
        for local_mgdl, colour in zip(period.local_forecasts_mgdl, colours, strict=True):
            glucose.plot(later, local_mgdl[origin, ahead - 1], color=colour, lw=0.9, alpha=0.7)
        label = None if origin else "Blended forecast"
        glucose.plot(later, period.forecasts_mgdl[origin, ahead - 1], "k", lw=2, label=label)
        for axes in figure.axes:
            axes.axvline(hours[origin], color="#9aa3af", linestyle="--", linewidth=0.8)
    for index, colour in enumerate(colours):
        weights.plot(hours, period.weights[:, index], color=colour, label=f"Cluster {index + 1}")
    indices.plot(hours, period.crispness, "k:", label="Crispness")
    indices.plot(hours, period.normality, "k", label="Normality")
    glucose.set(ylabel="Glucose (mg/dL)")
    weights.set(ylabel="Weight", ylim=(-0.03, 1.03))
    indices.set(ylabel="Index", ylim=(-0.03, 1.03), xlabel="Hours since the meal")
    for axes in figure.axes:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.2)
    return figure


def error_differences(by_normality: pd.DataFrame) -> Figure:
    figure = new_figure(3.2, 7)
    axes = figure.subplots()
    difference_mgdl = by_normality["low_median_mgdl"] - by_normality["high_median_mgdl"]
    axes.plot(by_normality["threshold"], difference_mgdl, "o-", color=_OURS, label="Ours")
    axes.plot(*zip(*_PAPER_DIFFERENCES_MGDL.items(), strict=True), "s", color=_PAPER, label="Paper")
    axes.set(xlabel="Normality threshold", ylabel="Difference of median errors (mg/dL)")
    axes.set_ylim(bottom=min(0, difference_mgdl.min()))
    axes.legend()
    return figure


def error_boxes(at_threshold: pd.Series) -> Figure:
    figure = new_figure(3.4, 7)
    axes = figure.subplots()
    boxes = []
    for side, relation in (("low", "<"), ("high", "≥")):
        ours = [at_threshold[f"{side}_{q}_mgdl"] for q in ("p5", "p25", "median", "p75", "p95")]
        first, median, third = _PAPER_QUARTILES_MGDL[side]
        for whose, values in (("Ours", ours), ("Paper", [first, first, median, third, third])):
            box = dict(zip(("whislo", "q1", "med", "q3", "whishi"), values, strict=True))
            boxes.append(box | {"label": f"{whose}\nnormality {relation} {NORMALITY_THRESHOLD}"})
    drawn = axes.bxp(boxes, showfliers=False, patch_artist=True, medianprops={"color": "black"})
    for patch, colour in zip(drawn["boxes"], (_OURS, _PAPER) * 2, strict=True):
        patch.set(facecolor=colour, alpha=0.6)
    axes.set(ylabel="Absolute error at 60 min (mg/dL)", ylim=(0, None))
    return figure


def abnormal_days(days: pd.DataFrame) -> Figure:
    figure = new_figure(5)
    glucose, normality = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    time = days["time"]
    shaded = (
        ("missed_bolus", "#56b4e9", "Missed bolus, and 4 hours after"),
        ("exercise", "#009e73", "Exercise, and 3 hours after"),
    )
    for column, colour, label in shaded:
        for axes in figure.axes:
            axes.fill_between(
                time,
                0,
                1,
                where=days[column] > 0,
                transform=axes.get_xaxis_transform(),
                color=colour,
                alpha=0.25,
                linewidth=0,
                label=label if axes is glucose else None,
            )
    is_low = days["normality"] < NORMALITY_THRESHOLD
    glucose.plot(time, days["cgm_mgdl"], color="black", linewidth=1)
    glucose.plot(
        time, days["cgm_mgdl"].where(is_low), ".", color=_FLAG, label="Normality below 0.2"
    )
    normality.plot(time, days["normality"], color="black", linewidth=1)
    normality.axhline(NORMALITY_THRESHOLD, color=_FLAG, linestyle="--", linewidth=0.8)
    normality.xaxis.set_major_formatter(ConciseDateFormatter(normality.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    glucose.set(ylabel="CGM (mg/dL)")
    normality.set(ylabel="Normality", ylim=(0, 1))
    figure.legend(loc="outside upper center", ncols=3)
    return figure
