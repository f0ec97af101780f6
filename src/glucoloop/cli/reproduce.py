"""The command that repeats a paper's experiment."""

from pathlib import Path
from typing import Annotated

import typer

from glucoloop.cli.console import Overwrite, RayAddress, Workers, print_table, progress_bar
from glucoloop.errors import InputError, unknown_name
from glucoloop.parallel import ray_cluster


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="montaser")],
    out: Annotated[Path, typer.Option(help="Folder for the report, its tables and the models.")],
    seed: Annotated[int, typer.Option(help="Seed of the synthetic data.")] = 1,
    workers: Workers = None,
    ray_address: RayAddress = None,
    overwrite: Overwrite = False,
) -> None:
    """Repeat a paper's experiment, and set our results beside its own."""
    if paper != "montaser":
        raise InputError(unknown_name("paper", paper, ["montaser"]))
    from glucoloop.reports.montaser import headline_table
    from glucoloop.studies.montaser import REPORT, reproduce_montaser

    with ray_cluster(ray_address), progress_bar("Reproducing") as progress:
        results = reproduce_montaser(
            out, seed, workers=workers, overwrite=overwrite, progress=progress
        )
    typer.echo("RMSE_last (mg/dL) after meals, on the normal set, mean over patients:")
    print_table(*headline_table(results))
    typer.echo(f"\nReport: {out / REPORT}")
