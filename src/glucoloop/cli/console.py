"""What the commands share: common options, progress on stderr, tables on stdout."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from glucoloop.runtime.parallel import Progress

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
Workers = Annotated[
    int | None,
    typer.Option(help="Processes to use; 1 stays in this one. [default: all cores for a big job]"),
]
RayAddress = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on your Ray cluster, at HOST:PORT.")
]


@contextmanager
def progress_bar(description: str) -> Iterator[Progress]:
    """A bar that appears with the first report, so that bad input gets its one line alone."""
    import rich.console
    import rich.progress

    bar = rich.progress.Progress(
        *rich.progress.Progress.get_default_columns(),
        console=rich.console.Console(stderr=True),
        redirect_stdout=False,
    )
    task = bar.add_task(description)

    def report(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], caption: str = "") -> None:
    """Print aligned text. Nothing is cut to fit the terminal: a cut number is a wrong one."""
    if caption:
        typer.echo(caption)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *rest in (header, ["-" * width for width in widths], *rows):
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        typer.echo("  ".join([first.ljust(widths[0]), *cells]).rstrip())
