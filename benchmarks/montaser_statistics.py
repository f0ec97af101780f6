"""The table of docs/montaser-data.md: our data sets beside section 3.1 of the paper."""

import numpy as np
import pandas as pd

from glucoloop.studies import montaser_datasets

PARTITIONS = {"meals": ("breakfast", "lunch", "dinner"), "night": ("night",)}
PARTITIONS["hypoglycaemia"] = ("hypo_treatment",)


def periods(record: pd.DataFrame) -> pd.DataFrame:
    """A row for each event, with the samples up to the next."""
    events = record[record["event"].notna()]
    following = events.index.to_series().groupby(events["patient"]).shift(-1)
    return events.assign(samples=following - events.index).dropna(subset="samples")


def spread(values: pd.Series) -> str:
    return f"{values.min():.0f} to {values.max():.0f}"


def main() -> None:
    sets = montaser_datasets(seed=1)
    train, by_patient = periods(sets["train"]), sets["train"].groupby("patient")
    counts = by_patient["event"].value_counts().unstack()
    low, median, high = np.percentile(counts["hypo_treatment"], [25, 50, 75])
    print("Meals:", spread(counts[list(PARTITIONS["meals"])].sum(axis=1)))
    print("Nights:", spread(counts["night"]))
    print("Missed boluses:", spread(by_patient["true_missed_bolus"].sum()))
    print(f"Hypoglycaemia treatments: {median:.0f} [{low:.0f}, {high:.0f}]")
    print("Mean CGM:", spread(by_patient["cgm_mgdl"].mean()))
    for name, events in PARTITIONS.items():
        longest = train[train["event"].isin(events)].groupby("patient")["samples"].max()
        print(f"Longest period, {name}:", spread(longest))
    normal, abnormal = (
        periods(sets[name]).query("event == 'hypo_treatment'")["samples"].sum()
        for name in ("normal", "abnormal")
    )
    print(f"Samples after hypoglycaemia treatments, abnormal to normal: {abnormal / normal:.1f}")


if __name__ == "__main__":
    main()
