"""The command that puts a controller through the fixed battery."""

from pathlib import Path
from typing import Annotated

import typer

import glucoloop
from glucoloop.cli.console import Overwrite, RayAddress, Workers, print_table, progress_bar
from glucoloop.runtime.parallel import ray_cluster


def scorecard(
    controller: Annotated[
        str,
        typer.Argument(
            metavar="CONTROLLER", help="A built-in's name, FILE.py:Class, or a trial file."
        ),
    ],
    out: Annotated[Path, typer.Option(help="Folder for the page and the tables.")],
    arm: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of the trial file's arms to score.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use fewer people.")] = False,
    oref: Annotated[
        bool, typer.Option("--oref", help="Compare with oref too; it is slow, and needs Node.js.")
    ] = False,
    workers: Workers = None,
    ray_address: RayAddress = None,
    overwrite: Overwrite = False,
) -> None:
    """Score a controller on a fixed battery, beside the tuned built-ins."""
    from glucoloop.studies.scorecard import wording
    from glucoloop.trials.results import REPORT

    with ray_cluster(ray_address), progress_bar("Scoring") as progress:
        card = glucoloop.scorecard(
            controller,
            out,
            arm=arm,
            quick=quick,
            oref=oref,
            workers=workers,
            overwrite=overwrite,
            progress=progress,
        )
    standings = card._standings
    typer.echo("\n".join(wording.answer(standings)))
    print_table(*wording.arms_table(standings), "\nTrue glucose (mg/dL), mean over the parts:")
    print_table(*wording.parts_table(standings), f"\n{standings.shown_name} in each part:")
    typer.echo(f"\nReport: {out / REPORT}")
    for warning in wording.warnings(standings):
        typer.echo(f"warning: {warning}", err=True)
