"""The command that repeats a paper's experiment."""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from glucoloop.cli.console import Overwrite, RayAddress, Workers, print_table, progress_bar
from glucoloop.errors import InputError, require_known
from glucoloop.runtime.parallel import ray_cluster

_PAPERS = ("montaser", "askari", "denes-fazakas", "bhimireddy", "clinical-trials")


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help=", ".join(_PAPERS))],
    out: Annotated[Path, typer.Option(help="Folder for the report, its tables and the models.")],
    seed: Annotated[int, typer.Option(help="Seed of the synthetic data.")] = 1,
    data: Annotated[
        Path | None, typer.Option(help="Your files or folder, in place of synthetic data.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="The paper's setting; very slow.")] = False,
    workers: Workers = None,
    ray_address: RayAddress = None,
    overwrite: Overwrite = False,
) -> None:
    """Repeat a paper's experiment, and set our results beside its own."""
    require_known("paper", [paper], _PAPERS)
    if paper == "montaser" and (data or full):
        raise InputError("montaser always runs in full, on its own data; drop --data and --full")
    if paper == "clinical-trials" and data:
        raise InputError("clinical-trials compares with published figures; drop --data")
    from glucoloop.studies.reproduction import REPORT

    name = paper.replace("-", "_")
    study, page = (import_module(f"glucoloop.studies.{name}.{m}") for m in ("experiment", "page"))
    choices: dict[str, Any] = {"seed": seed, "workers": workers, "overwrite": overwrite}
    if paper == "bhimireddy":
        choices |= {"data": data, "full": full}
    elif paper == "clinical-trials":
        choices |= {"oref_people": study.PEOPLE} if full else {}
    elif paper != "montaser":
        choices |= {"data": data, "setting": study.FULL if full else study.QUICK}
    with ray_cluster(ray_address), progress_bar("Reproducing") as progress:
        results = getattr(study, f"reproduce_{name}")(out, progress=progress, **choices)
    for caption, (header, rows) in page.in_brief(results).items():
        print_table(header, rows, caption)
    typer.echo(f"\nReport: {out / REPORT}")
