"""A scorecard's plots, each on one pair of axes with a row for each part."""

from itertools import cycle

from matplotlib.axes import Axes

from glucoloop.reports.glucose_plots import COLOURS, colours_of, legend_above, wrapped
from glucoloop.reports.outcomes import Metric
from glucoloop.studies.scorecard.standings import ALL, Standings

_MARKERS = "Dos^v<>P"


def draw_means(axes: Axes, standings: Standings, metric: Metric) -> None:
    parts, names, dots = [*standings.parts, ALL], standings.shown_names, []
    means = standings.means.pivot(index="part", columns="arm", values=metric.column).loc[parts]
    for (arm, colour), marker in zip(colours_of(list(names)).items(), cycle(_MARKERS)):
        fill, layer = (colour, 3) if arm == standings.name else ("none", 2)
        dots += axes.plot(
            means[arm].to_numpy(), range(len(parts)), marker, color=colour, mfc=fill, zorder=layer
        )
    _label_rows(axes, parts)
    axes.set_xlabel(metric.label)
    legend_above(axes, dots, list(names.values()))


def draw_differences(axes: Axes, standings: Standings, metric: Metric, reference: str) -> None:
    parts, table = [*standings.parts, ALL], standings.comparison
    table = table[(table["metric"] == metric.column) & (table["reference"] == reference)]
    table, rows = table.set_index("part").loc[parts], range(len(parts))
    colours = [COLOURS[0 if part == ALL else 2] for part in parts]
    axes.axvline(0, color="#5a6575", linewidth=0.8)
    axes.hlines(rows, table["ci_low"], table["ci_high"], colours)
    axes.scatter(table["difference"], rows, c=colours, marker="s", zorder=3)
    axes.locator_params(axis="x", nbins=4)
    _label_rows(axes, parts)
    label = f"{metric.label}\n{wrapped(f'{standings.shown_name} less {reference}', 50)}"
    axes.set_xlabel(label, parse_math=False)


def _label_rows(axes: Axes, parts: list[str]) -> None:
    axes.set_yticks(range(len(parts)), parts)
    axes.set_ylim(len(parts) - 0.5, -0.5)
    axes.grid(axis="y", color="#e6e9ee")
    axes.set_axisbelow(True)
