"""The arguments of the commands that open a trained model."""

from pathlib import Path
from typing import Annotated

import typer

ModelFolder = Annotated[Path, typer.Argument(metavar="MODEL_DIR", help="What 'train' wrote.")]
ModelOf = Annotated[
    str | None, typer.Option(metavar="PATIENT", help="Use this patient's model for everyone.")
]
Trust = Annotated[
    str | None,
    typer.Option(metavar="MODULE:CLASS", help="Allow this code, which the model needs, to run."),
]
