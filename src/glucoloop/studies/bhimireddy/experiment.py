"""Bhimireddy 2020 from end to end: seven networks, and transfer learning on ranked inputs."""

import operator
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from glucoloop.data.files import make_folder
from glucoloop.data.readers import import_files, read
from glucoloop.errors import InputError, require_known
from glucoloop.learning.history import Data, by_patient, load_record
from glucoloop.learning.keras_runtime import require_keras
from glucoloop.predictors.neural.transfer import pretrain, rank_inputs
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress, choose_workers
from glucoloop.studies.bhimireddy.page import TABLES, BhimireddyResults, bhimireddy_page
from glucoloop.studies.leaderboard import (
    Entry,
    Person,
    leaderboard,
    score_entry,
    split_at_share,
    without_hourly_basal,
)
from glucoloop.studies.reproduction import check_request, run_jobs, write_results
from glucoloop.trials.dataset import write_dataset

QUICK = {"epochs": 2, "windows_per_epoch": 3072}
_PLAIN = {"epochs": 200, "batch_size": 32, "learning_rate": 0.001}
_SEQ2SEQ = {"epochs": 80, "batch_size": 40, "learning_rate": 0.01}
# Each network's training in section 3.2.
NETWORKS: Mapping[str, Mapping[str, Any]] = {
    "lstm": _PLAIN,
    "bilstm": _PLAIN,
    "tcn": _PLAIN | {"epochs": 10},
    "conv-lstm": _PLAIN,
    "seq2seq-lstm": _SEQ2SEQ,
    "seq2seq-bilstm": _SEQ2SEQ,
    "seq2seq-cnn-lstm": _SEQ2SEQ,
}
_OTHERS = ("last-value", "linear-trend", "arx", "default")
_PAPERS_DONOR = "ohio-567"
_PAPERS_PEOPLE = {f"ohio-{number}" for number in (540, 544, 552, 567, 584, 596)}


@shows_progress("Reproducing")
def reproduce_bhimireddy(
    out: str | Path,
    seed: int = 1,
    *,
    data: Data | None = None,
    full: bool = False,
    networks: Sequence[str] = tuple(NETWORKS),
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> BhimireddyResults:
    """Write report.html and its tables into the folder `out`.

    Without `data`, it simulates some from `seed`. `networks` are trained briefly, or with `full` as
    in the paper. `workers`, `overwrite` and `progress` are as in `run_trial`.
    """
    require_known("network", networks, NETWORKS)
    require_keras()
    check_request(Path(out), TABLES, seed, workers, overwrite=overwrite)
    people, source = _synthetic(seed, full) if data is None else _given(data)
    make_folder(Path(out))
    ranking = rank_inputs(pd.concat([person.training for person in people]), seed=seed)
    donor = next((each for each in people if each.name == _PAPERS_DONOR), people[0])
    entries = [Entry(name, name) for name in _OTHERS]
    entries += [Entry(name, name, _training(name, full, seed)) for name in networks]
    jobs = [partial(score_entry, entry, person) for entry in entries for person in people]
    chosen = {"inputs": list(ranking["input"][ranking["selected"]])}
    for name in networks:
        if name.startswith("seq2seq") and len(people) > 1:
            entry = Entry(f"{name}, transfer", name, _training(name, full, seed) | chosen)
            jobs.append(partial(_score_transfer, entry, donor, people))
    workers = choose_workers(workers, worth_starting_ray=full)
    scores = pd.concat(run_jobs(operator.call, jobs, workers, progress), ignore_index=True)
    if "horizon_min" not in scores or not {30, 60} <= set(scores["horizon_min"]):
        raise InputError("the test period has no readings an hour apart; give a longer record")
    results = BhimireddyResults(source, full, donor.name, leaderboard(scores), scores, ranking)
    write_results(Path(out), results, TABLES, bhimireddy_page(results))
    return results


def _training(network: str, full: bool, seed: int) -> dict[str, Any]:
    if not full:
        return QUICK | {"seed": seed}
    paper = {**NETWORKS[network], "seed": seed}
    # All of its epochs are run; the weights kept are those of the best one.
    return paper | {"windows_per_epoch": 0, "decay": False, "patience": paper["epochs"]}


def _score_transfer(entry: Entry, donor: Person, people: Sequence[Person]) -> pd.DataFrame:
    """One job, as the workers of a cluster share no disk."""
    with tempfile.TemporaryDirectory() as folder:
        pretrain(entry.predictor, donor.training, options=entry.options).save(folder)
        tuned = Entry(entry.label, entry.predictor, {**entry.options, "pretrained": folder})
        return pd.concat(score_entry(tuned, person) for person in people)


def _synthetic(seed: int, full: bool) -> tuple[list[Person], str]:
    count, days = (6, 56) if full else (2, 28)
    patients = [f"adult#{number:03}" for number in range(1, count + 1)]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "synthetic.parquet")
        record = read(write_dataset("free-living", file, patients=patients, days=days, seed=seed))
    return split_at_share(record), (
        f"Synthetic data: {count} simulated adults, {days} free-living days, seed {seed}. "
        "The last 20% of each is the test period."
    )


def _given(data: Data) -> tuple[list[Person], str]:
    record = load_record(data)
    histories = by_patient(without_hourly_basal(record))
    starts = _ohio_test_starts(data)
    if starts and set(starts) <= set(histories):
        names = sorted(_PAPERS_PEOPLE) if set(starts) >= _PAPERS_PEOPLE else list(starts)
        first_rows = {name: int((histories[name]["time"] < starts[name]).sum()) for name in names}
        if all(first_rows.values()):
            return [Person.split(histories[name], row) for name, row in first_rows.items()], (
                f"OhioT1DM: {len(names)} people, with the data set's own training and test files."
            )
    source = f"Your data: {len(histories)} people. The last 20% of each is the test period."
    if any(name.startswith("azt1d") for name in histories):
        source += " AZT1D's basal is left out, as its hourly totals tell of glucose to come."
    return split_at_share(pd.concat(histories.values())), source


def _ohio_test_starts(data: Data) -> dict[str, Any]:
    if isinstance(data, pd.DataFrame) or not (files := sorted(Path(data).rglob("*testing.xml"))):
        return {}
    tested = import_files(files).record.dropna(subset="cgm_mgdl")
    return {str(name): time for name, time in tested.groupby("patient")["time"].min().items()}
