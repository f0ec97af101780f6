"""The page of Bhimireddy 2020's comparison."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glucoloop.predictors import low_alarms
from glucoloop.reports.page import Page, Table, new_figure, number, plot_style

TABLES = ("leaderboard", "scores", "input_ranking")
# Mean RMSE at 30 minutes, from section 4.
_PAPERS_RMSE_MGDL = {"seq2seq-lstm": 23.5, "seq2seq-bilstm": 21.8, "seq2seq-cnn-lstm": 23.0}
_COLUMNS = (
    ("RMSE 30", "rmse_last_mgdl", 30, 1),
    ("RMSE 60", "rmse_last_mgdl", 60, 1),
    ("MAE 30", "mae_last_mgdl", 30, 1),
    ("MAE 60", "mae_last_mgdl", 60, 1),
    ("Parkes A %", "parkes_a_pct", 60, 1),
    ("A+B %", "parkes_ab_pct", 60, 1),
    ("Lows warned %", "sensitivity_pct", 30, 0),
    ("False a day", "false_alarms_per_day", 30, 2),
    ("Training s", "training_cpu_s", 30, 1),
)


@dataclass(frozen=True)
class BhimireddyResults:
    """The `leaderboard`, its `scores` by person, partition and horizon, and the `input_ranking`.

    `source` says which data were used, `is_full` whether training was as in the paper, and `donor`
    whom the transferred networks were first trained on.
    """

    source: str
    is_full: bool
    donor: str
    leaderboard: pd.DataFrame
    scores: pd.DataFrame
    input_ranking: pd.DataFrame

    @property
    def setting(self) -> str:
        """How the networks were trained, in words."""
        if self.is_full:
            return "Full setting: the paper's epochs, batch sizes and learning rates."
        return "Quick setting: each network is trained briefly; --full trains as the paper does."


def leaderboard_table(board: pd.DataFrame) -> Table:
    """For one test set."""
    board = board.assign(parkes_ab_pct=board["parkes_a_pct"] + board["parkes_b_pct"])
    cells = board.set_index(["predictor", "horizon_min"])
    rows = []
    for name in board["predictor"].unique():
        own = (number(cells[key].get((name, h), np.nan), digits) for _, key, h, digits in _COLUMNS)
        rows.append([name, *own])
    first = board.iloc[0]
    baseline = [
        number(first[f"baseline_{key}"], digits) if f"baseline_{key}" in first else ""
        for _, key, _, digits in _COLUMNS
    ]
    rows.append([low_alarms.BASELINE, *baseline])
    return ["Predictor", *(title for title, *_ in _COLUMNS)], rows


def in_brief(results: BhimireddyResults) -> dict[str, Table]:
    caption = f"{results.source}\n{results.setting}\n\nErrors in mg/dL, mean over people:"
    return {caption: leaderboard_table(results.leaderboard)}


def bhimireddy_page(results: BhimireddyResults) -> Page:
    page = Page("Neural forecasters (Bhimireddy 2020)", f"{results.source} {results.setting}")
    page.heading("All predictors on the same rows")
    page.table(
        *leaderboard_table(results.leaderboard),
        "Errors in mg/dL at 30 and 60 minutes against measured readings, mean over people. Parkes "
        "zones are at 60 minutes. A low is warned of by an alarm in the hour before it. "
        f"{low_alarms.RULE} Training is CPU time for one person, without any pre-training.",
    )
    with plot_style():
        figure = _errors_figure(results)
    page.figure(figure, "RMSE: the mean as a bar, and a dot for each person.")

    page.heading("Walk-forward validation")
    walked = results.leaderboard.set_index(["predictor", "horizon_min"])["rmse_walk_forward_mgdl"]
    rows = []
    for name in results.leaderboard["predictor"].unique():
        ours = (number(walked.get((name, horizon), np.nan)) for horizon in (30, 60))
        rows.append([name, *ours, number(_PAPERS_RMSE_MGDL.get(name, np.nan))])
    page.table(
        ["Predictor", "RMSE 30", "RMSE 60", "Paper, RMSE 30"],
        rows,
        "One forecast an hour, as in the paper. Its figures are for six people of OhioT1DM, and "
        "say nothing about other data.",
    )

    page.heading("Inputs, ranked by gradient boosting")
    page.table(
        ["Input", "Importance", "Cumulative", "Selected"],
        [
            [name, number(share, 3), number(reached, 3), "yes" if is_selected else "no"]
            for name, share, reached, is_selected in results.input_ranking.to_numpy()
        ],
        f"The networks marked transfer were trained on {results.donor} with the selected inputs, "
        "and then fine-tuned on each person.",
    )
    return page


def _errors_figure(results: BhimireddyResults) -> Figure:
    names = list(results.leaderboard["predictor"].unique())
    figure = new_figure(1 + 0.28 * len(names))
    scores = results.scores[results.scores["partition"] == "all"]
    for axes, horizon in zip(figure.subplots(1, 2, sharey=True), (30, 60), strict=True):
        own = scores[scores["horizon_min"] == horizon]
        means = own.groupby("predictor")["rmse_last_mgdl"].mean().reindex(names)
        axes.barh(range(len(names)), means, color="#9ecae1")
        rows = own["predictor"].map(names.index)
        axes.plot(own["rmse_last_mgdl"], rows, ".", color="#08519c")
        axes.set(xlabel=f"RMSE at {horizon} min (mg/dL)", ylim=(len(names) - 0.4, -0.6))
        axes.set_yticks(range(len(names)), names)
    return figure
