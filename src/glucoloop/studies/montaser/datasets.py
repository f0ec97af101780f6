"""The three data sets of Montaser 2021, section 2.1, under open-loop therapy."""

from pathlib import Path

import pandas as pd

from glucoloop.controllers.basal_bolus import BasalBolus
from glucoloop.data.files import refuse_existing, replacing_files
from glucoloop.data.record import write_record
from glucoloop.scenarios.presets import PRESETS
from glucoloop.sim.cohort import check_seed
from glucoloop.trials.loop import simulate

DAYS = {"train": 120, "normal": 60, "abnormal": 60}


def montaser_datasets(seed: int = 1) -> dict[str, pd.DataFrame]:
    """The records "train", "normal" and "abnormal" of the ten adults, drawn from `seed`."""
    return {name: _simulate(name, seed) for name in DAYS}


def write_montaser_datasets(
    out: str | Path, seed: int = 1, *, csv: bool = False, overwrite: bool = False
) -> list[Path]:
    """Write train, normal and abnormal into the folder `out`, and return their paths.

    They are Parquet, or with `csv` CSV, and drawn from `seed`. `overwrite` replaces earlier ones.
    """
    check_seed(seed)
    paths = {name: Path(out, f"{name}.{'csv' if csv else 'parquet'}") for name in DAYS}
    for path in paths.values():
        refuse_existing(path, overwrite=overwrite)
    with replacing_files(Path(out)) as new:
        for name, path in paths.items():
            write_record(_simulate(name, seed), new / path.name)
    return list(paths.values())


def _simulate(name: str, seed: int) -> pd.DataFrame:
    scenario, days = PRESETS[f"montaser-{name}"], DAYS[name]
    record = simulate(
        BasalBolus, scenario, "adults", days=days, seed=check_seed(seed), correct_at_meals=False
    )
    # As in the paper, and here only, a meal keeps its time stamp when its bolus is missed.
    return record.assign(event=record["true_event"])
