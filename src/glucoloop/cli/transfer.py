"""The command that pre-trains a network."""

from pathlib import Path
from typing import Annotated

import typer

import glucoloop
from glucoloop.cli.console import Overwrite, progress_bar
from glucoloop.cli.forecasting import key_and_value
from glucoloop.cli.reading import Data, Reading, with_reading


@with_reading
def pretrain(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A network, such as lstm.")],
    data: Data,
    out: Annotated[Path, typer.Option(metavar="MODEL_DIR", help="Folder for the network.")],
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="An option of the model; may be repeated."),
    ] = None,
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
