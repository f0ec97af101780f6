"""A trial's plots on one pair of axes each, for print and for notebooks.

They take sizes and fonts from matplotlib's settings, and tell arms apart in grey too.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from glucoloop.analysis.daily_profile import SLOT_MIN
from glucoloop.analysis.paired import patient_means
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR
from glucoloop.errors import InputError, require_known
from glucoloop.reports import glucose_plots
from glucoloop.reports.comparison import arm_means, marked_arms
from glucoloop.reports.difference_plots import difference_labels, draw_differences
from glucoloop.reports.glucose_plots import colours_of, legend_above, shade_target, wrapped
from glucoloop.reports.trace_plots import draw_meals_and_exercise
from glucoloop.reports.trial_data import TrialData

LABEL_LETTERS = 26
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (4, 3)))
_MARKERS = "os^Dv<>P"
MOST_BANDS = 2
_MOST_PATIENTS_JOINED = 100


def plot_ranges(axes: Axes, data: TrialData) -> None:
    labels = [wrapped(name, LABEL_LETTERS) for name in marked_arms(data.summary).values()]
    glucose_plots.draw_ranges(axes, arm_means(data.summary), labels, data.style, narrowest_pct=11)
    handles, ranges = axes.get_legend_handles_labels()
    axes.set_xlabel(f"Share of time (%) by glucose in {data.style.unit}")
    legend_above(axes, handles, ranges)


def plot_differences(axes: Axes, data: TrialData, column: str) -> None:
    (metric,) = data.metrics([column])
    draw_differences(axes, data, metric, difference_labels(data, LABEL_LETTERS))
    label = f"{wrapped(metric.label, 40)}\n{wrapped(f'difference from {data.arms[0]}', 40)}"
    axes.set_xlabel(label, parse_math=False)


def plot_patients(axes: Axes, data: TrialData, column: str, arms: Sequence[str] | None) -> None:
    (metric,), pens = data.metrics([column]), _pens(data, arms)
    means = patient_means(data.summary[["arm", "patient", column]])[column] * metric.scale
    values = means.unstack()
    values, is_crowd = values.loc[list(pens)], values.shape[1] > _MOST_PATIENTS_JOINED
    rows = np.arange(len(pens))
    if not is_crowd:
        axes.plot(values, rows, color="#b4bcc8", linewidth=0.5, zorder=1)
    for row, pen, own in zip(rows, pens.values(), values.to_numpy(), strict=True):
        spread = np.linspace(-0.2, 0.2, len(own)) * is_crowd
        size, alpha = (2, 0.4) if is_crowd else (3.5, 0.9)
        axes.plot(own, row + spread, "o", color=pen["color"], ms=size, alpha=alpha, mew=0)
    axes.vlines(values.mean(axis=1), rows - 0.3, rows + 0.3, "black")
    labels = [wrapped(pen["label"], LABEL_LETTERS) for pen in pens.values()]
    axes.set_yticks(rows, labels, parse_math=False)
    axes.set_ylim(len(pens) - 0.5, -0.5)
    axes.set_xlabel(wrapped(metric.label, 40), parse_math=False)


def plot_daily_profile(axes: Axes, data: TrialData, arms: Sequence[str] | None) -> None:
    pens, lines = _pens(data, arms), list[Any]()
    shade_target(axes, data.style)
    for arm, pen in pens.items():
        profile = data.daily_profile[data.daily_profile["arm"] == arm]
        hour = (profile["minute_of_day"] + SLOT_MIN / 2) / 60
        low, median, high = (data.style.glucose(profile[f"p{pct}_mgdl"]) for pct in (25, 50, 75))
        if len(pens) <= MOST_BANDS or not lines:
            axes.fill_between(hour, low, high, color=pen["color"], alpha=0.15, linewidth=0)
        lines += axes.plot(hour, median, **pen)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Hour of day")
    axes.set_ylabel(f"Glucose ({data.style.unit})")
    legend_above(axes, lines, [pen["label"] for pen in pens.values()])


def plot_variability(axes: Axes, data: TrialData, arms: Sequence[str] | None) -> None:
    pens, dots = _pens(data, arms), []
    glucose_plots.draw_cvga_zones(axes, data.style)
    for (arm, pen), marker in zip(pens.items(), cycle(_MARKERS)):
        runs = data.summary[data.summary["arm"] == arm]
        size, alpha = (1.8, 0.5) if len(runs) > _MOST_PATIENTS_JOINED else (4.5, 0.9)
        style: Any = pen | {"linestyle": "", "marker": marker, "ms": size, "alpha": alpha, "mew": 0}
        dots += axes.plot(*glucose_plots.cvga_places(runs), clip_on=False, **style)
    xlabel, ylabel = glucose_plots.cvga_labels(data.style)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    legend_above(axes, dots, [pen["label"] for pen in pens.values()])


def plot_trace(
    axes: Axes,
    data: TrialData,
    patient: str,
    replicate: int,
    days: Sequence[int],
    arms: Sequence[str] | None,
) -> None:
    """`days` are the first and the last, counted from 1."""
    if not data.read_traces:
        raise InputError("the trial was run with traces = false")
    require_known("patient", [patient], list(data.summary["patient"].unique()))
    require_known("replicate", [replicate], range(data.trial["replicates"]))
    if np.shape(days) != (2,) or not 1 <= days[0] <= days[1] <= data.trial["days"]:
        raise InputError(
            f"days should be a first and a last from 1 to {data.trial['days']} (got {days!r})"
        )
    pens, lines = _pens(data, arms), []
    runs = dict(data.read_traces({(arm, patient, replicate) for arm in pens}, None))
    steps = np.arange((days[0] - 1) * STEPS_PER_DAY, days[1] * STEPS_PER_DAY)
    hour = (steps - steps[0]) / STEPS_PER_HOUR
    shade_target(axes, data.style)
    for place, (arm, pen) in enumerate(pens.items()):
        run: pd.DataFrame = runs[arm, patient, replicate].iloc[steps]
        lines += axes.plot(hour, data.style.glucose(run["true_glucose_mgdl"]), **pen)
        rescues = hour[run["true_rescue_g"].to_numpy() > 0]
        height = np.full(len(rescues), data.style.glucose(8 + 10 * (place % 5)))
        axes.plot(rescues, height, "^", color=pen["color"], ms=4, mew=0)
        if not place:
            draw_meals_and_exercise(axes, hour, run, data.style.glucose(0.5))
    hours = 24 * (days[1] - days[0] + 1)
    axes.set(xlim=(0, hours), xticks=range(0, hours + 1, 6 * -(-hours // 48)), ylim=(0, None))
    axes.set(xlabel=f"Hours from 00:00 on day {days[0]}", ylabel=f"Glucose ({data.style.unit})")
    legend_above(axes, lines, [pen["label"] for pen in pens.values()])


def _pens(data: TrialData, arms: Sequence[str] | None) -> dict[str, dict[str, Any]]:
    """An arm keeps the colour that it has in the report, unless another here has it too."""
    chosen = [arms] if isinstance(arms, str) else list(arms or data.arms)
    require_known("arm", chosen, data.arms)
    colours, names = colours_of(data.arms), marked_arms(data.summary)
    if len({colours[arm] for arm in chosen}) < len(chosen):
        colours = colours_of(chosen)
    return {
        arm: {"color": colours[arm], "linestyle": dashes, "label": names[arm]}
        for arm, dashes in zip(chosen, cycle(_DASHES))
    }
