"""The outcomes of a sweep against each swept key. Draw under `plot_style`."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from glucoloop.reports import comparison
from glucoloop.reports.glucose_plots import colours_of, wrapped
from glucoloop.reports.outcomes import MAIN_METRICS, styled
from glucoloop.reports.page import Page, new_figure
from glucoloop.reports.style import PLAIN, Style
from glucoloop.reports.trial_data import Sweep

_PLOTTED = ("tir_pct", "below_70_pct", "gri", "rescue_g_per_day")
_MOST_REFERENCES = 8
_MEAN_COLOUR, _ARM_COLOUR = "#1c2430", "#b4bcc8"
_LOG_SCALE_FROM_RATIO = 50

_Line = tuple[pd.Index, str]  # the arms on it, and its colour


def add_sweeps(
    page: Page,
    summary: pd.DataFrame,
    sweeps: Sequence[Sweep],
    style: Style = PLAIN,
    scenario: str = "",
) -> None:
    means, names = comparison.arm_means(summary), comparison.marked_arms(summary)
    unswept = means.drop([arm for sweep in sweeps for arm in sweep["arms"]])
    references = unswept[:_MOST_REFERENCES]
    colours = colours_of(list(references.index))
    dashes = [(names[arm], colours[arm]) for arm in colours]
    note = " Dashed lines are the arms outside any sweep." if dashes else ""
    if len(unswept) > len(references):
        note += f" Of those {len(unswept)}, the first {len(references)} are drawn."
    by_arm = summary.drop_duplicates("arm").set_index("arm")
    for sweep in sweeps:
        values = by_arm.loc[list(sweep["arms"]), list(sweep["columns"])]
        texts = values.map(_text)
        page.heading(f"Sweep of {sweep['name']}{scenario and f': {scenario}'}")
        varied = [key for key in texts if texts[key].nunique() > 1]
        for key in varied:
            lines, legend = _lines(texts[[each for each in varied if each != key]])
            page.legend(legend, dashes)
            page.figure(
                _outcomes(means, _places(values[key], texts[key]), lines, references, style),
                f"Outcomes against {key}; mean over patients.{note}",
            )
        _add_table(page, summary, texts, style)


def _add_table(page: Page, summary: pd.DataFrame, texts: pd.DataFrame, style: Style) -> None:
    means, metrics = comparison.arm_means(summary).to_dict("index"), styled(MAIN_METRICS, style)
    oracles = comparison.oracle_arms(summary)
    flagged = set(summary["arm"][summary["life_threatening"]])
    rows = [
        [
            *settings,
            *(each.text(means[arm][each.column]) for each in metrics),
            " ".join(["[oracle]"] * (arm in oracles) + ["flagged"] * (arm in flagged)),
        ]
        for arm, *settings in texts.itertuples()
    ]
    page.table(
        [*texts.columns, *(each.short_label for each in metrics), ""],
        rows,
        "Mean over patients. The best of many arms owes some of its lead to chance: confirm it on "
        "other patients and seeds.",
    )


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if pd.isna(value) or value == "":
        return "none"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _places(values: pd.Series, texts: pd.Series) -> pd.Series:
    """The values if all are numbers, and otherwise their texts."""
    return values if values.dtype.kind in "iuf" and np.isfinite(values).all() else texts


def _lines(others: pd.DataFrame) -> tuple[list[_Line], list[tuple[str, str]]]:
    """A line for each setting of the other keys, and the legend."""
    keys, through_all = list(others.columns), (others.index, _MEAN_COLOUR)
    if not keys:
        return [through_all], []
    groups = [rows for _, rows in others.groupby(keys, sort=False)]
    if len(keys) > 1:
        legend = [(f"each setting of {', '.join(keys)}", _ARM_COLOUR), ("their mean", _MEAN_COLOUR)]
        return [*((rows.index, _ARM_COLOUR) for rows in groups), through_all], legend
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.8, len(groups)))
    colours = [to_hex(tuple(each)) for each in shades]
    labels = [f"{keys[0]} = {rows.iloc[0, 0]!s}" for rows in groups]
    lines = [(rows.index, colour) for rows, colour in zip(groups, colours, strict=True)]
    return lines, list(zip(labels, colours, strict=True))


def _outcomes(
    means: pd.DataFrame,
    places: pd.Series,
    lines: Sequence[_Line],
    references: pd.DataFrame,
    style: Style,
) -> Figure:
    """Numbers run along the bottom. Texts run down the side, where any number of them fits."""
    key, is_text = wrapped(str(places.name), 30), places.dtype.kind not in "iuf"
    labels = [wrapped(each) for each in places.unique()] if is_text else []
    if is_text:
        places = pd.Series(pd.factorize(places)[0], places.index)
    row_in = 0.08 + 0.17 * max((each.count("\n") + 1 for each in labels), default=0)
    figure = new_figure(max(2.2, 1 + row_in * len(labels)) if is_text else 3)
    panels = figure.subplots(1, len(_PLOTTED), sharey=is_text)
    curves = [means.loc[arms, list(_PLOTTED)].groupby(places).mean() for arms, _ in lines]
    titles = {each.column: each.label for each in styled(MAIN_METRICS, style)}
    for axes, column in zip(panels, _PLOTTED, strict=True):
        for curve, (_, colour) in zip(curves, lines, strict=True):
            points = (curve.index.to_numpy(), curve[column].to_numpy())[:: -1 if is_text else 1]
            size = 2 if colour == _ARM_COLOUR else 4
            axes.plot(*points, "o:" if is_text else "o-", color=colour, ms=size, lw=size / 3)
        across = axes.axvline if is_text else axes.axhline
        for arm, colour in colours_of(list(references.index)).items():
            across(references[column][arm], color=colour, linestyle="--", linewidth=1.2)
        axes.set_title(titles[column], fontsize="medium")
        axes.ticklabel_format(useOffset=False)
        if not is_text:
            axes.set_xlabel(key)
            if 0 < _LOG_SCALE_FROM_RATIO * places.min() <= places.max():
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
                axes.minorticks_off()
    if is_text:
        panels[0].set_yticks(range(len(labels)), labels)
        panels[0].set(ylim=(len(labels) - 0.5, -0.5), ylabel=key)
    return figure
