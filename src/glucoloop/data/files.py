"""Write files without losing anything that was there."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from glucoloop.errors import InputError


def refuse_existing(path: Path, *, overwrite: bool) -> None:
    """Stop, before any work is done, if writing the file `path` would replace something."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already; choose another name or pass overwrite=True")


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


@contextmanager
def replacing_files(folder: Path, obsolete: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` only if the block succeeds.

    So files that belong together are all written before any is replaced. `obsolete` ones go then.
    """
    scratch = folder / f".new.{os.getpid()}.partial"
    shutil.rmtree(scratch, ignore_errors=True)
    make_folder(folder)
    make_folder(scratch)
    try:
        yield scratch
        for file in obsolete:
            file.unlink(missing_ok=True)
        for file in sorted(each for each in scratch.rglob("*") if each.is_file()):
            place = folder / file.relative_to(scratch)
            make_folder(place.parent)
            file.replace(place)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`, and say how to go on if it cannot be written."""
    make_folder(folder)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"another run is writing to {folder}; wait for it or choose another folder"
        ) from None
    with lock:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot write the results in {folder} ({error}); mend that, and the "
                "same command will resume"
            ) from error
