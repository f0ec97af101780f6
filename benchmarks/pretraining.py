"""Does pre-training on simulated people help someone with a few days of real data?

    python benchmarks/pretraining.py DATA [NETWORK]

The last 20% of each person is scored. Training takes the 3 or 14 days before it.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from markdown_table import print_table

import glucoloop
from glucoloop.analysis.paired import mean_interval
from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.studies.leaderboard import Entry, score_entry, split_at_share, without_hourly_basal


def main(data: str, network: str = "tcn") -> None:
    people = split_at_share(without_hourly_basal(glucoloop.read(data)))
    with tempfile.TemporaryDirectory() as folder:
        cohort = Path(folder, "cohort.parquet")
        glucoloop.write_dataset("free-living", cohort, patients={"sample": 20}, days=14, seed=100)
        # The network should not learn to lean on a wearable that the real people lack.
        options = {"inputs": ["cgm", "carbs", "bolus", "clock"]}
        glucoloop.pretrain(network, cohort, options=options).save(folder)
        tuned = options | {"pretrained": folder}
        entries = [
            Entry("`default`", "default"),
            Entry("from scratch", network, options),
            Entry("pre-trained only", network, tuned | {"epochs": 0}),
            Entry("fine-tuned", network, tuned),
        ]
        scores = pd.concat(
            score_entry(
                entry, replace(person, training=person.training.tail(days * STEPS_PER_DAY))
            ).assign(days=days)
            for days in (3, 14)
            for entry in entries
            for person in people
        )
    scores = scores[(scores["partition"] == "all") & (scores["horizon_min"] == 30)]
    rmse = scores.pivot_table("rmse_last_mgdl", ["days", "patient"], "predictor")
    rows = []
    for days, own in rmse.groupby("days"):
        gains = own["from scratch"] - own["fine-tuned"]
        low, high, _ = mean_interval(gains.to_numpy())
        means = (f"{own[entry.label].mean():.2f}" for entry in entries)
        rows.append([days, *means, f"{gains.mean():.1f} ({low:.1f} to {high:.1f})"])
    header = ["Real days", *(entry.label.capitalize() for entry in entries)]
    print_table([*header, "Gain over scratch (95% CI)"], rows, labels=0)


if __name__ == "__main__":
    main(*sys.argv[1:])
