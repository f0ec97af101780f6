"""The command that repeats a paper's experiment."""

from pathlib import Path
from typing import Annotated, Any

import typer

from glucoloop.cli.console import Overwrite, RayAddress, Workers, print_table, progress_bar
from glucoloop.cli.detecting import reproduce_detection
from glucoloop.errors import InputError, unknown_name
from glucoloop.runtime.parallel import ray_cluster

_DETECTION_PAPERS = ("askari", "denes-fazakas")
_PAPERS = ("montaser", *_DETECTION_PAPERS, "bhimireddy")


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
    if paper == "bhimireddy":
        with ray_cluster(ray_address):
            _bhimireddy(out, seed, data=data, full=full, workers=workers, overwrite=overwrite)
        return
    if paper in _DETECTION_PAPERS:
        with ray_cluster(ray_address):
            reproduce_detection(
                paper, out, full=full, data=data, seed=seed, workers=workers, overwrite=overwrite
            )
        return
    if paper != "montaser":
        raise InputError(unknown_name("paper", paper, _PAPERS))
    if data or full:
        raise InputError("montaser always runs in full, on its own data; drop --data and --full")
    from glucoloop.reports.montaser import headline_table
    from glucoloop.studies.montaser import reproduce_montaser
    from glucoloop.studies.output import REPORT

    with ray_cluster(ray_address), progress_bar("Reproducing") as progress:
        results = reproduce_montaser(
            out, seed, workers=workers, overwrite=overwrite, progress=progress
        )
    typer.echo("RMSE_last (mg/dL) after meals, on the normal set; mean over patients, or pooled:")
    print_table(*headline_table(results))
    typer.echo(f"\nReport: {out / REPORT}")


def _bhimireddy(out: Path, seed: int, **choices: Any) -> None:
    from glucoloop.reports.bhimireddy import leaderboard_table
    from glucoloop.studies.bhimireddy import reproduce_bhimireddy
    from glucoloop.studies.output import REPORT

    with progress_bar("Reproducing") as progress:
        results = reproduce_bhimireddy(out, seed, progress=progress, **choices)
    typer.echo(f"{results.source}\n{results.setting}\n\nErrors in mg/dL, mean over people:")
    print_table(*leaderboard_table(results.leaderboard))
    typer.echo(f"\nReport: {out / REPORT}")
