"""Our detectors on days that they have not seen: synthetic ones, or else the public data sets.

python benchmarks/detectors.py [FOLDER_WITH_AZT1D_AND_T1D-UOM]
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import glucoloop
from glucoloop.cli.console import print_table
from glucoloop.cli.scores import print_scores
from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.detectors.labels import bouts_of
from glucoloop.reports.detection_scores import alarms_table, rows_table
from glucoloop.scenarios.presets import preset
from glucoloop.trials.loop import simulate

DAYS, HELD_BACK, SEED = 180, 1 / 3, 1
SHORTEST_BOUT_STEPS = 6


def simulated(scenario: str) -> pd.DataFrame:
    return simulate(AdaptiveMPC, preset(scenario), "adults", days=DAYS, seed=SEED)


def trained_on(record: pd.DataFrame, name: str, **options: Any) -> Any:
    started = time.process_time()
    trained = glucoloop.train(name, record, options=options, hold_back=HELD_BACK, workers=1)
    seconds = (time.process_time() - started) / len(trained.models)
    print(f"\n== {name} {options or ''}: trained in {seconds:.1f} CPU seconds a person", flush=True)
    return trained


def print_briefly(trained: Any, record: pd.DataFrame) -> None:
    scores = glucoloop.evaluate(trained, record).scores
    print(scores.filter(regex="patients|days|events").iloc[0].round().to_dict())
    print_table(*alarms_table(scores))
    print_table(*rows_table(scores))


def synthetic() -> None:
    print("==== free-living")
    record = simulated("free-living")
    print_scores(glucoloop.evaluate(trained_on(record, "meal"), record))
    activity = trained_on(record, "activity")
    print_scores(glucoloop.evaluate(activity, record))
    print("\n== with the wearable lost after training")
    is_worn = record["time"] <= next(iter(activity.spans.values())).last
    lost = {name: record[name].where(is_worn) for name in ("heart_rate_bpm", "steps")}
    print_briefly(activity, record.assign(**lost))
    print("\n==== free-living-unannounced")
    record = simulated("free-living-unannounced")
    print_scores(glucoloop.evaluate(trained_on(record, "meal"), record))
    print_briefly(trained_on(record, "clock"), record)
    record = record.assign(heart_rate_bpm=np.nan, steps=np.nan)
    print_briefly(trained_on(record, "meal", use_clock=False), record)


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
    for name in ("azt1d", "t1d-uom"):
        print(f"\n==== {name}")
        people = [rows for _, rows in glucoloop.read(folder / name).groupby("patient")]
        record = pd.concat(map(while_logging, people))
        for detector in ("meal", "clock"):
            print_briefly(trained_on(record, detector), record)
    record = pd.concat(map(with_watch_labels, people))
    print_briefly(trained_on(record, "activity"), record)


if __name__ == "__main__":
    real(Path(sys.argv[1])) if sys.argv[1:] else synthetic()
