"""How results show themselves in a notebook, and their plots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from glucoloop.data.display import axes_or_new, notebook_html
from glucoloop.errors import InputError, require_known

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glucoloop.reports.trial_data import TrialData


class Plotting:
    """The base of `Results`. matplotlib is imported only once something is shown."""

    def _data(
        self, reference: str | None = None, median: bool = False, mmol: bool = False
    ) -> list["TrialData"]:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        from glucoloop.reports import journal
        from glucoloop.reports.answer import answer
        from glucoloop.reports.trial_report import subtitle, trial_warnings

        scenarios = self._data()
        parts: list[Any] = [subtitle(scenarios), *trial_warnings(scenarios)]
        for each in scenarios:
            table = journal.outcomes_table(each, journal.main_metrics(each))
            parts += [f"In {each.name}: " * bool(each.name) + answer(each)[0], table.cells]
        return notebook_html("Virtual-patient trial", *parts, table.note)

    def plot_ranges(
        self, *, scenario: str | None = None, mmol: bool = False, ax: "Axes | None" = None
    ) -> "Axes":
        """Each arm's time in the five ranges, as a stacked bar.

        Args:
            scenario: Which to draw, if the trial has several.
            mmol: Give glucose in mmol/L.
            ax: The matplotlib axes to draw on and return; by default new ones.
        """
        return _plot("ranges", self._one(scenario, mmol), ax)

    def plot_differences(
        self,
        metric: str = "tir_pct",
        *,
        reference: str | None = None,
        scenario: str | None = None,
        mmol: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Each arm's paired difference from `reference` in a `metric`, with its 95% interval.

        `scenario`, `mmol` and `ax` are as in `plot_ranges`.
        """
        return _plot("differences", self._one(scenario, mmol, reference), ax, metric)

    def plot_patients(
        self,
        metric: str = "tir_pct",
        *,
        arms: Sequence[str] | None = None,
        scenario: str | None = None,
        mmol: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Each patient's `metric` in all arms, or in `arms`, and a bar at the mean.

        `scenario`, `mmol` and `ax` are as in `plot_ranges`.
        """
        return _plot("patients", self._one(scenario, mmol), ax, metric, arms)

    def plot_daily_profile(
        self,
        *,
        arms: Sequence[str] | None = None,
        scenario: str | None = None,
        mmol: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The median and quartiles by time of day. Of over two `arms`, only the first has a band.

        `scenario`, `mmol` and `ax` are as in `plot_ranges`.
        """
        return _plot("daily_profile", self._one(scenario, mmol), ax, arms)

    def plot_variability(
        self,
        *,
        arms: Sequence[str] | None = None,
        scenario: str | None = None,
        mmol: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The control-variability grid of all arms, or of `arms`.

        `scenario`, `mmol` and `ax` are as in `plot_ranges`.
        """
        return _plot("variability", self._one(scenario, mmol), ax, arms)

    def plot_trace(
        self,
        patient: str,
        *,
        days: tuple[int, int] = (1, 1),
        replicate: int = 0,
        arms: Sequence[str] | None = None,
        scenario: str | None = None,
        mmol: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A `patient`'s true glucose in a `replicate`, under all arms or `arms`.

        `days` are the first and the last, counted from 1. Stems are meals, and triangles rescue
        carbs. `scenario`, `mmol` and `ax` are as in `plot_ranges`.
        """
        return _plot("trace", self._one(scenario, mmol), ax, patient, replicate, days, arms)

    def _one(self, scenario: str | None, mmol: bool, reference: str | None = None) -> "TrialData":
        by_name = {each.name: each for each in self._data(reference, mmol=mmol)}
        first, *others = by_name
        if scenario is None and others:
            raise InputError(
                f"the trial has several scenarios; choose one, as in scenario={first!r}"
            )
        require_known(
            "scenario", [] if scenario is None else [scenario], list(filter(None, by_name))
        )
        return by_name[scenario or first]


def _plot(kind: str, data: "TrialData", ax: "Axes | None", *choices: Any) -> "Axes":
    from glucoloop.reports import trial_plots

    has_rows = kind in ("ranges", "differences", "patients")
    axes = axes_or_new(ax, 1.3 + 0.45 * len(data.arms) if has_rows else 4.0)
    getattr(trial_plots, f"plot_{kind}")(axes, data, *choices)
    return axes
