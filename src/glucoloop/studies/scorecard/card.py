"""A finished scorecard, and how it shows itself in a notebook."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from glucoloop.data.display import axes_or_new, notebook_html
from glucoloop.errors import InputError, require_known
from glucoloop.reports.outcomes import Metric
from glucoloop.reports.trial_plots import plot_trace
from glucoloop.studies.scorecard import plots, wording
from glucoloop.studies.scorecard.folder import MANIFEST, read_manifest, read_summary, read_traces
from glucoloop.studies.scorecard.standings import METRICS, Standings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Scorecard:
    """A finished scorecard, read from its `folder`. In its tables, the part "all" is the whole."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if not (manifest := read_manifest(self.folder)):
            raise InputError(
                f"{self.folder} holds no finished scorecard: its {MANIFEST} is missing or damaged"
            )
        if not manifest["complete"]:
            raise InputError(
                f"the scorecard in {self.folder} is unfinished; run it again to resume"
            )
        self.manifest = manifest
        name = manifest["arms"][0]["name"]
        self._standings = Standings(manifest["battery"], name, read_summary(self.folder))

    def __repr__(self) -> str:
        return f"<scorecard of {self._standings.shown_name} in {self.folder}>"

    def _repr_html_(self) -> str:
        standings = self._standings
        arms, differences, parts = (
            pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], header[1:])
            for header, rows in (
                wording.arms_table(standings),
                wording.differences_table(standings),
                wording.parts_table(standings),
            )
        )
        return notebook_html(
            f"Scorecard of {standings.shown_name}",
            wording.subtitle(standings),
            *wording.answer(standings)[:2],
            *wording.warnings(standings),
            *("Means over the parts, with glucose in mg/dL:", arms),
            *(f"{standings.shown_name} less each built-in [95% confidence interval]:", differences),
            *(f"{standings.shown_name} in each part:", parts),
        )

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each run: its part and its score, and the columns of a trial's summary."""
        return self._standings.summary

    @property
    def means(self) -> pd.DataFrame:
        """For each part and arm: the means, the rank by score, the extremes and flagged runs."""
        return self._standings.means

    @property
    def comparison(self) -> pd.DataFrame:
        """For each part and metric: the scored arm less each built-in, with its 95% interval."""
        return self._standings.comparison

    @property
    def targets(self) -> pd.DataFrame:
        """For each part and arm: the percentage of runs that meet each consensus target."""
        return self._standings.targets

    @property
    def worst_runs(self) -> pd.DataFrame:
        """The scored arm's five worst rows of `summary`: flagged ones first, and then by score."""
        return self._standings.worst_runs

    def plot_means(self, metric: str = "score", *, ax: "Axes | None" = None) -> "Axes":
        """Each arm's mean `metric` in each part, on the axes `ax` or new ones; returns them."""
        chosen = _metric(metric)
        plots.draw_means(axes := axes_or_new(ax, 4.5), self._standings, chosen)
        return axes

    def plot_differences(
        self, metric: str = "score", *, reference: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """The paired difference in a `metric` in each part, with its 95% interval.

        `reference` is a built-in, by default the best. `ax` is as in `plot_means`.
        """
        chosen, reference = _metric(metric), reference or self._standings.rival
        require_known("built-in", [reference], self._standings.built_ins)
        plots.draw_differences(axes := axes_or_new(ax), self._standings, chosen, reference)
        return axes

    def plot_worst_run(
        self, rank: int = 1, *, days: tuple[int, int] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """The true glucose of one of `worst_runs`, beside the best built-in's. `rank` 1 is worst.

        `days` are the first and the last, counted from 1; by default all. Stems are meals, and
        triangles rescue carbs. `ax` is as in `plot_means`.
        """
        standings, runs = self._standings, self.worst_runs
        if rank not in range(1, len(runs) + 1):
            raise InputError(f"rank should be from 1 to {len(runs)} (got {rank!r})")
        part, patient = runs["part"][rank - 1], runs["patient"][rank - 1]
        data = standings.trial_data(part, read_traces(self.folder))
        arms = [standings.name, standings.rival]
        days = (1, standings.battery["days"]) if days is None else days
        plot_trace(axes := axes_or_new(ax), data, patient, 0, days, arms)
        axes.set_xlabel(f"{axes.get_xlabel()} ({patient}, {part})")
        return axes


def _metric(column: str) -> Metric:
    require_known("metric", [column], METRICS)
    return METRICS[column]
