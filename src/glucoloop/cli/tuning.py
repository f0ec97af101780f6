"""The command that tunes a trial's arms."""

from pathlib import Path
from typing import Annotated

import typer

import glucoloop
from glucoloop.cli.console import Overwrite, RayAddress, Workers, print_table, progress_bar
from glucoloop.runtime.parallel import ray_cluster


def tune(
    trial: Annotated[Path, typer.Argument(metavar="TRIAL.toml", help="Its arms have tune = true.")],
    out: Annotated[Path, typer.Option(help="Folder for tuned.toml, the tables and the page.")],
    budget: Annotated[
        int | None, typer.Option(help="Candidates for each arm. [default: 160]")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Seed of the search. [default: 1]")] = None,
    workers: Workers = None,
    ray_address: RayAddress = None,
    overwrite: Overwrite = False,
) -> None:
    """Search the options of a trial's arms on other people, and report on its own."""
    from glucoloop.reports.comparison import safety_warnings
    from glucoloop.reports.tuning_page import side_by_side, tuning_warnings
    from glucoloop.trials.results import REPORT
    from glucoloop.tuning.tune import TUNED

    search = {
        key: each for key, each in {"budget": budget, "seed": seed}.items() if each is not None
    }
    with ray_cluster(ray_address), progress_bar("Tuning") as progress:
        tuning = glucoloop.tune(
            trial, out, workers=workers, overwrite=overwrite, progress=progress, **search
        )
    caption = "True glucose, mean over the trial's own people | over those that were tuned on:"
    print_table(*side_by_side(tuning.comparison), caption)
    typer.echo(f"\nTuned trial: {out / TUNED}\nReport: {out / REPORT}")
    warnings = tuning_warnings(tuning.comparison, tuning.candidates)
    for warning in (*warnings, *safety_warnings(tuning.results.summary)):
        typer.echo(f"warning: {warning}", err=True)
