"""The report of Askari 2022's experiment."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glucoloop.detectors.askari.classes import CLASSES, class_scores
from glucoloop.reports.detection_scores import alarms_table, as_table, confusion_matrices
from glucoloop.reports.page import Page, Table, new_figure, number, plot_style

TABLES = ("features", "daily_probabilities", "scores", "confusions", "events", "shuffled_scores")
AS_PRINTED, CORRECTED = "likeliest class", "corrected priors"
_SCORES = {
    **{"accuracy": "Accuracy", "weighted_recall": "Weighted recall"},
    **{"weighted_precision": "Weighted precision", "weighted_f1": "Weighted F1"},
    **{"macro_f1": "Macro F1", **{f"f1_{name}": f"F1 {name}" for name in CLASSES[1:]}},
}
# The lowest and highest of the 11 subjects' weighted F1 in Table 6.
_PAPERS_F1 = {
    "LSTM": "0.891 to 0.952",
    "1D-conv LSTM": "0.906 to 0.961",
    "2D ConvLSTM": "0.887 to 0.932",
    "1D-conv BiLSTM": "0.914 to 0.963",
}
# Table 7, of its subject 2. Rows are predicted and columns actual, in the order of CLASSES.
_PAPERS_CONFUSIONS = {
    "LSTM": ((11154, 12, 46, 2), (310, 598, 2, 0), (263, 21, 593, 1), (217, 5, 27, 6)),
    "1D-conv LSTM": ((11297, 14, 8, 1), (274, 596, 2, 2), (311, 8, 655, 1), (62, 18, 3, 5)),
    "2D ConvLSTM": ((10984, 14, 29, 1), (560, 574, 16, 2), (157, 6, 541, 2), (243, 42, 82, 4)),
    "1D-conv BiLSTM": ((11324, 14, 29, 1), (110, 537, 16, 2), (257, 6, 538, 2), (253, 79, 85, 4)),
}
_COMPARED = {"macro_f1": "Macro F1", "f1_exercise": "F1 exercise", "f1_meal": "F1 meal"}
_COLOURS = {"exercise": "#0072b2", "meal": "#e69f00", "both": "#cc79a7"}
_MOST_PEOPLE_DRAWN = 12


@dataclass(frozen=True)
class AskariResults:
    """A `description` of the run, and its tables.

    `scores` has a row for each network or baseline, patient, fold, seed and way to decide, and
    `shuffled_scores` the same for rows split at random. `events` scores the alarms. `features` is
    the paper's Table 3, `confusions` its Table 7 and `daily_probabilities` its Figure 1.
    """

    description: str
    features: pd.DataFrame
    daily_probabilities: pd.DataFrame
    scores: pd.DataFrame
    confusions: pd.DataFrame
    events: pd.DataFrame
    day: pd.DataFrame
    shuffled_scores: pd.DataFrame


def headline_table(results: AskariResults) -> Table:
    scores = _named(results.scores)
    means = scores.groupby("model", sort=False)[list(_SCORES)].mean().reset_index()
    columns = {name: (title, 3) for name, title in _SCORES.items() if name != "weighted_recall"}
    return as_table(means, "model", columns)


def splits_table(results: AskariResults) -> Table:
    """Each network's scores on blocks of time, on shuffled rows, and in the paper."""
    papers = pd.DataFrame(
        {"network": network, "decision": AS_PRINTED, **class_scores(np.array(counts))}
        for network, counts in _PAPERS_CONFUSIONS.items()
    )
    sources = {"blocked": results.scores, "shuffled": results.shuffled_scores, "paper": papers}
    means = {
        source: _named(table).groupby("model", sort=False)[list(_COMPARED)].mean()
        for source, table in sources.items()
    }
    table = pd.DataFrame(
        {f"{title}, {s}": means[s][name] for name, title in _COMPARED.items() for s in means},
        index=means["shuffled"].index,
    )
    return as_table(table.reset_index(), "model", {name: (name, 2) for name in map(str, table)})


def in_brief(results: AskariResults) -> dict[str, Table]:
    caveat = "\nShuffled rows flatter, as the network has trained on their neighbours:"
    return {f"{results.description}\n": headline_table(results), caveat: splits_table(results)}


