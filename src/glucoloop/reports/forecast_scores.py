"""An evaluation's scores as tables of text: a header and rows."""

import pandas as pd

from glucoloop.predictors.scores import ALL, ZONES
from glucoloop.predictors.seasonal.periods import PARTITIONS
from glucoloop.reports.page import Table, number

_ERRORS = {
    "rmse_last_mgdl": "RMSE last",
    "rmse_traj_mgdl": "RMSE traj",
    "mape_last_pct": "MAPE last %",
    "mape_traj_pct": "MAPE traj %",
    "interval_coverage_pct": "In interval %",
}


def errors_table(errors: pd.DataFrame, predictor: str) -> Table:
    shown = {column: label for column, label in _ERRORS.items() if column in errors}
    baseline = errors[errors["predictor"] == "last-value"].set_index(["partition", "horizon_min"])
    rows = [
        [
            partition,
            str(row["horizon_min"]),
            f"{row['forecasts']:,}",
            *(number(row[column]) for column in shown),
            number(baseline["rmse_last_mgdl"].get((partition, row["horizon_min"]), float("nan"))),
        ]
        for partition in (ALL, *PARTITIONS)
        for _, row in _rows(errors, predictor, partition).iterrows()
    ]
    return ["Partition", "Minutes", "Forecasts", *shown.values(), "last-value RMSE last"], rows


def zones_table(errors: pd.DataFrame, predictor: str) -> Table:
    def shares(row: pd.Series, grid: str) -> str:
        return " /".join(number(row[f"{grid}_{zone}_pct"]).rjust(5) for zone in ZONES)

    rows = [
        [name, str(row["horizon_min"]), shares(row, "clarke"), shares(row, "parkes")]
        for name in dict.fromkeys([predictor, "last-value"])
        for _, row in _rows(errors, name, ALL).iterrows()
    ]
    return ["Predictor", "Minutes", "Clarke", "Parkes"], rows


def alarms_table(hypoglycaemia: pd.DataFrame) -> Table:
    rows = [
        [
            row["predictor"],
            f"{row['episodes']:,}",
            number(row["sensitivity_pct"]),
            number(row["false_alarms_per_day"], 2),
            number(row["mean_lead_min"]),
        ]
        for _, row in hypoglycaemia.iterrows()
    ]
    return ["Predictor", "Episodes", "Warned of %", "False alarms a day", "Mean lead (min)"], rows


def _rows(errors: pd.DataFrame, predictor: str, partition: str) -> pd.DataFrame:
    own = errors[(errors["predictor"] == predictor) & (errors["partition"] == partition)]
    return own.sort_values("horizon_min")
