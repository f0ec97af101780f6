"""The leaderboard of docs/leaderboard.md.

    python benchmarks/leaderboard.py DATA [PREDICTOR ...]

DATA is `montaser`, or files of which the last 20% of each person are scored.
"""

import argparse
from pathlib import Path

import pandas as pd

import glucoloop
from glucoloop.cli.models import key_and_value
from glucoloop.learning.history import by_patient
from glucoloop.predictors.training import PREDICTORS
from glucoloop.studies import montaser_datasets
from glucoloop.studies.bhimireddy.experiment import NETWORKS, QUICK
from glucoloop.studies.bhimireddy.page import leaderboard_table
from glucoloop.studies.leaderboard import (
    Entry,
    Person,
    leaderboard,
    score_entry,
    split_at_share,
    without_hourly_basal,
)


def people_of(data: str) -> list[Person]:
    if data != "montaser":
        return split_at_share(without_hourly_basal(glucoloop.read(data)))
    sets = {name: by_patient(record) for name, record in montaser_datasets(1).items()}
    return [
        Person(who, training, {name: sets[name][who] for name in ("normal", "abnormal")})
        for who, training in sets["train"].items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("predictors", nargs="*", default=list(PREDICTORS.built_in))
    parser.add_argument("--people", nargs="+", help="only these")
    parser.add_argument("--default-settings", action="store_true", help="and not the quick ones")
    parser.add_argument("--option", action="append", default=[], help="KEY=VALUE, for all of them")
    parser.add_argument("--csv", type=Path, help="a file for each person's scores")
    chosen = parser.parse_args()
    people = [p for p in people_of(chosen.data) if not chosen.people or p.name in chosen.people]
    tables = []
    for name in chosen.predictors:
        options = QUICK if name in NETWORKS and not chosen.default_settings else {}
        options = options | dict(map(key_and_value, chosen.option))
        tables += [score_entry(Entry(name, name, options), person) for person in people]
        scores = pd.concat(tables)
        if chosen.csv:
            scores.to_csv(chosen.csv, index=False)
    for name, own in scores.groupby("set", sort=False):
        header, rows = leaderboard_table(leaderboard(own))
        print(f"\n{name}\n", pd.DataFrame(rows, columns=header).to_string(index=False), sep="\n")
        for partition in ("all", "meals"):
            board = leaderboard(own, partition)
            for score in {"rmse_last_mgdl", "interval_coverage_pct"} & set(board):
                table = board.pivot_table(score, "predictor", "horizon_min", sort=False)
                print(f"\n{name}, {partition}: {score}", table.round(2), sep="\n")


if __name__ == "__main__":
    main()
