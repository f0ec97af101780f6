"""Our Tables 1 to 6 and Figures 5 to 9 of Montaser 2021, with the paper's numbers beside them.

The paper's numbers, here and in paper_errors.csv, are from Sensors 21, 3188 (CC BY 4.0).
"""

from dataclasses import dataclass
from functools import cache, partial
from importlib.resources import files
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.predictors import low_alarms
from glucoloop.predictors.scores import ALL, HORIZONS_MIN
from glucoloop.predictors.seasonal.periods import PARTITIONS
from glucoloop.predictors.seasonal.tracking import NORMALITY_THRESHOLD
from glucoloop.reports.forecast_scores import alarms_table, zones_table
from glucoloop.reports.page import Page, Table, number, plot_style
from glucoloop.studies.montaser import plots

TABLES = (
    "local_models",
    "local_errors",
    "errors",
    "hypoglycaemia",
    "errors_by_normality",
    "flagged",
)

_LABELS = {"meals": "Meals", "night": "Night", "hypo_treatment": "Hypo treatment", ALL: "All"}
_RIVALS = ("one cluster", "arx", "linear-trend", "last-value")
_METRICS = {
    "rmse_traj_mgdl": "RMSE traj",
    "rmse_last_mgdl": "RMSE last",
    "mape_traj_pct": "MAPE traj",
    "mape_last_pct": "MAPE last",
}
_PAPER_CLUSTERS = {
    "meals": (5, 5, 5, 5, 6, 6, 8, 5, 5, 5),
    "night": (3, 3, 3, 3, 3, 3, 4, 3, 4, 5),
    "hypo_treatment": (2, 2, 2, 2, 1, 3, 4, 1, 3, 3),
}
_PAPER_SEASONS = {
    "meals": (111, 105, 106, 103, 105, 103, 103, 107, 103, 105),
    "night": (70, 66, 65, 74, 67, 68, 69, 66, 66, 68),
    "hypo_treatment": (81, 51, 60, 75, 43, 74, 65, 41, 65, 61),
}
_PAPER_ORDERS = {
    "meals": ("201202", "202101", "404200", "303201", "401101", "302101"),
    "night": ("200102", "204101", "203101"),
    "hypo_treatment": ("400101", "102101", "110110"),
}
_FLAGGED_LABELS = {
    ("missed_bolus", "abnormal"): "Missed boluses, within 4 hours",
    ("missed_bolus", "normal"): "By chance: the same hours of the normal set",
    ("exercise", "abnormal"): "Exercise bouts, until 3 hours after",
    ("exercise", "normal"): "By chance: the same hours of the normal set",
    ("normal_time", "normal"): "Readings of the normal set",
    ("normal_time", "abnormal"): "Readings of the abnormal set outside those hours",
}


@dataclass(frozen=True)
class MontaserResults:
    """The tables of the run with this `seed`.

    `local_models` gives the paper's Tables 1 to 3, `local_errors` Table 4, and
    `errors_by_normality` Figures 7 and 8. `errors` is by set, predictor, patient, partition and
    horizon. `hypoglycaemia` scores the warnings of lows, and `flagged` those of abnormal events.
    """

    seed: int
    local_models: pd.DataFrame
    local_errors: pd.DataFrame
    errors: pd.DataFrame
    hypoglycaemia: pd.DataFrame
    errors_by_normality: pd.DataFrame
    flagged: pd.DataFrame
    examples: plots.Examples


def headline_table(results: MontaserResults, partition: str = "meals") -> Table:
    own = _where(results.errors, set="normal", partition=partition)
    means = own.groupby(["predictor", "horizon_min"])["rmse_last_mgdl"].mean()
    paper = _where(_paper_errors(), table=5, partition=partition)["rmse_last_mgdl"]
    names = [name for name in ("seasonal", "noise floor", *_RIVALS) if name in means]
    rows = []
    for name in names:
        rows.append([name, *map(number, means[name].reindex(HORIZONS_MIN))])
        if name not in _RIVALS:
            parts = (_where(own, predictor=name, horizon_min=each) for each in HORIZONS_MIN)
            rows.append([f"{name}, pooled", *(number(_pooled_rmse_mgdl(each)) for each in parts)])
    header = ["Predictor", *(f"{each} min" for each in HORIZONS_MIN)]
    return header, [["the paper", *map(number, paper)], *rows]


