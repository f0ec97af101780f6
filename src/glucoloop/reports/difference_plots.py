"""Paired differences with their intervals, as a forest plot."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucoloop.analysis.paired import paired_differences
from glucoloop.errors import InputError
from glucoloop.reports.comparison import marked_arms
from glucoloop.reports.glucose_plots import colours_of, wrapped
from glucoloop.reports.outcomes import Metric
from glucoloop.reports.page import PAGE_WIDTH_IN, add_axes_in, fixed_figure, text_width_in
from glucoloop.reports.trial_data import TrialData


def draw_differences(axes: Axes, data: TrialData, metric: Metric, labels: Sequence[str]) -> None:
    """A row for each arm but the reference, with one of `labels` if there are any."""
    if len(data.arms) < 2:
        raise InputError("a trial of one arm has no differences")
    table = paired_differences(data.summary[["arm", "patient", metric.column]])
    mean, low, high = (metric.scale * table[key] for key in ("difference", "ci_low", "ci_high"))
    colours = list(colours_of(data.arms).values())[1:]
    axes.axvline(0, color="#5a6575", linewidth=0.8)
    axes.hlines(table.index, low, high, colours)
    axes.scatter(mean, table.index, c=colours, marker="s", zorder=3)
    axes.set_yticks(range(len(labels)), labels, parse_math=False)
    axes.set_ylim(len(table) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=4)
    axes.margins(x=0.08)


def difference_labels(data: TrialData, letters: int) -> list[str]:
    return [wrapped(name, letters) for name in marked_arms(data.summary).values()][1:]


def forest(data: TrialData, metrics: Sequence[Metric]) -> Figure:
    """For a page, with the metrics side by side. Draw under `plot_style`."""
    labels = difference_labels(data, 36)
    row_in = 0.13 + 0.19 * max(each.count("\n") + 1 for each in labels)
    left_in, height_in = min(max(map(text_width_in, labels)), 4) + 0.25, row_in * len(labels) + 0.1
    figure, column_in = fixed_figure(height_in + 0.85), (PAGE_WIDTH_IN - left_in) / len(metrics)
    for place, metric in enumerate(metrics):
        axes = add_axes_in(figure, left_in + place * column_in, 0.5, column_in - 0.35, height_in)
        draw_differences(axes, data, metric, [] if place else labels)
        axes.set_title(wrapped(metric.label, int(11.5 * column_in)), fontsize="medium")
    return figure
