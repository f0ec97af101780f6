"""Detectors' alarms in a trial, against the truth. Draw under `plot_style`."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.detectors.events import Events
from glucoloop.detectors.labels import labelled, with_truth
from glucoloop.detectors.protocol import KINDS
from glucoloop.detectors.scores import Tally, event_scores, pooled, tally_alarms
from glucoloop.reports.detection_scores import alarms_table
from glucoloop.reports.glucose_plots import label_glucose, shade_target
from glucoloop.reports.page import Page, new_figure
from glucoloop.reports.style import Style
from glucoloop.reports.trace_plots import draw_meals_and_exercise

_DAYS_SHOWN = 4
_MOST_ARMS_DRAWN = 4
_COLOURS = {"meal": "#e69f00", "exercise": "#0072b2"}
_FALSE_COLOUR = "#d6204b"


def add_detections(page: Page, traces: Iterable[pd.DataFrame], style: Style, heading: str) -> None:
    """`traces` has a table for each run."""
    tallies: dict[str, dict[str, list[Tally]]] = {kind: {} for kind in KINDS}
    first_runs: dict[str, pd.DataFrame] = {}
    patients = set()
    for rows in traces:
        arm = str(rows["arm"].iloc[0])
        patients.add(rows["patient"].iloc[0])
        for kind in _kinds(rows):
            run = labelled(with_truth(rows))
            first_runs.setdefault(arm, run)
            sizes_g = run["detected_meal_g"].to_numpy() if "detected_meal_g" in run else None
            tally = tally_alarms(run, kind, _events(run, kind), _alarms(run, kind), sizes_g)
            tallies[kind].setdefault(arm, []).append(tally)
    if first_runs:
        page.heading(heading)
    for kind, by_arm in tallies.items():
        scores = [{"arm": a, "kind": kind, **event_scores(pooled(t))} for a, t in by_arm.items()]
        if scores:
            caption = (
                f"{kind.capitalize()} alarms against the truth, over the first replicate of "
                f"the first patients (n = {len(patients)}). Delays are medians."
            )
            page.table(*alarms_table(pd.DataFrame(scores), "arm"), caption)
    runs = sorted(first_runs.items(), key=lambda each: -len(_kinds(each[1])))
    if len(runs) > _MOST_ARMS_DRAWN:
        page.text(f"{_MOST_ARMS_DRAWN} of the {len(runs)} arms are drawn.")
    for rank, (arm, run) in enumerate(runs[:_MOST_ARMS_DRAWN]):
        with page.folded(f"{arm}, {run['patient'].iloc[0]}", is_open=rank == 0):
            page.figure(
                _detections(run, style),
                "Triangles are alarms that found a meal or a bout, and red crosses are false "
                "ones. Stems are meals, dotted if unannounced; purple bands are exercise.",
            )


def _kinds(run: pd.DataFrame) -> list[str]:
    return [k for k in KINDS if f"{k}_alarm" in run and run[f"{k}_alarm"].notna().any()]


def _events(run: pd.DataFrame, kind: str) -> Events:
    return Events.of(run, kind, np.ones(len(run), bool))


def _alarms(run: pd.DataFrame, kind: str) -> np.ndarray:
    return run[f"{kind}_alarm"].eq(1).to_numpy()


def _detections(run: pd.DataFrame, style: Style) -> Figure:
    """A few days from that of the first bout."""
    first_day = int(np.argmax(run["label_exercise"].to_numpy() > 0)) // STEPS_PER_DAY
    days = len(run) // STEPS_PER_DAY
    first_day = max(min(first_day, days - _DAYS_SHOWN), 0)
    shown = slice(first_day * STEPS_PER_DAY, (first_day + _DAYS_SHOWN) * STEPS_PER_DAY)
    day = np.arange(len(run)) / STEPS_PER_DAY
    figure = new_figure(4.4)
    glucose, chances = figure.subplots(2, sharex=True, height_ratios=[2.4, 1])
    shade_target(glucose)
    draw_meals_and_exercise(glucose, day[shown], run.iloc[shown])
    glucose.plot(day[shown], run["true_glucose_mgdl"].iloc[shown], color="black", linewidth=1)
    for kind in _kinds(run):
        matches = _events(run, kind).match(_alarms(run, kind))
        for rows, marker, colour, label in (
            (matches.rows, "v", _COLOURS[kind], f"{kind} found"),
            (matches.false_rows, "x" if kind == "meal" else "+", _FALSE_COLOUR, f"false {kind}"),
        ):
            rows = rows[(rows >= shown.start) & (rows < shown.stop)]
            height_mgdl = run["true_glucose_mgdl"].to_numpy()[rows] + 18
            glucose.plot(day[rows], height_mgdl, marker, color=colour, markersize=8, label=label)
        if f"{kind}_probability" in run:
            probability = run[f"{kind}_probability"].iloc[shown]
            chances.plot(day[shown], probability, color=_COLOURS[kind], linewidth=1, label=kind)
    glucose.set_ylim(bottom=0)
    label_glucose(glucose, style)
    chances.set(ylabel="Probability", xlabel="Days", xlim=(day[shown][0], day[shown][-1]))
    for axes in (glucose, chances):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return figure
