"""The command that runs a detector, and the detectors' part of evaluate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import glucoloop
from glucoloop.cli.console import Overwrite, print_table, progress_bar
from glucoloop.cli.model_options import ModelFolder, ModelOf, Trust
from glucoloop.cli.reading import Data, Reading, with_reading

if TYPE_CHECKING:
    from glucoloop.detectors.evaluation import DetectorEvaluation


@with_reading
def detect(
    folder: ModelFolder,
    data: Data,
    out: Annotated[Path, typer.Option(help="A Parquet file, or one that ends in .csv.")],
    model_of: ModelOf = None,
    trust: Trust = None,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Write the meals and the exercise that a detector finds in a record."""
    from glucoloop.data.files import refuse_existing
    from glucoloop.data.tables import write_table
    from glucoloop.detectors import tables
    from glucoloop.detectors.training import DETECTORS

    refuse_existing(out, overwrite=overwrite)
    trained = DETECTORS.open(folder, trust)
    with progress_bar("Detecting") as progress:
        record = glucoloop.read(data, **reading)
        table = tables.detect(trained, record, model_of=model_of, progress=progress)
    write_table([table], out, "detection", tables.FORMAT_VERSION, rounds=True)
    alarms = [f"{table[f'{k}_alarm'].sum():,} {k} alarms" for k in tables.kinds_in(table)]
    typer.echo(f"{out}: {len(table):,} rows, {' and '.join(alarms)}")


def print_scores(evaluation: "DetectorEvaluation") -> None:
    from glucoloop.reports import detection_scores

    for kind, scores in evaluation.scores.groupby("kind", sort=False):
        own = scores.iloc[0]
        typer.echo(f"{detection_scores.summary(own)}\n\nAlarms:")
        print_table(*detection_scores.alarms_table(scores))
        typer.echo("\nRow by row:")
        print_table(*detection_scores.rows_table(scores))
        typer.echo(f"\n{evaluation.detector}, had every patient the same threshold:")
        curve = evaluation.trade_off
        curve = curve[(curve["kind"] == kind) & (curve["detector"] == evaluation.detector)]
        print_table(*detection_scores.alarms_table(curve, "threshold"))
        typer.echo()
    typer.echo("The rules' limits were set on the rows scored, which flatters them.")
