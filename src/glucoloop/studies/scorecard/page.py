"""The page of a scorecard."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.reports.explorer.cases import Case
from glucoloop.reports.explorer.content import LinkRow, case_contents, insert_explorer
from glucoloop.reports.glucose_plots import wrapped
from glucoloop.reports.journal import targets_table
from glucoloop.reports.outcomes import HIGHEST, LOWEST
from glucoloop.reports.page import Page, new_figure, plot_style
from glucoloop.reports.style import PLAIN
from glucoloop.studies.scorecard import wording
from glucoloop.studies.scorecard.plots import draw_differences
from glucoloop.studies.scorecard.standings import HEADLINE, SCORE, Standings, Traces

_MEANS_NOTE = (
    "Means over people, with glucose in mg/dL; then the lowest and highest glucose of anyone, and "
    "the runs flagged as life-threatening. Rescue carbs hide an overdose from time below range; "
    "read the two together."
)
_DIFFERENCES_NOTE = (
    "Mean paired differences, with 95% confidence intervals. There is no interval where all people "
    "differ alike."
)


def scorecard_page(standings: Standings, traces: Traces, arms: Sequence[Mapping[str, Any]]) -> Page:
    """`traces` are those of the worst runs, and `arms` are as in the manifest."""
    page = Page(f"Scorecard of {standings.shown_name}", wording.subtitle(standings))
    page.answer(wording.answer(standings))
    for warning in wording.warnings(standings):
        page.warning(warning)
    page.heading("The whole battery")
    page.table(*wording.arms_table(standings), _MEANS_NOTE)
    page.table(
        *wording.differences_table(standings),
        f"{_DIFFERENCES_NOTE} Every part counts alike. People recur between parts, so the unit is "
        "the mean over the first person of each part, over the second, and so on.",
    )
    page.heading("Part by part")
    with plot_style():
        page.figure(
            _forest(standings),
            f"{standings.shown_name} less {standings.rival}, the best built-in over the battery: "
            "the mean paired difference and its 95% interval.",
        )
    page.table(*wording.scores_table(standings), "The mean score of each arm. Lower is better.")
    targets = {part: _targets(standings, part) for part in standings.parts}
    for part in standings.battery["parts"]:
        with page.folded(f"{part['name']}: {part['about']}"):
            page.table(*wording.arms_table(standings, part["name"]), _MEANS_NOTE)
            page.table(*wording.differences_table(standings, part["name"]), _DIFFERENCES_NOTE)
            cells, note = targets[part["name"]]
            page.table(["", *cells.columns], list(cells.itertuples()), note)
    page.heading("Consensus targets")
    _add_own_targets(page, standings.shown_name, targets)
    page.heading("The worst runs")
    _add_worst_runs(page, standings, traces)
    page.heading("Settings")
    with page.folded("The arms and the battery as they were run"):
        settings = {"arms": arms, "battery": standings.battery}
        page.code(json.dumps(settings, indent=2, ensure_ascii=False, default=str))
    return page


def _forest(standings: Standings) -> Figure:
    figure = new_figure(1.1 + 0.27 * len(standings.parts))
    for axes, metric in zip(figure.subplots(1, len(HEADLINE), sharey=True), HEADLINE, strict=True):
        draw_differences(axes, standings, metric, standings.rival)
        axes.set_xlabel("")
        axes.set_title(wrapped(metric.label, 20), fontsize="medium")
    return figure


def _targets(standings: Standings, part: str) -> tuple[pd.DataFrame, str]:
    """With a row for each arm."""
    _, cells, note = targets_table(standings.trial_data(part))
    return cells.T, note


def _add_own_targets(
    page: Page, name: str, targets: Mapping[str, tuple[pd.DataFrame, str]]
) -> None:
    rows = [[part, *cells.iloc[0]] for part, (cells, _) in targets.items()]
    *_, (cells, note) = targets.values()
    caption = f"{note} These are under {name}; each part above has the built-ins'."
    page.table(["", *cells.columns], rows, caption)


def _add_worst_runs(page: Page, standings: Standings, traces: Traces) -> None:
    arms, metrics = (standings.name, standings.rival), [*HEADLINE, LOWEST, HIGHEST]
    scores = standings.summary.set_index(["part", "arm", "patient"])["score"].to_dict()
    contents, rows = list[Any](), list[LinkRow]()
    for place, run in enumerate(standings.worst_runs.to_dict("records")):
        part, patient = run["part"], run["patient"]
        case = Case(part, patient, 0, 0, arms)
        contents += dict(case_contents([standings.trial_data(part, traces)], [case])).values()
        glucose_mgdl = traces[part, arms[0], patient]["true_glucose_mgdl"].to_numpy()
        steps = {SCORE: None, LOWEST: np.argmin(glucose_mgdl), HIGHEST: np.argmax(glucose_mgdl)}
        cells: list[Mapping[str, Any]] = [
            {
                "value": each.text(run[each.column]),
                "who": ""
                if (step := steps.get(each)) is None
                else f"day\N{NO-BREAK SPACE}{step // STEPS_PER_DAY + 1}",
                "case": place if each in steps else None,
                "run": 0,
                "step": step,
            }
            for each in metrics
        ]
        cells.append({"value": SCORE.text(scores[part, arms[1], patient]), "case": None})
        rows.append((f"{patient}, {part}" + " (flagged)" * run["life_threatening"], cells))
    header = ["", *(each.short_label for each in metrics), f"score of {arms[1]}"]
    caption = (
        f"The {len(rows)} worst runs of {standings.shown_name}: flagged ones first, and then by "
        f"score. A click shows the run, beside the same days under {arms[1]}. The folder parts has "
        "the trace of each of its runs."
    )
    insert_explorer(page, page.end, contents, (header, rows), caption, PLAIN)
