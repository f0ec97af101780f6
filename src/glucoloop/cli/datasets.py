"""The command that generates data sets."""

from pathlib import Path
from typing import Annotated

import typer

from glucoloop.cli.console import Overwrite
from glucoloop.errors import InputError, unknown_name


def dataset(
    name: Annotated[str, typer.Argument(metavar="NAME", help="montaser")],
    out: Annotated[Path, typer.Option(help="Folder for train, normal and abnormal.")],
    seed: Annotated[int, typer.Option(help="Seed of the random draws.")] = 1,
    csv: Annotated[bool, typer.Option("--csv", help="Write CSV, not Parquet.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Generate synthetic data."""
    if name != "montaser":
        raise InputError(unknown_name("data set", name, ["montaser"]))
    from glucoloop.studies.montaser_data import write_montaser_datasets

    for path in write_montaser_datasets(out, seed, csv=csv, overwrite=overwrite):
        typer.echo(path)
