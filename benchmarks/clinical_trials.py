"""The table of docs/real-life.md: `glucoloop reproduce clinical-trials`, a row for each outcome."""

from pathlib import Path

import pandas as pd
from markdown_table import print_table

from glucoloop.studies.clinical_trials.experiment import PHYSIOLOGIES, reproduce_clinical_trials
from glucoloop.studies.clinical_trials.published import CALIBRATED, CONTROL, LOOPS

OUT = Path("build", "clinical-trials")
TOPICS = {
    CALIBRATED: "Fitted",
    "Closing the loop: change from usual care": "Closing the loop",
    "Predictive suspend: change from usual care": "Predictive suspend",
    "Dropping meal announcements": "No announcements",
    f"Life under {CONTROL}": "Usual care",
    **{f"Life under {arm}": "Closed loop" for arm in LOOPS},
}


def cell(rows: pd.DataFrame) -> str:
    texts = [(f"{r.value:z.{r.decimals}f}", r.verdict == "agrees") for r in rows.itertuples()]
    return " / ".join(text if agrees else f"**{text}**" for text, agrees in texts)


def main() -> None:
    results = reproduce_clinical_trials(OUT, workers=1, overwrite=True)
    table = results.comparison
    outcomes = table["topic"].map(TOPICS) + ": " + table["outcome"].str.split(":").str[0]
    print_table(
        ["Outcome", "Published", *(f"`{each}`" for each in PHYSIOLOGIES)],
        (
            [
                outcome,
                own["published"].iloc[0],
                *(cell(own[own["physiology"] == p]) for p in PHYSIOLOGIES),
            ]
            for outcome, own in table.groupby(outcomes, sort=False)
        ),
        labels=2,
    )
    print(results.source)


if __name__ == "__main__":
    main()
