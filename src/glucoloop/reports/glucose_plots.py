"""The standard pictures of glucose control. Draw them under `plot_style`."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from glucoloop.analysis.daily_profile import SLOT_MIN
from glucoloop.data.glucose_levels import HIGH_MGDL, LOW_MGDL
from glucoloop.reports.page import PAGE_WIDTH_IN, add_axes_in, fixed_figure, text_width_in
from glucoloop.reports.style import PLAIN, Style

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#333333", "#e69f00", "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999999")
SOLID_COLOURS = 4  # thin lines of the later ones are dashed too, as some see them all as grey
TARGET_COLOUR = "#e8f5ec"
# With the colour of their numbers. Neighbours differ in lightness, and none is green.
_RANGES = {
    "below 54": ("#67001f", "white"),
    "54 to 69": ("#d6604d", "black"),
    "70 to 180": ("#92c5de", "black"),
    "181 to 250": ("#fee08b", "black"),
    "above 250": ("#e08214", "black"),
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


def shade_target(axes: Axes, style: Style = PLAIN) -> None:
    ends = style.glucose(LOW_MGDL), style.glucose(HIGH_MGDL)
    axes.axhspan(*ends, color=TARGET_COLOUR, zorder=0, linewidth=0)


def legend_above(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """As many across as a journal's column holds."""
    letters = [len(each) + 6 for each in labels]
    rows = 1 if sum(letters) <= 54 else -(-len(labels) // max(54 // max(letters), 1))
    style: Any = {"frameon": False, "borderaxespad": 0.2, "borderpad": 0, "columnspacing": 1}
    # The texts are set afterwards, or one that begins with an underscore would be dropped.
    legend = axes.legend(
        *(handles, [" "] * len(labels)),
        **{"loc": "lower right", "bbox_to_anchor": (1, 1), "handletextpad": 0.5, **style},
        ncols=-(-len(labels) // rows),
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=wrapped(label, 44), parse_math=False)


def label_glucose(axes: Axes, style: Style) -> None:
    """For a finished plot whose heights are in mg/dL."""
    axes.set_ylabel(f"Glucose ({style.unit})")
    if style.mmol:
        ticks = MaxNLocator(6, integer=True).tick_values(0, style.glucose(axes.get_ylim()[1]))
        shown = [each for each in ticks if each <= style.glucose(axes.get_ylim()[1])]
        axes.set_yticks([each / style.glucose(1) for each in shown], [f"{e:g}" for e in shown])


def range_bars(metrics: pd.DataFrame, style: Style = PLAIN) -> Figure:
    """A stacked bar for each row of `metrics`, labelled by its index."""
    labels = [wrapped(str(name), 64) for name in metrics.index]
    row_in = max(0.5 if len(labels) <= 10 else 0.28, _height_in(labels) + 0.05)
    left_in, height_in = min(max(map(text_width_in, labels)) + 0.25, 7), row_in * len(labels)
    figure = fixed_figure(height_in + 0.95)
    axes = add_axes_in(figure, left_in, 0.4, PAGE_WIDTH_IN - left_in - 0.2, height_in)
    draw_ranges(axes, metrics, labels, style, narrowest_pct=37 / (PAGE_WIDTH_IN - left_in))
    figure.legend(loc="upper center", ncols=len(_RANGES), borderaxespad=0.2)
    return figure


def draw_ranges(
    axes: Axes, metrics: pd.DataFrame, labels: Sequence[str], style: Style, narrowest_pct: float
) -> None:
    """A share below `narrowest_pct` has no room for its number."""
    shares_pct = (
        metrics["below_54_pct"],
        metrics["below_70_pct"] - metrics["below_54_pct"],
        metrics["tir_pct"],
        metrics["above_180_pct"] - metrics["above_250_pct"],
        metrics["above_250_pct"],
    )
    rows, left = np.arange(len(metrics)), np.zeros(len(metrics))
    for (label, (colour, ink)), share_pct in zip(_RANGES.items(), shares_pct, strict=True):
        right = left + share_pct.to_numpy()
        corners = np.array(
            [[left, right, right, left], np.add.outer([-0.35] * 2 + [0.35] * 2, rows)]
        )
        bars = PolyCollection(list(corners.T), facecolor=colour, lw=0, label=style.words(label))
        axes.add_collection(bars)
        for row, middle, each in zip(rows.tolist(), (left + right) / 2, share_pct, strict=True):
            if each >= narrowest_pct:
                axes.text(middle, row, f"{each:.1f}", ha="center", va="center", color=ink)
        left = right
    axes.set_yticks(rows, labels, parse_math=False)
    axes.set(xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5), xlabel="Share of time (%)")


def daily_profiles(profiles: Mapping[str, pd.DataFrame], style: Style = PLAIN) -> Figure:
    """A panel for each named table of `daily_profile`."""
    figure, panels = _panels(list(profiles), "Hour of day", f"Glucose ({style.unit})")
    top_mgdl = max(260.0, *(profile["p95_mgdl"].max() + 10 for profile in profiles.values()))
    for axes, profile, colour in zip(panels, profiles.values(), cycle(COLOURS)):
        hour, glucose = (profile["minute_of_day"] + SLOT_MIN / 2) / 60, profile.filter(like="mgdl")
        glucose = style.glucose(glucose)
        shade_target(axes, style)
        for low, high, alpha in (("p5_mgdl", "p95_mgdl", 0.2), ("p25_mgdl", "p75_mgdl", 0.35)):
            axes.fill_between(hour, glucose[low], glucose[high], color=colour, alpha=alpha, lw=0)
        axes.plot(hour, glucose["p50_mgdl"], color=colour, linewidth=2)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6), ylim=(0, style.glucose(top_mgdl)))
    return figure


