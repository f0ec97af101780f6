"""Commands that run trials and show their results."""

from pathlib import Path
from typing import Annotated

import typer

import glucoloop
from glucoloop.cli.console import Overwrite, RayAddress, Workers, print_table, progress_bar
from glucoloop.cli.data import check_out
from glucoloop.cli.reading import Reading, with_reading
from glucoloop.errors import InputError
from glucoloop.runtime.parallel import ray_cluster


def demo(
    out: Annotated[Path, typer.Option(help="Results folder.")] = Path("glucoloop-demo"),
    workers: Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare usual care and three closed loops on ten adults, for two weeks of real life."""
    from glucoloop.trials.trial import DEMO_FILE

    run(DEMO_FILE, out, workers, overwrite=overwrite)


def run(
    trial: Annotated[Path, typer.Argument(metavar="TRIAL.toml", help="The trial file.")],
    out: Annotated[Path, typer.Option(help="Results folder.")],
    workers: Workers = None,
    ray_address: RayAddress = None,
    overwrite: Overwrite = False,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
) -> None:
    """Run a trial, or resume one that was cut off."""
    from glucoloop.analysis.paired import by_scenario
    from glucoloop.reports import comparison
    from glucoloop.trials.results import REPORT
    from glucoloop.trials.run import run_trial

    with ray_cluster(ray_address), progress_bar("Running") as progress:
        results = run_trial(
            trial, out, workers=workers, overwrite=overwrite, report=report, progress=progress
        )
    summary = results.summary
    typer.echo(f"True glucose (mg/dL), mean over patients (n = {summary['patient'].nunique():,}):")
    for scenario, rows in by_scenario(summary).items():
        print_table(*comparison.means_table(rows), scenario and f"\nScenario {scenario}")
        if rows["arm"].nunique() > 1:
            caption = f"\nPaired difference from {rows['arm'].iloc[0]} [95% confidence interval]:"
            print_table(*comparison.differences_table(rows), caption)
    typer.echo(f"\nReport: {out / REPORT}" if report else f"\nResults: {out}")
    for warning in comparison.safety_warnings(summary):
        typer.echo(f"warning: {warning}", err=True)


@with_reading
def report(
    source: Annotated[
        Path, typer.Argument(metavar="DIR|DATA", help="A results folder, or one person's data.")
    ],
    out: Annotated[Path | None, typer.Option(help="The HTML page to write from DATA.")] = None,
    patient: Annotated[str | None, typer.Option(help="Whom to report on, of several.")] = None,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write a trial's figures, tables and methods here instead."
        ),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="ARM", help="Compare with this arm. [default: the first]")
    ] = None,
    median: Annotated[bool, typer.Option("--median", help="Give median [quartiles].")] = False,
    mmol: Annotated[bool, typer.Option("--mmol", help="Give glucose in mmol/L.")] = False,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Write a trial's report again or export it, or with --out a report on one person's data."""
    if out is not None:
        if export or reference or median or mmol:
            raise InputError(
                "--export, --reference, --median and --mmol are for a trial; leave out --out"
            )
        check_out(out, [source], overwrite=overwrite)
        record = glucoloop.read(source, **reading)
        typer.echo(glucoloop.write_person_report(record, out, patient, overwrite=overwrite))
    elif source.is_file() or patient or any(reading.values()):
        raise InputError("a report on one person's data needs --out, such as --out report.html")
    elif export is not None:
        results = glucoloop.Results(source)
        typer.echo(
            results.export(
                export, reference=reference, median=median, mmol=mmol, overwrite=overwrite
            )
        )
    else:
        typer.echo(glucoloop.write_report(source, reference=reference, median=median, mmol=mmol))
