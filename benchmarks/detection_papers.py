"""The tables of docs/detection-papers.md: detection_papers.py askari|denes-fazakas"""

import sys
import tempfile
from dataclasses import replace

import pandas as pd
from markdown_table import print_table

from glucoloop.detectors.denes_fazakas import INPUTS
from glucoloop.studies import askari, denes_fazakas
from glucoloop.studies.askari.page import AS_PRINTED, CORRECTED
from glucoloop.studies.denes_fazakas.page import headline_table

ASKARI = askari.QUICK
ASKARI_SCORES = {
    "Weighted F1": ("weighted_f1", 3),
    "Macro F1": ("macro_f1", 3),
    "F1 meal": ("f1_meal", 2),
    "F1 exercise": ("f1_exercise", 2),
}
# A design's defaults are those of the first in the paper's Table 2.
_BEST_DESIGN = denes_fazakas.sweep(inputs=tuple(INPUTS))
DENES_FAZAKAS = {
    "Quick": denes_fazakas.QUICK,
    "Full": replace(denes_fazakas.FULL, name="shortened", people=1, folds=1, designs=_BEST_DESIGN),
}


def print_askari() -> None:
    with tempfile.TemporaryDirectory() as out:
        results = askari.reproduce_askari(out, setting=ASKARI, workers=1)
    scores = results.scores[results.scores["decision"] != AS_PRINTED]
    rows = (
        [name, *(f"{own[key].mean():.{digits}f}" for key, digits in ASKARI_SCORES.values())]
        for name, own in scores.groupby("network", sort=False)
    )
    print_table(["Model", *ASKARI_SCORES], rows)
    shuffled = results.shuffled_scores[results.shuffled_scores["decision"] == CORRECTED]
    f1 = shuffled.groupby("network")["f1_exercise"].mean()
    print(f"With shuffled rows, the networks' F1 for exercise is {f1.min():.2f} to {f1.max():.2f}.")


def print_denes_fazakas() -> None:
    """Each kind of input is shown with its best design, whose cell may be an LSTM or a GRU."""
    columns = {}
    for name, setting in DENES_FAZAKAS.items():
        with tempfile.TemporaryDirectory() as out:
            results = denes_fazakas.reproduce_denes_fazakas(out, setting=setting, workers=1)
        header, rows = headline_table(results)
        table = pd.DataFrame(rows, columns=header)
        table.index = table[header[0]].str.replace(r"^(LSTM|GRU),", "Network,", regex=True)
        columns |= {f"{name}: {score}": table[score] for score in ("F1", "AUC")}
    both = pd.concat(columns, axis="columns", sort=False)
    print_table(["Detector", *columns], both.drop(index="always neither").itertuples())


if __name__ == "__main__":
    {"askari": print_askari, "denes-fazakas": print_denes_fazakas}[sys.argv[1]]()
