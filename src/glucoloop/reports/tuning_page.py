"""The page of a tuning, and its tables for a terminal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucoloop.analysis.paired import by_scenario
from glucoloop.reports import comparison as arms
from glucoloop.reports.glucose_plots import colours_of, legend_above
from glucoloop.reports.page import Page, Table, new_figure, number, plot_style

_SHOWN = {
    "objective": ("objective", 1),
    "tir_pct": ("70-180 %", 1),
    "below_70_pct": ("<70 %", 2),
    "gri": ("GRI", 1),
    "rescue_g_per_day": ("rescue g/d", 1),
}
_DOT: dict[str, Any] = {"marker": ".", "linestyle": "", "alpha": 0.5, "markersize": 5}
_RING: dict[str, Any] = {"marker": "o", "linestyle": "", "fillstyle": "none", "ms": 11, "mew": 2}
_STAR: dict[str, Any] = {"marker": "*", "linestyle": "", "ms": 16, "mec": "black", "zorder": 3}
_PANELS_ACROSS = 4
_NEAR_END = 0.02  # of a range
_SHOWN_SHARE = 0.75  # of the candidates: the worst would squeeze the rest into a corner


def side_by_side(comparison: pd.DataFrame, separator: str = " | ") -> Table:
    """Each cell holds the figure on the trial's own people, and then that on the tuning people."""
    rows = [
        [
            row["arm_in_results"],
            *(
                separator.join(
                    number(row[f"{people}_{key}"], decimals) for people in ("report", "tuning")
                )
                for key, (_, decimals) in _SHOWN.items()
            ),
        ]
        for row in comparison.to_dict("records")
    ]
    return ["arm", *(label for label, _ in _SHOWN.values())], rows


def tuning_warnings(comparison: pd.DataFrame, candidates: pd.DataFrame) -> list[str]:
    warnings = []
    for arm, rows in candidates.groupby("arm", sort=False):
        if len(failures := rows["failure"].dropna()):
            warnings.append(
                f"{len(failures)} of {len(rows)} candidates of {arm} failed. The first: "
                f"{failures.iloc[0]}"
            )
    for row in comparison[comparison["setting"] == "tuned"].to_dict("records"):
        if not row["tuning_within_limits"]:
            warnings.append(
                f"No candidate of {row['arm']} kept the limits; the nearest was chosen."
            )
        elif not row["report_within_limits"]:
            warnings.append(
                f"{row['arm']} kept the limits in tuning, but not on the trial's people."
            )
    return warnings


def tuning_page(
    about: Mapping[str, Any],
    comparison: pd.DataFrame,
    candidates: pd.DataFrame,
    importance: pd.DataFrame,
    summary: pd.DataFrame,
) -> Page:
    tuned_on, reported_on = (
        f"{len(about[key]['patients']):,} for {about[key]['days']:,} days, seed "
        f"{about[key]['seed']}"
        for key in ("tuned_on", "reported_on")
    )
    page = Page(
        "Tuning",
        f"Each arm got {about['budget']:,} candidates to lower {about['objective']}. People tuned "
        f"on: {tuned_on}. People reported on: {reported_on}. All figures are of true glucose in a "
        "simulator.",
    )
    for warning in (*tuning_warnings(comparison, candidates), *arms.safety_warnings(summary)):
        page.warning(warning)
    page.heading("As given, and tuned")
    page.table(
        *side_by_side(comparison, "\nin tuning: "),
        "Means over the trial's own people, whom no tuning saw: quote these. Below each is the "
        "mean over the people that were tuned on, which flatters a tuned arm.",
    )
    final = comparison.drop_duplicates("arm", keep="last")["arm_in_results"]
    for name, rows in by_scenario(summary).items() if len(final) > 1 else ():
        page.table(
            *arms.differences_table(rows[rows["arm"].isin(final)]),
            f"Paired differences from '{final.iloc[0]}' on the trial's own people"
            f"{name and f' in {name}'}, with 95% intervals.",
        )
    searched = {name: ranges for name, ranges in about["ranges"].items() if ranges}
    colours = colours_of(list(about["ranges"]))
    with plot_style():
        page.heading("Time in range against time below 70")
        draw_frontiers((figure := new_figure(5.2)).subplots(), candidates)
        page.figure(
            figure,
            "A dot for each candidate, on the tuning people; the worst lie outside. A line joins "
            "those of an arm that no other beats in both. A ring is the arm as given, and a star "
            "as tuned. Rescue carbs are not shown here, though they hide lows.",
        )
        for name, ranges in searched.items():
            own = candidates[candidates["arm"] == name]
            rises = importance[importance["arm"] == name].set_index("option")["objective_rise"]
            page.heading(f"Which options mattered for {name}")
            page.table(
                *_options_table(own, ranges, rises),
                "The last column is how much the tuned arm's objective rises if that option alone "
                "goes back to its given value. Options that work together each get the whole "
                "effect. A tuned value at the end of its range may be better beyond it.",
            )
            page.figure(
                _against_options(
                    own[own["failure"].isna()], ranges, list(rises.index), colours[name]
                ),
                "The objective of each candidate against each option; the worst quarter lies "
                "above the panels. A cross is beyond a limit.",
            )
    return page


