"""The reproduction of Montaser 2021, for docs/seasonal.md."""

import tempfile

from markdown_table import print_table

from glucoloop.predictors.seasonal.tracking import NORMALITY_THRESHOLD
from glucoloop.studies import reproduce_montaser
from glucoloop.studies.montaser.page import MontaserResults, headline_table

SHOWN = {
    "meals": ("the paper", "seasonal", "one cluster", "arx", "last-value"),
    "night": ("the paper", "seasonal", "noise floor, pooled", "last-value"),
}
HORIZONS = ["30 min", "60 min", "120 min", "240 min"]


def print_errors(results: MontaserResults) -> None:
    shown = []
    for partition, names in SHOWN.items():
        header, rows = headline_table(results, partition)
        cells = {row[0]: [row[header.index(each)] for each in HORIZONS] for row in rows}
        shown += [[partition.capitalize(), name, *cells[name]] for name in names]
    print_table(["Partition", "Predictor", *HORIZONS], shown, labels=2)


def print_normality(results: MontaserResults) -> None:
    is_white = results.local_models["ljung_box_p"] >= 0.05
    print(f"- The residuals of {is_white.sum()} of {len(is_white)} local models pass as white.")
    at = results.errors_by_normality.set_index("threshold").loc[NORMALITY_THRESHOLD]
    print(
        f"- On the abnormal set, the median 60-minute error is {at['low_median_mgdl']:.1f} mg/dL "
        f"when normality is below 0.2, and {at['high_median_mgdl']:.1f} otherwise. "
        "The paper has 21.05 and 10.75."
    )
    warned = results.flagged.set_index(["what", "set"])["warned_pct"]
    print(
        f"- `abnormal` flags {warned['missed_bolus', 'abnormal']:.0f}% of missed boluses within "
        f"4 hours, and {warned['exercise', 'abnormal']:.0f}% of exercise bouts by 3 hours after. "
        f"In the same hours of the normal set it flags {warned['missed_bolus', 'normal']:.0f}% "
        f"and {warned['exercise', 'normal']:.0f}%."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out:
        reproduced = reproduce_montaser(out, workers=1)
    print_errors(reproduced)
    print_normality(reproduced)
