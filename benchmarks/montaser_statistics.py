"""Our Montaser data sets beside section 3.1 of the paper, for docs/seasonal.md."""

import numpy as np
import pandas as pd
from markdown_table import print_table

from glucoloop.studies import montaser_datasets


def periods(record: pd.DataFrame) -> pd.DataFrame:
    """A row for each event, with the samples up to the next."""
    events = record[record["event"].notna()]
    following = events.index.to_series().groupby(events["patient"]).shift(-1)
    return events.assign(samples=following - events.index).dropna(subset="samples")


def spread(values: pd.Series) -> str:
    return f"{values.min():.0f} to {values.max():.0f}"


def main() -> None:
    sets = montaser_datasets(seed=1)
    by_patient = sets["train"].groupby("patient")
    treatments = by_patient["event"].value_counts().unstack()["hypo_treatment"].fillna(0)
    quartiles = "{:.0f} [{:.0f}, {:.0f}]".format(*np.percentile(treatments, [50, 25, 75]))
    normal, abnormal = (
        periods(sets[name]).query("event == 'hypo_treatment'")["samples"].sum()
        for name in ("normal", "abnormal")
    )
    rows = [
        ["Mean CGM in training, mg/dL", "122 to 169", spread(by_patient["cgm_mgdl"].mean())],
        ["Treatments in training, median [quartiles]", "18 [13, 36]", quartiles],
        ["Time after treatments, abnormal set to normal", "2.2", f"{abnormal / normal:.1f}"],
    ]
    print_table(["Over patients", "The paper", "Ours"], rows)


if __name__ == "__main__":
    main()
