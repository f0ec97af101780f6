"""Write files without losing anything that was there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from glucoloop.errors import InputError


def refuse_existing(path: Path, *, overwrite: bool) -> None:
    """Stop, before any work is done, if writing the file `path` would replace something."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already; choose another name or pass --overwrite")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block succeeds."""
    make_folder(path.parent)
    # Parquet readers pass over names that begin with a dot.
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
