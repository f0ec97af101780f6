"""One patient's traces under every arm. Draw them under `plot_style`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.reports.glucose_plots import shade_target
from glucoloop.reports.page import new_figure

MEAL_COLOUR, MISSED_COLOUR, EXERCISE_COLOUR = "#8d6e3f", "#d6204b", "#d9c9f5"
_DAYS_IN_A_ROW = 7


def patient_traces(traces: pd.DataFrame, colours: Mapping[str, str], days: range) -> Figure:
    """Glucose with meals and exercise, and insulin below it, a week to a row. Days count from 0."""
    runs = {arm: traces[traces["arm"] == arm] for arm in colours}
    shown = slice(days.start * STEPS_PER_DAY, days.stop * STEPS_PER_DAY)
    top_mgdl = max(260, *(run["true_glucose_mgdl"].iloc[shown].max() + 10 for run in runs.values()))
    firsts = days[::_DAYS_IN_A_ROW]
    figure = new_figure(3.3 * len(firsts))
    panels = figure.subplots(2 * len(firsts), height_ratios=[3, 1.1] * len(firsts))
    for first, glucose_axes, insulin_axes in zip(firsts, panels[::2], panels[1::2], strict=True):
        last = first + min(_DAYS_IN_A_ROW, len(days))
        rows = slice(first * STEPS_PER_DAY, min(last, days.stop) * STEPS_PER_DAY)
        for arm, run in runs.items():
            week = run.iloc[rows]
            day = first + np.arange(len(week)) / STEPS_PER_DAY
            glucose_axes.plot(day, week["true_glucose_mgdl"], color=colours[arm], linewidth=1)
            _draw_insulin(insulin_axes, day, week, colours[arm])
            _draw_rescues(glucose_axes, day, week, colours[arm], list(runs).index(arm))
        draw_meals_and_exercise(glucose_axes, day, week)
        shade_target(glucose_axes)
        glucose_axes.set(ylim=(0, top_mgdl), ylabel="Glucose (mg/dL)")
        insulin_axes.set_yscale("function", functions=(_signed_root, _signed_square))
        insulin_axes.set(ylabel="U/h; bolus U")
        insulin_axes.set_yticks([0, 1, 4, 10, 20][: 4 + (week["bolus_u"].max() > 15)])
        insulin_axes.set_ylim(bottom=0)
        for axes in (glucose_axes, insulin_axes):
            axes.set(xlim=(first, last), xticks=range(first, last + 1), xticklabels=[])
        middles = np.arange(first, last)
        insulin_axes.set_xticks(middles + 0.5, [f"day {each + 1}" for each in middles], minor=True)
        insulin_axes.tick_params(axis="x", which="minor", length=0)
    return figure


def draw_meals_and_exercise(axes: Axes, x: FloatArray, run: pd.DataFrame) -> None:
    """Meals are stems from the floor, half a mg/dL high for each gram."""
    meal_g = (run["true_carbs_g"] - run["true_rescue_g"]).to_numpy()
    is_meal = meal_g > 1e-6
    colours = np.where(run["true_missed_bolus"], MISSED_COLOUR, MEAL_COLOUR)[is_meal]
    axes.vlines(x[is_meal], 0, meal_g[is_meal] / 2, colors=list(colours), linewidth=2)
    is_active = np.concatenate([[False], run["true_exercise_intensity"].to_numpy() > 0, [False]])
    edges = np.append(x, 2 * x[-1] - x[-2])[np.flatnonzero(np.diff(is_active))]
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        axes.axvspan(start, end, color=EXERCISE_COLOUR, linewidth=0, zorder=0.5)


def _draw_insulin(axes: Axes, day: FloatArray, run: pd.DataFrame, colour: str) -> None:
    # Over half an hour, or the pump's pulses would hide the rate.
    basal_u = run["basal_u"].rolling(STEPS_PER_HOUR // 2, min_periods=1, center=True).mean()
    axes.plot(day, basal_u * STEPS_PER_HOUR, color=colour, linewidth=0.8)
    is_bolus = run["bolus_u"].to_numpy() > 0
    axes.plot(day[is_bolus], run["bolus_u"][is_bolus], "o", color=colour, markersize=2.5)


def _draw_rescues(axes: Axes, day: FloatArray, run: pd.DataFrame, colour: str, rank: int) -> None:
    days = day[run["true_rescue_g"].to_numpy() > 0]
    axes.plot(days, np.full(len(days), 8 + 10 * (rank % 5)), "^", color=colour, markersize=4)


def _signed_root(values: FloatArray) -> FloatArray:
    return np.copysign(np.sqrt(np.abs(values)), values)


def _signed_square(values: FloatArray) -> FloatArray:
    return values * np.abs(values)