def cvga(metrics: Mapping[str, pd.DataFrame], style: Style = PLAIN) -> Figure:
    """The control-variability grid (Magni 2008): a panel for each table, a dot for each row."""
    figure, panels = _panels(list(metrics), *cvga_labels(style), is_square=True)
    for axes, table, colour in zip(panels, metrics.values(), cycle(COLOURS)):
        draw_cvga_zones(axes, style)
        is_crowd = len(table) > 100
        size, alpha = (6, 0.4) if is_crowd else (26, 0.9)
        dots = axes.scatter(*cvga_places(table), size, colour, alpha=alpha, clip_on=False)
        dots.set_rasterized(len(table) * len(metrics) > _MOST_VECTOR_DOTS)
    return figure


def cvga_labels(style: Style) -> tuple[str, str]:
    return f"2.5th percentile ({style.unit})", f"97.5th percentile ({style.unit})"


def cvga_places(metrics: pd.DataFrame) -> tuple[Any, Any]:
    across = np.interp(metrics["percentile_2_5_mgdl"], _CVGA_LOWS[::-1], range(3, -1, -1))
    return across, np.interp(metrics["percentile_97_5_mgdl"], _CVGA_HIGHS, range(4))


def draw_cvga_zones(axes: Axes, style: Style) -> None:
    cells = [(x, y, zone) for y, zones in enumerate(_CVGA_ZONES) for x, zone in enumerate(zones)]
    squares = [[(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1)] for x, y, _ in cells]
    shades = [_CVGA_SHADES[zone[-1]] for *_, zone in cells]
    axes.add_collection(PolyCollection(squares, facecolors=shades, edgecolors="white"))
    for x, y, zone in cells:
        axes.text(x + 0.5, y + 0.85, zone, ha="center", color="#5a6575", fontsize="small")
    for axis, levels in ((axes.xaxis, _CVGA_LOWS), (axes.yaxis, _CVGA_HIGHS)):
        axis.set_ticks(range(4), [f"{style.glucose(each):.{int(style.mmol)}f}" for each in levels])
    axes.set(xlim=(0, 3), ylim=(0, 3))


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
