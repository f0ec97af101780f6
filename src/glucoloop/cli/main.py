"""The `glucoloop` command.

Commands import the library inside their bodies, so that `--help` answers at once.
"""

import logging
import os
import re
import sys
import textwrap
from typing import Annotated, NoReturn

import typer

import glucoloop
from glucoloop.cli import data, datasets, install, models, reproduce, scorecard, trials, tuning
from glucoloop.errors import InputError, PluginError

USER_ERROR_STATUS = 2
INTERRUPTED_STATUS = 130
_KEYWORD = re.compile(r"\b(overwrite|model_of|trust|arm)=(?:True|\.\.\.)")

app = typer.Typer(
    help="A testbed for automated insulin delivery. Research software, not a medical device.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command()(trials.demo)
app.command()(trials.run)
app.command()(tuning.tune)
app.command()(scorecard.scorecard)
app.command()(trials.report)
app.command()(datasets.dataset)
app.command("import")(data.import_)
app.command()(data.metrics)
app.command()(data.clean)
app.command()(models.train)
app.command()(models.pretrain)
app.command()(models.forecast)
app.command()(models.detect)
app.command()(models.evaluate)
app.command()(models.unusual)
app.command()(reproduce.reproduce)
app.command()(install.install)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        typer.echo(f"glucoloop {glucoloop.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def main(arguments: list[str] | None = None) -> NoReturn:
    warnings = logging.StreamHandler()
    warnings.setFormatter(_Warnings("warning: %(message)s"))
    logging.basicConfig(handlers=[warnings], level=logging.WARNING)
    try:
        status = app(arguments, prog_name="glucoloop", standalone_mode=False)
    except typer.TyperException as error:
        _fail(f"{error.format_message()} See 'glucoloop --help'.")
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(INTERRUPTED_STATUS)
    except (InputError, PluginError, OSError) as error:
        if os.environ.get("GLUCOLOOP_TRACEBACK"):
            raise
        _fail(str(error))
    sys.exit(status or 0)


class _Warnings(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return _with_flags(super().format(record))


def _with_flags(message: str) -> str:
    """The library names a cure as Python spells it."""
    return _KEYWORD.sub(lambda found: "--" + found[1].replace("_", "-"), message)


def _fail(message: str) -> NoReturn:
    typer.echo(f"error: {_with_flags(' '.join(message.splitlines()))}", err=True)
    sys.exit(USER_ERROR_STATUS)


@app.command("list")
def list_names() -> None:
    """List the names that trial files and commands accept."""
    from glucoloop.controllers.registry import CONTROLLERS
    from glucoloop.detectors.training import DETECTORS
    from glucoloop.predictors.training import PREDICTORS
    from glucoloop.scenarios.presets import PRESETS
    from glucoloop.sim.patients import GROUPS, published_patients

    sections = {
        "patients": [*GROUPS, "all", *published_patients()],
        "scenarios": list(PRESETS),
        "controllers": CONTROLLERS.names(),
        "predictors": [*PREDICTORS.names(), "oracle"],
        "detectors": DETECTORS.names(),
    }
    for heading, names in sections.items():
        lines = textwrap.wrap(", ".join(names), 96, break_on_hyphens=False)
        typer.echo("\n  ".join([f"{heading}:", *lines]))