def askari_page(results: AskariResults) -> Page:
    page = Page("Askari 2022: detecting meals and exercise", results.description)
    page.warning(
        "The paper's data is not available, so its figures are context. Nearly every row is "
        '"neither", so read each score beside the baselines. The networks see insulin, and a '
        "bolus gives an announced meal away: unannounced meals are scored apart."
    )
    page.heading("Scores on the last 12.5% of each record")
    page.table(
        *headline_table(results),
        "Means over people, folds and seeds. The paper takes the likeliest class. Correcting the "
        "priors, on the validation fold, is our addition.",
    )
    page.table(["The paper", "Weighted F1 of its 11 subjects"], [*map(list, _PAPERS_F1.items())])
    with page.folded("For each person (Table 6)"):
        page.table(*_by_person(results.scores), "Mean (SD) over folds and seeds, in %.")
    page.heading("Blocks of time, shuffled rows, and the paper")
    page.table(
        *splits_table(results),
        "Blocked is the split above, and tells how a network does on new days. Shuffled draws as "
        "many test rows at random, once for each person, so the network has trained on the rows "
        "around them. The paper's scores are computed from its Table 7, of one subject; it does "
        "not say how it drew the test rows.",
    )
    page.heading("Events")
    for kind, events in _named(results.events).groupby("kind", sort=False):
        first = events.iloc[0]
        caption = f"{str(kind).capitalize()}: {first['events']:.0f} events over all runs"
        if kind == "meal":
            caption += f", {first['unannounced_events']:.0f} of them unannounced and 40 g or more"
        page.table(*alarms_table(events, "model"), f"{caption}. Delays are medians.")
    with plot_style():
        page.heading("Confusion matrices (Table 7)")
        for decision in (AS_PRINTED, CORRECTED):
            own = results.confusions[results.confusions["decision"] == decision]
            groups = own.groupby("network", sort=False)
            matrices = {str(name): rows[list(CLASSES)].to_numpy() for name, rows in groups}
            page.figure(confusion_matrices(matrices, CLASSES), f"All runs, by the {decision}.")
        page.heading("A test day (Figure 4)")
        page.figure(_day(results.day), "The first person, with corrected priors.")
        page.heading("Daily habits (Figure 1)")
        groups = results.daily_probabilities.groupby("patient", sort=False)
        for rank, (who, shares) in enumerate(list(groups)[:_MOST_PEOPLE_DRAWN]):
            with page.folded(str(who), is_open=rank == 0):
                page.figure(_habits(shares), "The share of days with an event in each half hour.")
    page.heading("Features (Table 3)")
    with page.folded("The deviance test, and the order of selection"):
        columns = {"rank": ("Rank", 0), "p_value": ("p", 4)}
        page.table(*as_table(results.features, "feature", columns))
    return page


def _named(table: pd.DataFrame) -> pd.DataFrame:
    model = table["network"] + (", " + table["decision"]).where(table["decision"] != "", "")
    return table.assign(model=model)


def _by_person(scores: pd.DataFrame) -> Table:
    names, rows = list(_SCORES)[:5], []
    scores = _named(scores).sort_values("patient", kind="stable")
    for (who, model), runs in scores.groupby(["patient", "model"], sort=False):
        spreads = (f" ({number(100 * runs[n].std(), 2)})" if len(runs) > 1 else "" for n in names)
        means = (number(100 * runs[name].mean(), 2) for name in names)
        rows.append([f"{who}: {model}", *map(str.__add__, means, spreads)])
    return ["", *(_SCORES[name] for name in names)], rows


def _day(day: pd.DataFrame) -> Figure:
    figure = new_figure(4.2)
    glucose, strips = figure.subplots(2, sharex=True)
    hours = (day["time"] - day["time"].iloc[0].normalize()).dt.total_seconds().to_numpy() / 3600
    glucose.plot(hours, day["cgm_mgdl"], ".", color="black", markersize=3)
    glucose.set_ylabel("CGM (mg/dL)")
    names = list(day)[2:]
    for index, (label, colour) in enumerate(_COLOURS.items(), start=1):
        rows, levels = np.nonzero(day[names].to_numpy() == index)
        strips.barh(levels, 1 / 12, 0.7, hours[rows], color=colour)
        strips.plot([], [], "s", color=colour, label=label)
    strips.set_yticks(range(len(names)), names)
    strips.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"Hours of {day['time'].iloc[0]:%Y-%m-%d}")
    strips.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _habits(shares: pd.DataFrame) -> Figure:
    figure = new_figure(2.8)
    axes = figure.subplots()
    for name, colour in _COLOURS.items():
        axes.stairs(shares[name], np.append(shares["hour"], 24), color=colour, label=name, lw=1.5)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="Hour", ylabel="Probability")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