def _options_table(own: pd.DataFrame, ranges: Mapping[str, Any], rises: pd.Series) -> Table:
    rows = []
    for option, rise in rises.items():
        span, tuned = ranges[str(option)], own[str(option)][own["chosen"]].iloc[0]
        searched, note = ", ".join(map(_text, span.get("choices", ()))), ""
        if "low" in span:
            searched = f"{span['low']:g} to {span['high']:g}"
            scale: Any = np.log if span["log"] else float
            if isinstance(tuned, int | float | np.number) and span["low"] <= tuned <= span["high"]:
                place = (scale(tuned) - scale(span["low"])) / (
                    scale(span["high"]) - scale(span["low"])
                )
                note = "\nat the end of its range" * bool(min(place, 1 - place) < _NEAR_END)
        given = _text(own[str(option)].iloc[0])
        rows.append(
            [str(option), searched, given, _text(tuned) + note, number(rise, 2, signed=True)]
        )
    return ["Option", "Range", "Given", "Tuned", "Worth"], rows


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return (
        "n/a"
        if pd.isna(value) is True
        else f"{value:g}"
        if isinstance(value, float)
        else str(value)
    )


def draw_frontiers(axes: Axes, candidates: pd.DataFrame) -> None:
    colours = colours_of(list(candidates["arm"].unique()))
    candidates = candidates[candidates["failure"].isna()]
    marked = candidates[candidates["chosen"] | (candidates["candidate"] == 0)]
    lines = []
    for name, own in candidates.groupby("arm", sort=False):
        colour = colours[str(name)]
        ordered = own.sort_values(["below_70_pct", "tir_pct"], ascending=[True, False])
        frontier = ordered[ordered["tir_pct"] >= ordered["tir_pct"].cummax()]
        axes.plot(own["below_70_pct"], own["tir_pct"], ".", color=colour, alpha=0.3, markersize=5)
        lines += axes.plot(frontier["below_70_pct"], frontier["tir_pct"], color=colour)
        tuned = own[own["chosen"] & (len(own) > 1)]
        for rows, style in ((own[own["candidate"] == 0], _RING), (tuned, _STAR)):
            axes.plot(rows["below_70_pct"], rows["tir_pct"], **{"color": colour, **style})
    right = max(candidates["below_70_pct"].quantile(0.85), marked["below_70_pct"].max(), 0.1)
    bottom = min(candidates["tir_pct"].quantile(0.15), marked["tir_pct"].min())
    axes.set(
        xlim=(-0.02 * right, 1.1 * right),
        ylim=(bottom - 2, min(candidates["tir_pct"].max() + 2, 100.5)),
    )
    axes.set(xlabel="Time below 70 mg/dL (%)", ylabel="Time in 70-180 mg/dL (%)")
    legend_above(axes, lines, list(candidates["arm"].unique()))


def _against_options(
    own: pd.DataFrame, ranges: Mapping[str, Any], options: list[str], colour: str
) -> Figure:
    down = -(-len(options) // _PANELS_ACROSS)
    figure = new_figure(2.5 * down)
    panels = figure.subplots(down, _PANELS_ACROSS, sharey=True, squeeze=False)
    marked = own[own["chosen"] | (own["candidate"] == 0)]
    layers = (
        (own[~own["within_limits"]], _DOT | {"marker": "x", "markersize": 4}),
        (own[own["within_limits"]], _DOT),
        (own[own["candidate"] == 0], _RING | {"color": "black"}),
        (own[own["chosen"]], _STAR),
    )
    for axes, option in zip(panels.flat, options, strict=False):
        choices = [_text(each) for each in ranges[option].get("choices", ())]
        for rows, style in layers:
            places = {text: place for place, text in enumerate(choices)}
            values = (
                rows[option].map(_text).map(places)
                if choices
                else pd.to_numeric(rows[option], "coerce")
            )
            axes.plot(values, rows["objective"], **{"color": colour, **style})
        if choices:
            axes.set_xticks(range(len(choices)), choices)
            axes.set_xlim(-0.5, len(choices) - 0.5)
        elif ranges[option]["log"]:
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlabel(option)
    for axes in panels.flat[len(options) :]:
        axes.set_visible(False)
    low, high = (
        own["objective"].min(),
        max(own["objective"].quantile(_SHOWN_SHARE), marked["objective"].max()),
    )
    if high > low:
        panels[0, 0].set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    for axes in panels[:, 0]:
        axes.set_ylabel("Objective")
    return figure