def in_brief(results: MontaserResults) -> dict[str, Table]:
    caption = "RMSE_last (mg/dL) after meals, on the normal set; mean over patients, or pooled:"
    return {caption: headline_table(results)}


def montaser_page(results: MontaserResults) -> Page:
    page = Page(
        "Montaser 2021, reproduced",
        f"Seasonal local models on simulated adults, seed {results.seed}. The paper: E. Montaser, "
        "J.-L. Díez and J. Bondia, Sensors 21, 3188, doi:10.3390/s21093188.",
    )
    with plot_style():
        _add_summary(page, results)
        _add_models(page, results)
        _add_errors(page, results)
        _add_normality(page, results)
    return page


def _add_summary(page: Page, results: MontaserResults) -> None:
    page.heading("In short")
    page.text(
        "The data follow the paper's protocol, but come from our simulator and our random draws. "
        "Errors are against the CGM, in mg/dL, and are means over patients. In a mean, a patient "
        "with a handful of forecasts counts as much as any other; 'pooled' weighs every forecast "
        "the same. 'One cluster' is the same method without clustering. 'arx' also knows carbs "
        "and insulin."
    )
    page.table(*headline_table(results), "RMSE last after meals, on the normal set.")
    page.table(
        *headline_table(results, "night"),
        "RMSE last at night, on the normal set. The noise floor is the error of a linear forecast "
        "of the sensor's error alone: what would be left if the true glucose were known.",
    )


def _add_models(page: Page, results: MontaserResults) -> None:
    models, patient = results.local_models, results.examples.patient
    page.heading("Clusters and local models")
    page.table(*_by_patient(models, "cluster", _PAPER_CLUSTERS), "Table 1. Number of clusters.")
    page.figure(
        plots.clusters(results.examples),
        f"Figure 5. The meal periods of {patient} by cluster, with the prototypes in black.",
        raster=True,
    )
    page.table(*_by_patient(models, "season", _PAPER_SEASONS), "Table 2. Season, in samples.")
    rows = []
    for partition in PARTITIONS:
        ours = [
            [row["orders"], str(row["periods"]), _p_value(row["ljung_box_p"])]
            for _, row in _where(models, patient=patient, partition=partition).iterrows()
        ]
        paper = ["({},{},{})({},{},{})".format(*each) for each in _PAPER_ORDERS[partition]]
        for label, (cells, theirs) in enumerate(zip_longest(ours, paper), start=1):
            rows.append([f"{_LABELS[partition]} {label}", *(cells or [""] * 3), theirs or ""])
    white = int((models["ljung_box_p"] >= 0.05).sum())
    page.table(
        ["Cluster", "Orders", "Periods", "Ljung-Box p", "The paper's orders"],
        rows,
        f"Table 3. SARIMA orders (p,d,q)(P,D,Q) for {patient}. Our clusters are not the paper's. "
        f"Over all patients, the residuals of {white} of {len(models)} models pass as white at the "
        "5% level.",
    )


def _add_errors(page: Page, results: MontaserResults) -> None:
    page.heading("Errors of the local models")
    page.table(
        *_errors_table(results.local_errors, 4, None),
        "Table 4. Each local model on the last 20% of its own cluster; mean (SD) over models. A "
        "period's cluster is known from all of its readings, so these are not true forecasts.",
    )
    page.heading("Errors in real time")
    page.figure(
        plots.worked_period(results.examples.period),
        f"Figure 6. A lunch of {results.examples.patient} in the normal set: four 2-hour "
        "forecasts, with the local ones in colour.",
    )
    for table, name in ((5, "normal"), (6, "abnormal")):
        errors = _where(results.errors, set=name)
        page.heading(f"The {name} set")
        page.table(
            *_errors_table(_where(errors, predictor="seasonal"), table, errors),
            f"Table {table}. Mean (SD) over patients; RMSE in mg/dL, MAPE in %. As in the paper, a "
            "partition counts only forecasts that end before the next event; 'All' counts every "
            "forecast. 'By period' averages each period's own RMSE last, and 'Pooled' weighs "
            "every forecast the same.",
        )
        with page.folded("Error grids and warnings of hypoglycaemia"):
            groups = errors.groupby(["predictor", "partition", "horizon_min"], as_index=False)
            means = pd.DataFrame(groups.mean(numeric_only=True))
            page.table(*zones_table(means, "seasonal"), "Percent in zones A to E, all forecasts.")
            page.table(*alarms_table(_where(results.hypoglycaemia, set=name)), low_alarms.RULE)


