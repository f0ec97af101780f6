"""Commands that train models, run them and score them."""

import textwrap
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import glucoloop
from glucoloop.cli.console import Overwrite, RayAddress, Workers, print_table, progress_bar
from glucoloop.cli.detecting import print_scores
from glucoloop.cli.model_options import ModelFolder, ModelOf, Trust
from glucoloop.cli.reading import Data, Reading, with_reading
from glucoloop.errors import InputError
from glucoloop.runtime.parallel import ray_cluster

if TYPE_CHECKING:
    from glucoloop.predictors.evaluation import Evaluation

Horizons = Annotated[
    str | None, typer.Option(metavar="MINUTES", help="Only these horizons, as in 30,60.")
]


@with_reading
def train(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A name from 'glucoloop list', or module:Class.")
    ],
    data: Data,
    out: Annotated[Path, typer.Option(metavar="MODEL_DIR", help="Folder for the models.")],
    hold_back: Annotated[
        float, typer.Option(metavar="SHARE", help="Keep the end of each record for 'evaluate'.")
    ] = 0.0,
    patient: Annotated[
        list[str] | None, typer.Option(help="Train only for this patient; may be repeated.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="An option of the model; may be repeated."),
    ] = None,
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
def forecast(
    folder: ModelFolder,
    data: Data,
    out: Annotated[Path, typer.Option(help="A Parquet file, or one that ends in .csv.")],
    horizons: Horizons = None,
    model_of: ModelOf = None,
    trust: Trust = None,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Write the forecasts that a model makes at each step of a record."""
    from glucoloop.data.files import refuse_existing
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
    from glucoloop.detectors.evaluation import DetectorEvaluation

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
    elif isinstance(scores, DetectorEvaluation):
        print_scores(scores)
    else:
        _print_scores(scores)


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
    from glucoloop.predictors.unusual import unusual_stretches
    from glucoloop.reports.page import number

    record = glucoloop.read(data, **reading)
    reference = None if usual is None else glucoloop.read(usual, **reading)
    rows = [
        [who, f"{start:%Y-%m-%d %H:%M}", str(minutes), number(least, 2), *map(number, extremes)]
        for who, start, minutes, least, *extremes in unusual_stretches(record, reference).to_numpy()
    ]
    print_table(["Patient", "Start", "Minutes", "Lowest normality", "Min CGM", "Max CGM"], rows)


def _print_scores(scores: "Evaluation") -> None:
    from glucoloop.predictors import low_alarms
    from glucoloop.reports import forecast_scores

    patients = scores.errors_by_patient["patient"].nunique()
    typer.echo(f"{scores.predictor} gave a forecast at {scores.forecast_pct:.1f}% of the readings.")
    typer.echo(f"\nErrors against the CGM (mg/dL), mean over patients (n = {patients:,}):")
    print_table(*forecast_scores.errors_table(scores.errors, scores.predictor))
    typer.echo("\nError grids, all forecasts (% in zones A / B / C / D / E):")
    print_table(*forecast_scores.zones_table(scores.errors, scores.predictor))
    typer.echo("\nWarnings of hypoglycaemia:")
    print_table(*forecast_scores.alarms_table(scores.hypoglycaemia))
    typer.echo(textwrap.fill(low_alarms.RULE, 80))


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
