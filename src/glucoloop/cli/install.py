"""The command that installs what a controller needs beyond Python."""

from typing import Annotated

import typer

from glucoloop.errors import require_known


def install(
    name: Annotated[str, typer.Argument(metavar="oref", help="The controller that needs it.")],
) -> None:
    """Download the npm package that the controller oref runs. It needs Node.js and npm."""
    from glucoloop.controllers import install_oref

    require_known("package", [name], ["oref"])
    typer.echo(f"oref is installed in {install_oref()}")