def _add_normality(page: Page, results: MontaserResults) -> None:
    by_normality = results.errors_by_normality
    at = _where(by_normality, threshold=NORMALITY_THRESHOLD).iloc[0]
    low, high = at["low_median_mgdl"], at["high_median_mgdl"]
    page.heading("The normality index")
    page.text(
        f"On the abnormal set the median 60-minute error is {number(low)} mg/dL when normality is "
        f"below 0.2, and {number(high)} otherwise: {number(low / high, 2)} times as large (the "
        f"paper: 21.05 and 10.75). The rank-sum test gives p {_p_value(at['rank_sum_p'], '= ')}. "
        "It treats overlapping forecasts as independent; taken singly, "
        f"{at['patients_with_larger_errors']:.0f} of {results.local_models['patient'].nunique()} "
        "patients show the larger error."
    )
    page.figure(
        plots.error_differences(by_normality),
        "Figure 7. The median 60-minute error below a threshold, less that above it. The largest "
        f"rank-sum p is {_p_value(by_normality['rank_sum_p'].max())}.",
    )
    page.figure(
        plots.error_boxes(at),
        "Figure 8. Median and quartiles; our whiskers are the 5th and 95th percentiles.",
    )
    page.figure(
        plots.abnormal_days(results.examples.days),
        f"Figure 9. Four days of {results.examples.patient} around the first missed bolus.",
    )
    rows = [
        [_FLAGGED_LABELS[what, name], f"{count:,}", number(low_pct), number(warned_pct)]
        for what, name, count, low_pct, warned_pct in results.flagged.to_numpy()
    ]
    page.table(
        ["", "Number", "Normality below 0.2 (%)", "Warning (%)"],
        rows,
        "What is flagged. A warning needs 30 minutes below 0.2.",
    )


def _by_patient(models: pd.DataFrame, column: str, paper: dict[str, Any]) -> Table:
    ours = models.groupby(["partition", "patient"])[column].max()
    patients = list(models["patient"].unique())
    numbers = [int(name.rpartition("#")[2]) for name in patients]

    def cell(partition: str, patient: str, index: int) -> str:
        return f"{ours.get((partition, patient), 'none')}\npaper {paper[partition][index - 1]}"

    rows = [[_LABELS[p], *map(partial(cell, p), patients, numbers)] for p in PARTITIONS]
    return ["Partition", *(f"P{index}" for index in numbers)], rows


def _errors_table(ours: pd.DataFrame, table: int, rivals: pd.DataFrame | None) -> Table:
    names = () if rivals is None else _RIVALS
    rows = []
    for horizon_min in HORIZONS_MIN:
        for partition in (*PARTITIONS, ALL):
            key = {"horizon_min": horizon_min, "partition": partition}
            own, paper = _where(ours, **key), _where(_paper_errors(), table=table, **key)
            if own.empty:
                continue
            cells = {"forecasts": f"{own['forecasts'].sum():,}"} | {
                name: f"{number(own[name].mean())} ({number(own[name].std())})" for name in _METRICS
            }
            for name in cells if len(paper) else ():
                cells[name] += f"\npaper {paper[name].iloc[0]:,}"
            others = [own["rmse_last_by_period_mgdl"].mean(), _pooled_rmse_mgdl(own)]
            if rivals is not None:
                others += [
                    _where(rivals, predictor=n, **key)["rmse_last_mgdl"].mean() for n in names
                ]
            label = f"{horizon_min} min\n{_LABELS[partition]}"
            rows.append([label, *cells.values(), *map(number, others)])
    others_header = [f"{name}\nRMSE last" for name in ("By period", "Pooled", *names)]
    return ["Horizon", "Forecasts", *_METRICS.values(), *others_header], rows


def _pooled_rmse_mgdl(errors: pd.DataFrame) -> float:
    shares = errors["forecasts"] / errors["forecasts"].sum()
    return float(np.sqrt((shares * errors["rmse_last_mgdl"] ** 2).sum(min_count=1)))


def _where(table: pd.DataFrame, /, **values: Any) -> pd.DataFrame:
    return table.loc[np.all([table[name] == value for name, value in values.items()], axis=0)]


def _p_value(p: float, equals: str = "") -> str:
    return "< 0.001" if p < 0.001 else equals + number(p, 3)


@cache
def _paper_errors() -> pd.DataFrame:
    with files(__package__).joinpath("paper_errors.csv").open() as text:
        return pd.read_csv(text)
