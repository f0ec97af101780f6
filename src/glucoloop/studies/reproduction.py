"""What the reproductions share: check the request, ready the data, run jobs, write the folder."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.data.files import refuse_existing, replacing_files
from glucoloop.data.tables import write_table
from glucoloop.detectors.labels import labelled_histories
from glucoloop.errors import InputError
from glucoloop.learning.history import Data, for_training, load_record
from glucoloop.learning.keras_runtime import require_keras
from glucoloop.learning.trained import Trained
from glucoloop.reports.page import Page
from glucoloop.runtime.parallel import Progress, choose_workers, map_shards
from glucoloop.scenarios.presets import preset
from glucoloop.sim.cohort import check_seed
from glucoloop.sim.patients import select_patients
from glucoloop.trials.loop import simulate

REPORT = "report.html"
MODEL = "model"
Ready = TypeVar("Ready")

logger = logging.getLogger(__name__)


def check_request(
    out: Path, tables: Sequence[str], seed: int, workers: int | None, *, overwrite: bool
) -> None:
    check_seed(seed)
    choose_workers(workers, worth_starting_ray=False)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; name a folder")
    for name in (REPORT, *(f"{table}.csv" for table in tables)):
        refuse_existing(out / name, overwrite=overwrite)


def run_jobs(
    run: Callable[[Any], Any], jobs: Sequence[Any], workers: int, progress: Progress | None
) -> list[Any]:
    answers: list[Any] = []
    if progress:
        progress(0, len(jobs))
    with closing(map_shards(run, jobs, workers)) as finished:
        for answer in finished:
            answers.append(answer)
            if progress:
                progress(len(answers), len(jobs))
    return answers


def write_results(
    out: Path, results: object, tables: Sequence[str], page: Page, model: Trained | None = None
) -> None:
    """`tables` name attributes of `results`. Earlier files are replaced once all are written."""
    with replacing_files(out) as new:
        for name in tables:
            write_table([getattr(results, name)], new / f"{name}.csv", rounds=True)
        page.write(new / REPORT)
        if model:
            model.save(new / MODEL)


def ready_people(
    data: Data | None,
    prepare: Callable[[pd.DataFrame], Ready],
    *,
    people: int | None,
    days: int,
    seed: int,
) -> tuple[dict[str, Ready], str]:
    """The first `people` who can be prepared, or all; and a sentence on where the data is from."""
    require_keras()
    if data is None:
        names = [patient.name for patient in select_patients("adults")[:people]]
        record = simulate(AdaptiveMPC, preset("free-living"), names, days=days, seed=seed)
        source = f"Synthetic data: {days} days of free-living under adaptive-mpc, seed {seed}"
    else:
        record = load_record(data)
        labels = "the simulation's truth" if "true_carbs_g" in record else "its diary entries"
        source = f"Your data, with {labels} as labels"
    histories, problems = labelled_histories(record), []
    ready: dict[str, Ready] = {}
    for who, history in histories.items():
        if len(ready) == people:
            break
        try:
            ready[who] = prepare(for_training(history))
        except InputError as error:
            problems.append(f"cannot use {who}: {error}")
    if not ready:
        raise InputError(problems[0])
    for problem in problems:
        logger.warning(problem)
    return ready, f"{source}; people used: {len(ready)} of {len(histories)}."
