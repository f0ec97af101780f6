"""What every reproduction does: check the request, run its jobs, and write its folder."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from glucoloop.data.files import refuse_existing, replacing_files
from glucoloop.data.tables import write_table
from glucoloop.errors import InputError
from glucoloop.learning.trained import Trained
from glucoloop.reports.page import Page
from glucoloop.runtime.parallel import Progress, choose_workers, map_shards
from glucoloop.sim.cohort import check_seed

REPORT = "report.html"
MODEL = "model"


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
