"""A trial's figures at the widths of a journal's columns. Draw and save under `print_style`."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucoloop.reports import trial_plots as plots
from glucoloop.reports.answer import ANSWERED
from glucoloop.reports.comparison import marked_arms
from glucoloop.reports.difference_plots import difference_labels, draw_differences
from glucoloop.reports.glucose_plots import wrapped
from glucoloop.reports.page import new_figure, plot_style
from glucoloop.reports.trial_data import TrialData

ONE_COLUMN_IN, TWO_COLUMNS_IN = 89 / 25.4, 183 / 25.4
_LINE_IN = 0.125
_ARMS_IN_A_FIGURE = 4
_STYLE: Any = {
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # TrueType: publishers refuse Type 3
}

logger = logging.getLogger(__name__)


class PrintFigure(NamedTuple):
    name: str
    figure: Figure
    caption: str


@contextmanager
def print_style() -> Iterator[None]:
    """The caller's own matplotlib settings could crop a figure, or pass names to TeX."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        with plot_style(), matplotlib.rc_context(_STYLE):
            yield


def pdf(figure: Figure, name: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    problems = {
        "Glyph": "has letters that its font lacks",
        "constrained": "has no room for its labels",
    }
    for word, problem in problems.items():
        if any(word in str(each.message) for each in raised):
            logger.warning(
                "%s %s; rename the arms, or draw it with Results.plot_...", name, problem
            )
    return buffer.getvalue()


def trial_figures(data: TrialData) -> Iterator[PrintFigure]:
    names = marked_arms(data.summary)
    lines = max(wrapped(each, plots.LABEL_LETTERS).count("\n") + 1 for each in names.values())
    row_in = 0.1 + _LINE_IN * lines
    yield PrintFigure(
        "ranges",
        _single(partial(plots.plot_ranges, data=data), 0.8 + row_in * len(names)),
        "Time in each range of true glucose; mean over patients.",
    )
    if len(names) > 1:
        yield PrintFigure(
            "differences",
            _forest(data, 0.7 + row_in * (len(names) - 1)),
            f"Each arm less {data.arms[0]}: the mean paired difference and its 95% confidence "
            "interval, not corrected for multiple comparisons.",
        )
    reference, *others = data.arms
    firsts = range(0, max(len(others), 1), _ARMS_IN_A_FIGURE - 1)
    for part, first in enumerate(firsts, 1):
        arms = [reference, *others[first : first + _ARMS_IN_A_FIGURE - 1]]
        legend_in = _LINE_IN * sum(len(names[arm]) // 44 + (len(names[arm]) > 16) for arm in arms)
        for name, draw, height_in, caption in _overlays(data, arms):
            suffix = f"_{part}" * (len(firsts) > 1)
            yield PrintFigure(name + suffix, _single(draw, height_in + legend_in), caption)


def _overlays(
    data: TrialData, arms: Sequence[str]
) -> Iterator[tuple[str, Callable[[Axes], None], float, str]]:
    band = data.style.words("The straight band is 70-180 mg/dL.")
    yield (
        "daily_profile",
        partial(plots.plot_daily_profile, data=data, arms=arms),
        2.5,
        "True glucose by time of day, over all patients and days: the median, and the quartiles"
        f"{f' of {arms[0]}' * (len(arms) > plots.MOST_BANDS)}. {band}",
    )
    yield (
        "patients",
        partial(plots.plot_patients, data=data, column="tir_pct", arms=arms),
        0.6 + 0.4 * len(arms),
        "Time in range of each patient. Bars are means.",
    )
    yield (
        "variability",
        partial(plots.plot_variability, data=data, arms=arms),
        3.3,
        "Control-variability grid, with a mark for each run. Values beyond it lie on its edge.",
    )
    if data.read_traces:
        # By the reference alone, so that the choice cannot flatter another arm.
        own = data.summary[data.summary["arm"] == arms[0]].sort_values("gri", kind="stable")
        patient, replicate = own.iloc[len(own) // 2][["patient", "replicate"]]
        day = data.trial["days"]
        run = {"patient": patient, "replicate": int(replicate), "days": (day, day)}
        yield (
            "trace",
            partial(plots.plot_trace, data=data, arms=arms, **run),
            2.4,
            f"True glucose on the last day of {patient}, whose run has the median risk index under "
            f"{arms[0]}. Stems are meals, dotted if unannounced; triangles are rescue carbs, and a "
            f"purple band is exercise. {band}",
        )


def _single(draw: Callable[[Axes], None], height_in: float) -> Figure:
    figure = new_figure(height_in, ONE_COLUMN_IN)
    draw(figure.add_subplot())
    return figure


def _forest(data: TrialData, height_in: float) -> Figure:
    figure, labels = (
        new_figure(height_in, TWO_COLUMNS_IN),
        difference_labels(data, plots.LABEL_LETTERS),
    )
    for place, metric in enumerate(data.metrics(ANSWERED)):
        axes = figure.add_subplot(1, len(ANSWERED), place + 1)
        draw_differences(axes, data, metric, [] if place else labels)
        axes.set_xlabel(wrapped(metric.label, 22))
    figure.supxlabel(wrapped(f"Difference from {data.arms[0]}", 110), fontsize="medium")
    return figure
