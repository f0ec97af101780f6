"""Commands that train models, run them and score them."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import glucoloop
from glucoloop.cli.console import Overwrite, RayAddress, Workers, print_table, progress_bar
from glucoloop.cli.reading import Data, Reading, with_reading
from glucoloop.data.files import refuse_existing
from glucoloop.errors import InputError
from glucoloop.runtime.parallel import ray_cluster

ModelFolder = Annotated[Path, typer.Argument(metavar="MODEL_DIR", help="What 'train' wrote.")]
ModelOf = Annotated[
    str | None, typer.Option(metavar="PATIENT", help="Use this patient's model for everyone.")
]
Trust = Annotated[
    str | None,
    typer.Option(metavar="MODULE:CLASS", help="Allow this code, which the model needs, to run."),
]
ModelOut = Annotated[Path, typer.Option(metavar="MODEL_DIR", help="Folder for the models.")]
TableOut = Annotated[Path, typer.Option(help="A Parquet file, or one that ends in .csv.")]
Options = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="An option of the model; may be repeated."),
]
Horizons = Annotated[
    str | None, typer.Option(metavar="MINUTES", help="Only these horizons, as in 30,60.")
]


@with_reading
def train(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A name from 'glucoloop list', or module:Class.")
    ],
    data: Data,
    out: ModelOut,
    hold_back: Annotated[
        float, typer.Option(metavar="SHARE", help="Keep the end of each record for 'evaluate'.")
    ] = 0.0,
    patient: Annotated[
        list[str] | None, typer.Option(help="Train only for this patient; may be repeated.")
    ] = None,
    option: Options = None,
    workers: Workers = None,
    ray_address: RayAddress = None,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Train a model for each patient in a record."""
    from glucoloop.learning.storage import refuse_occupied

    refuse_occupied(out, overwrite=overwrite)
    options = dict(map(key_and_value, option or []))
    with ray_cluster(ray_address), progress_bar("Training") as progress:
        trained = glucoloop.train(
            model,
            glucoloop.read(data, **reading),
            options=options,
            patients=patient,
            hold_back=hold_back,
            workers=workers,
            progress=progress,
        )
    trained.save(out, overwrite=overwrite)
    rows = [
        [name, f"{span.first:%Y-%m-%d %H:%M}", f"{span.last:%Y-%m-%d %H:%M}"]
        for name, span in trained.spans.items()
    ]
    print_table(["Patient", "Trained from", "to"], rows)
    typer.echo(f"\nModel: {out}")


@with_reading
def pretrain(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A network, such as lstm.")],
    data: Data,
    out: ModelOut,
    option: Options = None,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Train one network on everyone in a record, for 'train' to start from."""
    from glucoloop.learning.storage import refuse_occupied

    refuse_occupied(out, overwrite=overwrite)
    options = dict(map(key_and_value, option or []))
    with progress_bar("Pre-training") as progress:
        record = glucoloop.read(data, **reading)
        trained = glucoloop.pretrain(model, record, options=options, progress=progress)
    trained.save(out, overwrite=overwrite)
    typer.echo(f"Model: {out}\nFine-tune it with 'glucoloop train --option pretrained={out}'.")


@with_reading
def forecast(
    folder: ModelFolder,
    data: Data,
    out: TableOut,
    horizons: Horizons = None,
    model_of: ModelOf = None,
    trust: Trust = None,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Write the forecasts that a model makes at each step of a record."""
    from glucoloop.data.tables import write_table
    from glucoloop.predictors.tables import FORMAT_VERSION, forecasts_in_parts
    from glucoloop.predictors.training import PREDICTORS

    refuse_existing(out, overwrite=overwrite)
    trained, record = PREDICTORS.open(folder, trust), glucoloop.read(data, **reading)
    with progress_bar("Forecasting") as progress:
        parts = forecasts_in_parts(trained, record, _minutes(horizons), model_of, progress)
        rows = write_table(parts, out, "forecast", FORMAT_VERSION, rounds=True)
    typer.echo(f"{out}: {rows:,} rows")


@with_reading
def detect(
    folder: ModelFolder,
    data: Data,
    out: TableOut,
    model_of: ModelOf = None,
    trust: Trust = None,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Write the meals and the exercise that a detector finds in a record."""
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


@with_reading
def evaluate(
    folder: ModelFolder,
    data: Data,
    json: Annotated[bool, typer.Option("--json", help="Print every score as JSON.")] = False,
    horizons: Horizons = None,
    model_of: ModelOf = None,
    trust: Trust = None,
    *,
    reading: Reading,
) -> None:
    """Score a model on the rows of a record that it was not trained on."""
    from glucoloop.cli.scores import print_scores

    with progress_bar("Scoring") as progress:
        scores = glucoloop.evaluate(
            glucoloop.load_model(folder, trust=trust),
            glucoloop.read(data, **reading),
            horizons_min=_minutes(horizons),
            model_of=model_of,
            progress=progress,
        )
    if scores.rows_left_out:
        typer.echo(f"Left out {scores.rows_left_out:,} rows that it was trained on.", err=True)
    if json:
        typer.echo(scores.to_json())
    else:
        print_scores(scores)


@with_reading
def unusual(
    data: Data,
    usual: Annotated[
        Path | None, typer.Option(help="A record of usual days. [default: DATA itself]")
    ] = None,
    *,
    reading: Reading,
) -> None:
    """List the stretches of a record that are unlike the patient's usual days."""
    from glucoloop.reports.page import number

    record = glucoloop.read(data, **reading)
    reference = None if usual is None else glucoloop.read(usual, **reading)
    stretches = glucoloop.unusual_stretches(record, reference)
    rows = [
        [who, f"{start:%Y-%m-%d %H:%M}", str(minutes), number(least, 2), *map(number, extremes)]
        for who, start, minutes, least, *extremes in stretches.to_numpy()
    ]
    print_table(["Patient", "Start", "Minutes", "Lowest normality", "Min CGM", "Max CGM"], rows)


def _minutes(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(each) for each in text.split(",")]
    except ValueError:
        raise InputError(f"--horizons takes minutes, as in 30,60 (got {text!r})") from None


def key_and_value(text: str) -> tuple[str, Any]:
    """The value is read as in a TOML file; what is not TOML is text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--option takes KEY=VALUE, as in max_clusters=4 (got {text!r})")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value
