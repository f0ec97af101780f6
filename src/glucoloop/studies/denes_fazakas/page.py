"""The report of Dénes-Fazakas 2024's experiment."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from glucoloop.reports.detection_scores import ROW_SCORES, confusion_matrices, rows_table
from glucoloop.reports.page import Page, Table, new_figure, number, plot_style

TABLES = ("scores", "baselines")
_FACTORS = {
    **{"cell": "Cell", "inputs": "Inputs", "look_back": "Look-back"},
    **{"dropout": "Dropout", "cells": "Cells", "dense": "Dense width"},
}
_BEST_SHOWN = 30


@dataclass(frozen=True)
class DenesFazakasResults:
    """A `description` of the run, `scores` by design and fold, and those of the `baselines`."""

    description: str
    scores: pd.DataFrame
    baselines: pd.DataFrame


def headline_table(results: DenesFazakasResults) -> Table:
    """The best design for each kind of input, and the baselines; means over folds."""
    best = _best_by_inputs(results.scores)
    best = best.assign(detector=best["cell"].str.upper() + ", " + best["inputs"])
    both = pd.concat([best, results.baselines]).groupby("detector", sort=False)
    return rows_table(both[list(ROW_SCORES)].mean().reset_index())


def in_brief(results: DenesFazakasResults) -> dict[str, Table]:
    return {f"{results.description}\n": headline_table(results)}


def denes_fazakas_page(results: DenesFazakasResults) -> Page:
    page = Page("Dénes-Fazakas 2024: detecting exercise", results.description)
    page.warning(
        "The paper reports an F1 of 0.98 and an AUC of 0.99 on OhioT1DM, with checkpoints chosen "
        "on the test fold. That is context only: here the data differs, and checkpoints are "
        "chosen on validation rows. The best design is still picked by its test scores."
    )
    page.heading("Scores")
    page.table(
        *headline_table(results),
        "The best design for each kind of input, and baselines on the same rows; means over "
        "folds. Rows that lack a signal are left out. activity is our own detector.",
    )
    with plot_style():
        groups = _best_by_inputs(results.scores).groupby("inputs", sort=False)
        matrices = {
            str(name): rows[["tn", "fn", "fp", "tp"]].sum().to_numpy().reshape(2, 2)
            for name, rows in groups
        }
        page.figure(confusion_matrices(matrices, ("rest", "exercise")), "Those designs, all folds.")
        page.heading("The sweep (Figures 3 to 7)")
        for name, title in ROW_SCORES.items():
            with page.folded(title, is_open=name == "f1"):
                caption = f"{title} of every design and fold. Only a full sweep is balanced."
                page.figure(_boxes(results.scores, name), caption)
    page.heading("The best designs (Table 2)")
    page.table(*_ranking(results.scores), "By median F1 over the folds.")
    return page


def _ranked(scores: pd.DataFrame) -> pd.DataFrame:
    groups = scores.groupby(list(_FACTORS), sort=False)
    table = groups["f1"].agg(["mean", "median", "std"]).assign(auc=groups["auc"].mean())
    return table.sort_values("median", ascending=False, kind="stable").reset_index()


def _best_by_inputs(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.merge(_ranked(scores).drop_duplicates("inputs")[list(_FACTORS)])


def _ranking(scores: pd.DataFrame) -> Table:
    figures = {"mean": "F1 mean", "median": "F1 median", "std": "F1 SD", "auc": "AUC mean"}
    rows = [
        [*(str(row[name]) for name in _FACTORS), *(number(row[name], 3) for name in figures)]
        for row in _ranked(scores).head(_BEST_SHOWN).to_dict("records")
    ]
    return [*_FACTORS.values(), *figures.values()], rows


def _boxes(scores: pd.DataFrame, name: str) -> Figure:
    figure = new_figure(4.6)
    panels = figure.subplots(2, 3, sharey=True)
    for axes, (factor, title) in zip(panels.flat, _FACTORS.items(), strict=True):
        groups = {str(value): rows.dropna() for value, rows in scores.groupby(factor)[name]}
        axes.boxplot(list(groups.values()), tick_labels=list(groups))
        axes.set_xlabel(title)
    for axes in panels[:, 0]:
        axes.set_ylabel(ROW_SCORES[name])
    return figure
