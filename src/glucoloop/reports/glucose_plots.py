"""The standard pictures of glucose control. Draw them under `plot_style`."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from glucoloop.analysis.daily_profile import SLOT_MIN
from glucoloop.data.glucose_levels import HIGH_MGDL, LOW_MGDL
from glucoloop.reports.page import PAGE_WIDTH_IN, add_axes_in, fixed_figure, text_width_in

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#6b7280", "#e69f00", "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
TARGET_COLOUR = "#e8f5ec"
_RANGES = {
    "below 54": "#8b1a1a",
    "54 to 69": "#e5484d",
    "70 to 180": "#4caf7d",
    "181 to 250": "#f6cf57",
    "above 250": "#ee9433",
}
_PANELS_IN_A_ROW = 4
_LINE_IN = 0.19  # the height of a line of text
_MOST_VECTOR_DOTS = 4000  # in a figure; a bitmap is slower to make, but smaller
_CVGA_LOWS, _CVGA_HIGHS = (110, 90, 70, 50), (110, 180, 300, 400)
_CVGA_ZONES = (
    ("A", "Lower B", "Lower C"),
    ("Upper B", "B", "Lower D"),
    ("Upper C", "Upper D", "E"),
)
_CVGA_SHADES = {"A": "#c9ebd6", "B": "#e6f4ea", "C": "#fdf3cd", "D": "#fde3c8", "E": "#f9d0d0"}


def colours_of(names: Sequence[str]) -> dict[str, str]:
    return dict(zip(names, cycle(COLOURS)))


def wrapped(name: str, letters: int = 26) -> str:
    """Never cut short: the arms of a sweep differ only at the end of their names."""
    return textwrap.fill(name, letters)


def shade_target(axes: Axes) -> None:
    axes.axhspan(LOW_MGDL, HIGH_MGDL, color=TARGET_COLOUR, zorder=0, linewidth=0)


def range_bars(metrics: pd.DataFrame) -> Figure:
    """A stacked bar for each row of `metrics`, labelled by its index."""
    shares_pct = (
        metrics["below_54_pct"],
        metrics["below_70_pct"] - metrics["below_54_pct"],
        metrics["tir_pct"],
        metrics["above_180_pct"] - metrics["above_250_pct"],
        metrics["above_250_pct"],
    )
    labels = [wrapped(str(name), 64) for name in metrics.index]
    row_in = max(0.5 if len(labels) <= 10 else 0.28, _height_in(labels) + 0.05)
    left_in, height_in = min(max(map(text_width_in, labels)) + 0.25, 7), row_in * len(labels)
    figure = fixed_figure(height_in + 0.95)
    axes = add_axes_in(figure, left_in, 0.4, PAGE_WIDTH_IN - left_in - 0.2, height_in)
    rows, left = np.arange(len(metrics)), np.zeros(len(metrics))
    narrowest_pct = 37 / (PAGE_WIDTH_IN - left_in)  # that holds its number
    for (label, colour), share_pct in zip(_RANGES.items(), shares_pct, strict=True):
        right = left + share_pct.to_numpy()
        corners = np.array(
            [[left, right, right, left], np.add.outer([-0.35] * 2 + [0.35] * 2, rows)]
        )
        axes.add_collection(PolyCollection(list(corners.T), facecolor=colour, lw=0, label=label))
        for row, middle, each in zip(rows.tolist(), (left + right) / 2, share_pct, strict=True):
            if each >= narrowest_pct:
                axes.text(middle, row, f"{each:.1f}", ha="center", va="center")
        left = right
    axes.set_yticks(rows, labels)
    axes.set(xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5), xlabel="Share of time (%)")
    figure.legend(loc="upper center", ncols=len(_RANGES), borderaxespad=0.2)
    return figure


def daily_profiles(profiles: Mapping[str, pd.DataFrame]) -> Figure:
    """A panel for each named table of `daily_profile`."""
    figure, panels = _panels(list(profiles), "Hour of day", "Glucose (mg/dL)")
    top_mgdl = max(260.0, *(profile["p95_mgdl"].max() + 10 for profile in profiles.values()))
    for axes, profile, colour in zip(panels, profiles.values(), cycle(COLOURS)):
        hour = (profile["minute_of_day"] + SLOT_MIN / 2) / 60
        shade_target(axes)
        for low, high, alpha in (("p5_mgdl", "p95_mgdl", 0.2), ("p25_mgdl", "p75_mgdl", 0.35)):
            axes.fill_between(hour, profile[low], profile[high], color=colour, alpha=alpha, lw=0)
        axes.plot(hour, profile["p50_mgdl"], color=colour, linewidth=2)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6), ylim=(0, top_mgdl))
    return figure


def cvga(metrics: Mapping[str, pd.DataFrame]) -> Figure:
    """The control-variability grid (Magni 2008): a panel for each table, a dot for each row."""
    labels = "2.5th percentile (mg/dL)", "97.5th percentile (mg/dL)"
    figure, panels = _panels(list(metrics), *labels, is_square=True)
    cells = [(x, y, zone) for y, zones in enumerate(_CVGA_ZONES) for x, zone in enumerate(zones)]
    squares = [[(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1)] for x, y, _ in cells]
    shades = [_CVGA_SHADES[zone[-1]] for *_, zone in cells]
    for axes, table, colour in zip(panels, metrics.values(), cycle(COLOURS)):
        axes.add_collection(PolyCollection(squares, facecolors=shades, edgecolors="white"))
        for x, y, zone in cells:
            axes.text(x + 0.5, y + 0.85, zone, ha="center", color="#5a6575", fontsize=8)
        across = np.interp(table["percentile_2_5_mgdl"], _CVGA_LOWS[::-1], range(3, -1, -1))
        up = np.interp(table["percentile_97_5_mgdl"], _CVGA_HIGHS, range(4))
        is_crowd = len(table) > 100
        size, alpha = (6, 0.4) if is_crowd else (26, 0.9)
        dots = axes.scatter(across, up, size, colour, alpha=alpha, clip_on=False)
        dots.set_rasterized(len(table) * len(metrics) > _MOST_VECTOR_DOTS)
        axes.set_xticks(range(4), map(str, _CVGA_LOWS))
        axes.set_yticks(range(4), map(str, _CVGA_HIGHS))
        axes.set(xlim=(0, 3), ylim=(0, 3))
    return figure


def _panels(
    names: Sequence[str], xlabel: str, ylabel: str, *, is_square: bool = False
) -> tuple[Figure, list[Axes]]:
    rows, columns = -(-len(names) // _PANELS_IN_A_ROW), min(len(names), _PANELS_IN_A_ROW)
    titles = [wrapped(name, 104 // columns) for name in names]
    column_in = (PAGE_WIDTH_IN - 0.3) / columns
    width_in, height_in = column_in - 0.55, 2.5
    if is_square or rows > 1:
        height_in = min(width_in, 2.7)
    width_in = height_in if is_square else width_in
    title_in = _height_in(titles) + 0.15
    row_in = title_in + height_in + 0.6
    figure, panels = fixed_figure(rows * row_in), []
    for index, title in enumerate(titles):
        row, column = divmod(index, columns)
        left_in = 0.42 + column * column_in + (column_in - width_in) / 2
        axes = add_axes_in(figure, left_in, row * row_in + title_in, width_in, height_in)
        axes.set(title=title, xlabel=xlabel, ylabel="" if column else ylabel)
        axes.xaxis.set_label_coords(0.5, -0.3 / height_in)
        axes.yaxis.set_label_coords(-0.45 / width_in, 0.5)
        panels.append(axes)
    return figure, panels


def _height_in(texts: Sequence[str]) -> float:
    return _LINE_IN * max(text.count("\n") + 1 for text in texts)
