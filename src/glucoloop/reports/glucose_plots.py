"""The standard pictures of glucose control. Draw them under `plot_style`."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from glucoloop.analysis.daily_profile import SLOT_MIN
from glucoloop.data.glucose_levels import HIGH_MGDL, LOW_MGDL
from glucoloop.reports.page import new_figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#6b7280", "#e69f00", "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
_RANGES = {
    "below 54": "#8b1a1a",
    "54 to 69": "#e5484d",
    "70 to 180": "#4caf7d",
    "181 to 250": "#f6cf57",
    "above 250": "#ee9433",
}
_PANELS_IN_A_ROW = 4
_CVGA_LOWS, _CVGA_HIGHS = (110, 90, 70, 50), (110, 180, 300, 400)
_CVGA_ZONES = (
    ("A", "Lower B", "Lower C"),
    ("Upper B", "B", "Lower D"),
    ("Upper C", "Upper D", "E"),
)
_CVGA_SHADES = {"A": "#c9ebd6", "B": "#e6f4ea", "C": "#fdf3cd", "D": "#fde3c8", "E": "#f9d0d0"}


def colours_of(names: Sequence[str]) -> dict[str, str]:
    return dict(zip(names, cycle(COLOURS)))


def short_label(name: str) -> str:
    return textwrap.fill(name, 26, max_lines=3, placeholder="...")


def shade_target(axes: Axes) -> None:
    axes.axhspan(LOW_MGDL, HIGH_MGDL, color="#e8f5ec", zorder=0, linewidth=0)


def range_bars(metrics: pd.DataFrame) -> Figure:
    """A stacked bar for each row of `metrics`, labelled by its index."""
    shares_pct = (
        metrics["below_54_pct"],
        metrics["below_70_pct"] - metrics["below_54_pct"],
        metrics["tir_pct"],
        metrics["above_180_pct"] - metrics["above_250_pct"],
        metrics["above_250_pct"],
    )
    figure = new_figure(1.1 + 0.5 * len(metrics))
    axes = figure.subplots()
    rows, left = np.arange(len(metrics)), np.zeros(len(metrics))
    for (label, colour), share_pct in zip(_RANGES.items(), shares_pct, strict=True):
        bars = axes.barh(rows, share_pct, left=left, height=0.7, color=colour, label=label)
        texts = [f"{each:.1f}" if each >= 3.5 else "" for each in share_pct]
        axes.bar_label(bars, texts, label_type="center")
        left += share_pct.to_numpy()
    axes.set_yticks(rows, [short_label(str(name)) for name in metrics.index])
    axes.set(xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5), xlabel="Share of time (%)")
    figure.legend(loc="outside upper center", ncols=len(_RANGES))
    return figure


def daily_profiles(profiles: Mapping[str, pd.DataFrame]) -> Figure:
    """A panel for each named table of `daily_profile`."""
    figure, panels = _panels(list(profiles), "Glucose (mg/dL)", height_in=3.2)
    top_mgdl = max(260.0, *(profile["p95_mgdl"].max() + 10 for profile in profiles.values()))
    for axes, profile, colour in zip(panels, profiles.values(), cycle(COLOURS)):
        hour = (profile["minute_of_day"] + SLOT_MIN / 2) / 60
        shade_target(axes)
        for low, high, alpha in (("p5_mgdl", "p95_mgdl", 0.2), ("p25_mgdl", "p75_mgdl", 0.35)):
            axes.fill_between(hour, profile[low], profile[high], color=colour, alpha=alpha, lw=0)
        axes.plot(hour, profile["p50_mgdl"], color=colour, linewidth=2)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6), ylim=(0, top_mgdl), xlabel="Hour of day")
    return figure


def cvga(metrics: Mapping[str, pd.DataFrame]) -> Figure:
    """The control-variability grid (Magni 2008): a panel for each table, a dot for each row."""
    figure, panels = _panels(list(metrics), "97.5th percentile (mg/dL)", height_in=3.4)
    for axes, table, colour in zip(panels, metrics.values(), cycle(COLOURS)):
        for y, zones in enumerate(_CVGA_ZONES):
            for x, zone in enumerate(zones):
                axes.add_patch(Rectangle((x, y), 1, 1, fc=_CVGA_SHADES[zone[-1]], ec="white"))
                axes.text(x + 0.5, y + 0.85, zone, ha="center", color="#5a6575", fontsize=8)
        across = np.interp(table["percentile_2_5_mgdl"], _CVGA_LOWS[::-1], range(3, -1, -1))
        up = np.interp(table["percentile_97_5_mgdl"], _CVGA_HIGHS, range(4))
        is_crowd = len(table) > 100
        size, alpha = (6, 0.4) if is_crowd else (26, 0.9)
        axes.scatter(across, up, size, colour, alpha=alpha, clip_on=False, rasterized=is_crowd)
        axes.set_xticks(range(4), map(str, _CVGA_LOWS))
        axes.set_yticks(range(4), map(str, _CVGA_HIGHS))
        axes.set(xlim=(0, 3), ylim=(0, 3), xlabel="2.5th percentile (mg/dL)", aspect="equal")
    return figure


def _panels(titles: Sequence[str], ylabel: str, height_in: float) -> tuple[Figure, list[Axes]]:
    rows, columns = -(-len(titles) // _PANELS_IN_A_ROW), min(len(titles), _PANELS_IN_A_ROW)
    figure = new_figure(rows * height_in)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(titles))]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(short_label(title))
    for axes in panels[::_PANELS_IN_A_ROW]:
        axes.set_ylabel(ylabel)
    return figure, panels
