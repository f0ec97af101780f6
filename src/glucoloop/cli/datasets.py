"""The command that generates data sets."""

from pathlib import Path
from typing import Annotated, Any

import typer

import glucoloop
from glucoloop.cli.console import Overwrite, RayAddress, Workers, progress_bar
from glucoloop.errors import InputError
from glucoloop.runtime.parallel import ray_cluster


def dataset(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="A preset, a TOML file, or montaser for the paper's three sets.",
        ),
    ],
    out: Annotated[Path, typer.Option(help="A .parquet or .csv file; for montaser, a folder.")],
    patients: Annotated[
        str | None, typer.Option(help="Groups or names, with commas, or a file. [default: adults]")
    ] = None,
    sample: Annotated[
        int | None, typer.Option(help="Use this many new patients, drawn around that group.")
    ] = None,
    sample_seed: Annotated[
        int | None, typer.Option(help="Which new patients; --seed leaves them alone. [default: 1]")
    ] = None,
    sample_model: Annotated[
        str | None, typer.Option(help="Their physiology: uva-padova (the default) or hovorka.")
    ] = None,
    days: Annotated[int | None, typer.Option(help="Days for each patient. [default: 30]")] = None,
    seed: Annotated[int, typer.Option(help="Seed of the random draws.")] = 1,
    controller: Annotated[
        str | None, typer.Option(help="A name or module:Class. [default: basal-bolus]")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="For montaser: CSV, not Parquet.")] = False,
    workers: Workers = None,
    ray_address: RayAddress = None,
    overwrite: Overwrite = False,
) -> None:
    """Generate synthetic data."""
    who = _selection(patients, sample, seed=sample_seed, model=sample_model)
    chosen = {"patients": who, "days": days, "controller": controller}
    given: dict[str, Any] = {name: value for name, value in chosen.items() if value is not None}
    if scenario == "montaser":
        if given:
            raise InputError(
                "the montaser data sets have the paper's patients, days and therapy; "
                "to choose your own, name a scenario such as montaser-normal"
            )
        from glucoloop.studies.montaser.datasets import write_montaser_datasets

        for path in write_montaser_datasets(out, seed, csv=csv, overwrite=overwrite):
            typer.echo(path)
        return
    if csv and out.suffix.lower() != ".csv":
        raise InputError("for CSV, give --out a name that ends in .csv")
    given |= {"seed": seed, "workers": workers, "overwrite": overwrite}
    with ray_cluster(ray_address), progress_bar("Patients") as progress:
        path = glucoloop.write_dataset(scenario, out, progress=progress, **given)
    typer.echo(path)


def _selection(patients: str | None, sample: int | None, **of_sample: Any) -> Any:
    given = {key: value for key, value in of_sample.items() if value is not None}
    if sample is not None:
        return {"sample": sample, "group": patients or "adults", **given}
    if given:
        raise InputError(f"--sample-{min(given)} needs --sample, the number of new patients")
    if patients is None or Path(patients).suffix:
        return patients
    return [name.strip() for name in patients.split(",")]
