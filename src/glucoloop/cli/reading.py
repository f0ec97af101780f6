"""The DATA argument, and the options that say how to read it."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="A record, or any file or folder that import reads.")
]
Reading = dict[str, str | None]

_HELP = {
    "time_column": "A plain table's time column; DATE+TIME joins two.",
    "glucose_column": "A plain table's glucose column.",
    "patient_column": "A plain table's column of patient ids.",
    "unit": "mg/dL or mmol/L, if the file does not tell.",
    "day_order": "day-first or month-first, if the dates do not tell.",
    "time_zone": "The local clock's zone, such as Europe/Paris.",
    "encoding": "The text encoding, if it is no Unicode and no cp1252.",
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give `command` the options of `glucoloop.read`, gathered in its parameter `reading`."""

    @functools.wraps(command)
    def gathered(*values: Any, **named: Any) -> None:
        reading = {name: named.pop(name, None) for name in _HELP}
        command(*values, **named, reading=reading)

    own = [
        each for each in inspect.signature(command).parameters.values() if each.name != "reading"
    ]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[str | None, typer.Option(help=text)],
        )
        for name, text in _HELP.items()
    ]
    vars(gathered)["__signature__"] = inspect.Signature([*own, *added])
    gathered.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
    return gathered
