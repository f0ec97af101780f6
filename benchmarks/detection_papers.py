"""A detection paper with each network trained in full, on few enough runs for one core.

python benchmarks/detection_papers.py askari|denes-fazakas PEOPLE OUT
"""

import sys
from dataclasses import replace
from pathlib import Path

from glucoloop.cli.console import print_table
from glucoloop.detectors.denes_fazakas import INPUTS
from glucoloop.studies import askari, denes_fazakas
from glucoloop.studies.askari import page as askari_report
from glucoloop.studies.denes_fazakas import page as denes_fazakas_report


def run_askari(people: int, out: Path) -> None:
    setting = replace(askari.FULL, name="shortened full", people=people, folds=1, seeds=1)
    results = askari.reproduce_askari(out, setting=setting, workers=1)
    print(results.description)
    print_table(*askari_report.headline_table(results))
    print_table(*askari_report.splits_table(results))


def run_denes_fazakas(people: int, out: Path) -> None:
    """A design's defaults are those of the first in the paper's Table 2."""
    designs = denes_fazakas.sweep(inputs=tuple(INPUTS))
    setting = replace(
        denes_fazakas.FULL, name="shortened full", people=people, folds=1, designs=designs
    )
    results = denes_fazakas.reproduce_denes_fazakas(out, setting=setting, workers=1)
    print(results.description)
    print_table(*denes_fazakas_report.headline_table(results))


if __name__ == "__main__":
    paper, count, folder = sys.argv[1:]
    {"askari": run_askari, "denes-fazakas": run_denes_fazakas}[paper](int(count), Path(folder))
