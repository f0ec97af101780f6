"""The tables of docs/leaderboard.md: leaderboard.py DATA [PREDICTOR ...]

DATA is `montaser`, or files of which the last 20% of each person are scored.
"""

import argparse

import pandas as pd
from markdown_table import print_table

import glucoloop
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

SHOWN = ["RMSE 30", "RMSE 60", "Parkes A %", "Lows warned %", "False a day"]


def people_of(data: str) -> list[Person]:
    if data != "montaser":
        return split_at_share(without_hourly_basal(glucoloop.read(data)))
    sets = {name: by_patient(record) for name, record in montaser_datasets(1).items()}
    return [
        Person(who, training, {"normal": sets["normal"][who]})
        for who, training in sets["train"].items()
    ]


def print_board(board: pd.DataFrame) -> None:
    header, rows = leaderboard_table(board)
    table = pd.DataFrame(rows, columns=header).set_index(header[0])[SHOWN]
    names = {name: f"`{name}`" for name in board["predictor"]}
    print_table([header[0], *SHOWN], table.rename(index=names).itertuples())
    print(f"There are {board['episodes'].iloc[0]:.0f} lows.")
    if "default" in names:
        held = board.loc[board["predictor"] == "default", "interval_coverage_pct"]
        print(f"The 90% interval of `default` holds {held.min():.1f} to {held.max():.1f}%", end=" ")
        print("of the readings, by horizon.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("predictors", nargs="*", default=list(PREDICTORS.built_in))
    parser.add_argument("--people", nargs="+", help="only these")
    chosen = parser.parse_args()
    people = [p for p in people_of(chosen.data) if not chosen.people or p.name in chosen.people]
    entries = [Entry(name, name, QUICK if name in NETWORKS else {}) for name in chosen.predictors]
    print_board(leaderboard(pd.concat(score_entry(e, p) for e in entries for p in people)))


if __name__ == "__main__":
    main()
