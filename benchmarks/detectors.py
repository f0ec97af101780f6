"""Our detectors on days that they have not seen: synthetic ones, or else the public data sets.

python benchmarks/detectors.py [FOLDER_WITH_AZT1D_AND_T1D-UOM]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from markdown_table import print_table

import glucoloop
from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.detectors.labels import bouts_of
from glucoloop.reports.page import number
from glucoloop.scenarios.presets import preset
from glucoloop.trials.loop import simulate

DAYS, HELD_BACK, SEED = 180, 1 / 3, 1
SHORTEST_BOUT_STEPS = 6
MEALS = {
    "Meals found, %": ("large_found_pct", 0),
    "Delay, min": ("large_median_delay_min", 0),
    "False a day": ("false_alarms_per_day", 2),
}
BOUTS = {
    "Bouts found, %": ("found_pct", 0),
    "Delay, min": ("median_delay_min", 0),
    "False a day": ("false_alarms_per_day", 2),
    "F1": ("f1", 2),
}


def simulated(scenario: str) -> pd.DataFrame:
    return simulate(AdaptiveMPC, preset(scenario), "adults", days=DAYS, seed=SEED)


def scores_of(name: str, record: pd.DataFrame, *others: str) -> pd.DataFrame:
    """Of the detector `name`, and of those `others` that `evaluate` sets beside it."""
    trained = glucoloop.train(name, record, hold_back=HELD_BACK, workers=1)
    scores = glucoloop.evaluate(trained, record).scores
    return scores[scores["detector"].isin([name, *others])]


def meal_scores(record: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([scores_of("meal", record, "rate-of-rise"), scores_of("clock", record)])


def print_scores(by_data: dict[str, pd.DataFrame], columns: dict[str, tuple[str, int]]) -> None:
    rows = (
        [data, f"`{row['detector']}`", *(number(row[key], n) for key, n in columns.values())]
        for data, scores in by_data.items()
        for row in scores.to_dict("records")
    )
    print_table(["Data", "Detector", *columns], rows, labels=2)


def synthetic() -> None:
    meals = meal_scores(simulated("free-living-unannounced"))
    found = {"Meals found, %": ("unannounced_found_pct", 0)}
    taken = {"Bouts taken for meals, %": ("bouts_taken_for_meals_pct", 1)}
    print_scores({"Unannounced": meals}, MEALS | found | taken)
    bouts = scores_of("activity", simulated("free-living"), "pulse", "steps")
    print_scores({"`free-living`": bouts}, BOUTS)


def with_watch_labels(rows: pd.DataFrame) -> pd.DataFrame:
    """Exercise is half an hour or more that the watch calls walking or running."""
    rows = rows[rows["watch_activity"].notna() & rows["cgm_mgdl"].ffill(limit=2).notna()]
    label = np.zeros(len(rows))
    is_moving = rows["watch_activity"].isin(["walking", "running"]).to_numpy()
    for start, end in zip(*bouts_of(is_moving), strict=True):
        label[start:end] = end - start >= SHORTEST_BOUT_STEPS
    return rows.assign(label_exercise=label)


def while_logging(rows: pd.DataFrame) -> pd.DataFrame:
    """The days with a reading and a meal entry. On the others, every alarm would be false."""
    days = rows.groupby(rows["time"].dt.normalize())
    return rows[(days["carbs_g"].transform("sum") > 0) & (days["cgm_mgdl"].transform("count") > 0)]


def real(folder: Path) -> None:
    people = {
        name: [rows for _, rows in glucoloop.read(folder / name.lower()).groupby("patient")]
        for name in ("AZT1D", "T1D-UOM")
    }
    meals = {name: meal_scores(pd.concat(map(while_logging, own))) for name, own in people.items()}
    print_scores(meals, MEALS)
    watched = pd.concat(map(with_watch_labels, people["T1D-UOM"]))
    print_scores({"T1D-UOM": scores_of("activity", watched, "steps")}, BOUTS)


if __name__ == "__main__":
    real(Path(sys.argv[1])) if sys.argv[1:] else synthetic()
