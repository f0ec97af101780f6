"""Why the adaptive MPC dosed as it did, around one event. Draw under `plot_style`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.reports.glucose_plots import label_glucose, shade_target
from glucoloop.reports.page import new_figure
from glucoloop.reports.style import Style
from glucoloop.reports.trace_plots import draw_meals_and_exercise

COLUMNS = {
    *("forecast_mgdl", "observer_forecast_mgdl", "learned_forecast_mgdl"),
    *("normality", "trust", "aggressiveness", "insulin_on_board_u", "binding_limit"),
}
OTHER_COLUMNS = (
    *("time", "true_glucose_mgdl", "cgm_mgdl", "basal_u", "bolus_u", "safety_limit"),
    *("true_carbs_g", "true_rescue_g", "true_missed_bolus", "true_exercise_intensity"),
)
_HOURS_BEFORE, _HOURS_AFTER = 2, 6
_FORECAST_AHEAD_H = 1
_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#e69f00", "#009e73", "#6b7280"


def events_to_explain(run: pd.DataFrame) -> dict[str, int]:
    """The rows of a run's largest missed bolus and first bout, or else of its largest meal."""
    meal_g = (run["true_carbs_g"] - run["true_rescue_g"]).to_numpy()
    is_active = run["true_exercise_intensity"].to_numpy() > 0
    rows = {}
    if run["true_missed_bolus"].any():
        rows["Missed bolus"] = int(np.argmax(meal_g * run["true_missed_bolus"].to_numpy()))
    if is_active.any():
        rows["Exercise"] = int(np.argmax(is_active))
    return rows or {"Largest meal" if meal_g.any() else "Start": int(np.argmax(meal_g))}


def decisions(run: pd.DataFrame, events: Mapping[str, int], style: Style) -> Figure:
    """A column of panels for each named row of one run's traces."""
    figure = new_figure(7.6)
    panels = figure.subplots(
        4, len(events), sharex=True, sharey="row", squeeze=False, height_ratios=[3, 1.5, 1.7, 1.4]
    )
    before, after = _HOURS_BEFORE * STEPS_PER_HOUR, _HOURS_AFTER * STEPS_PER_HOUR
    spans = {title: slice(max(row - before, 0), row + after) for title, row in events.items()}
    limits = _limits(run)
    names = sorted({name for span in spans.values() for name in limits.iloc[span].dropna()})
    for column, (title, span) in zip(panels.T, spans.items(), strict=True):
        part, row = run.iloc[span], events[title]
        hour = (span.start - row + np.arange(len(part))) / STEPS_PER_HOUR
        column[0].set_title(f"{title}, {run['time'].iloc[row]:%a %d %b %H:%M}")
        _draw_glucose(column[0], hour, part)
        _draw_couplings(column[1], hour, part)
        _draw_insulin(column[2], hour, part)
        for level, name in enumerate(names):
            hours = hour[limits.iloc[span].eq(name).to_numpy()]
            bars = [(each, 1 / STEPS_PER_HOUR) for each in hours]
            column[3].broken_barh(bars, (level - 0.3, 0.6), color=_GREY, linewidth=0.3)
        column[3].set_yticks(range(len(names)), names)
        column[3].set(xlim=(-_HOURS_BEFORE, _HOURS_AFTER), xlabel="Hours from the event")
    panels[0, 0].set_ylim(bottom=0)
    labels = ("Glucose (mg/dL)", "Couplings", "Insulin (U, U/h)", "Binding limit")
    for first, last, label in zip(panels[:, 0], panels[:, -1], labels, strict=True):
        first.set_ylabel(label)
        if last.get_legend_handles_labels()[0]:
            last.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    label_glucose(panels[0, 0], style)
    return figure


def _limits(run: pd.DataFrame) -> pd.Series:
    """The safety layer has the last word."""
    limits = run["binding_limit"]
    if "safety_limit" in run:
        limits = ("safety: " + run["safety_limit"]).fillna(limits)
    return limits.str.replace("_", " ")


def _draw_glucose(axes: Axes, hour: FloatArray, part: pd.DataFrame) -> None:
    shade_target(axes)
    draw_meals_and_exercise(axes, hour, part)
    axes.plot(hour, part["true_glucose_mgdl"], color="black", label="true")
    axes.plot(hour, part["cgm_mgdl"], ".", color=_GREY, markersize=3, label="CGM")
    for name, colour, label in (
        ("observer_forecast_mgdl", _ORANGE, "observer's forecast"),
        ("learned_forecast_mgdl", _GREEN, "learned forecast"),
        ("forecast_mgdl", _BLUE, "forecast acted on"),
    ):
        if part[name].notna().any():
            axes.plot(hour + _FORECAST_AHEAD_H, part[name], color=colour, linewidth=1, label=label)


def _draw_couplings(axes: Axes, hour: FloatArray, part: pd.DataFrame) -> None:
    for name, colour in (("normality", _GREEN), ("trust", _BLUE), ("aggressiveness", _ORANGE)):
        axes.plot(hour, part[name], color=colour, linewidth=1.2, label=name)


def _draw_insulin(axes: Axes, hour: FloatArray, part: pd.DataFrame) -> None:
    axes.axhline(0, color=_GREY, linewidth=0.5)
    basal_u_per_h = part["basal_u"] * STEPS_PER_HOUR
    axes.fill_between(hour, basal_u_per_h, step="post", color=_BLUE, alpha=0.4, label="basal rate")
    axes.plot(
        hour, part["bolus_u"].where(part["bolus_u"] > 0), "o", color=_BLUE, ms=4, label="bolus"
    )
    axes.plot(hour, part["insulin_on_board_u"], color=_ORANGE, label="extra on board")
