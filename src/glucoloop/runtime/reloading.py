"""Keep a user's modules current in an interpreter that outlives edits to them.

What glucoloop imported, it imports again. What the user imported is theirs to reload.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Literal

from glucoloop.errors import InputError
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.reads import Watch, content_of, forget_reads_of, read_earlier_by
from glucoloop.runtime.user_code import (
    imported_by,
    is_users,
    source_of,
    with_imports,
    without_bytecode,
)

# A module is imported for a plug-in's name, or by a plug-in's function, or by the user.
Importer = Literal["name", "function", "user"]


@dataclass(frozen=True)
class _Loaded:
    spec: object  # a reload makes a new one
    file: Path
    source_digest: str
    importer: Importer

    def is_edited(self) -> bool:
        return content_of(f"file {self.file}") != self.source_digest


_loaded: dict[str, _Loaded] = {}


def import_current(name: str, attribute: str, folders: Sequence[Path]) -> ModuleType:
    """Import a module, which may lie in `folders`, and what its `attribute` imports as it runs."""
    if name.partition(".")[0] == "glucoloop":
        return import_module(name)
    drop_outdated(("name", "function"), folders)
    file, in_use = _file_in(folders, name), source_of(name)
    if file and name in sys.modules and not (in_use and in_use.samefile(file)):
        raise InputError(f"{file} has the name of another module in use; rename the file")
    with _importable(folders), noting_imports("name"):
        with without_bytecode(), Watch():
            module = import_module(name)
            digest_of(getattr(module, attribute, None))
        return module


def drop_outdated(importers: Sequence[Importer], folders: Sequence[Path] = ()) -> None:
    """Forget the modules that changed, or read something that did, and those that import them."""
    ours = {n: each for n, each in _still_loaded().items() if each.importer in importers}
    outdated = {
        name
        for name, each in ours.items()
        if each.is_edited()
        or (_file_in(folders, name) or each.file).resolve() != each.file.resolve()
        or any(content_of(entry) != held for entry, held in read_earlier_by([name]))
    }
    while outdated and (
        more := {
            name
            for name in ours.keys() - outdated
            if not outdated.isdisjoint([name.rpartition(".")[0], *imported_by(name)])
        }
    ):
        outdated |= more
    for name in outdated:
        with suppress(OSError, AttributeError, TypeError):
            Path(sys.modules[name].__cached__).unlink()
        package, _, child = name.rpartition(".")
        if package in sys.modules:
            vars(sys.modules[package]).pop(child, None)
        del sys.modules[name]
        forget_reads_of(name)
    if outdated:
        invalidate_caches()


def edited_since_import(modules: Iterable[str]) -> list[Path]:
    """The files of `modules`, and of what they import, that no longer hold the code in memory."""
    names = with_imports(set(modules) - {"__main__"})
    for name in names.keys() - _still_loaded().keys():
        _note(name, "user")
    return [file for name, file in names.items() if _loaded[name].is_edited()]


@contextmanager
def noting_imports(importer: Importer) -> Iterator[None]:
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in set(sys.modules) - before:
            if source_of(name) and is_users(name):
                _note(name, importer)


def _note(name: str, importer: Importer) -> None:
    if (file := source_of(name)) and name not in _still_loaded():
        spec = sys.modules[name].__spec__
        _loaded[name] = _Loaded(spec, file, content_of(f"file {file}"), importer)


def _still_loaded() -> dict[str, _Loaded]:
    for name, each in list(_loaded.items()):
        if getattr(sys.modules.get(name), "__spec__", 0) is not each.spec:
            del _loaded[name]
    return _loaded


def _file_in(folders: Sequence[Path], name: str) -> Path | None:
    places = [folder.joinpath(*name.split(".")) for folder in folders]
    files = (f for each in places for f in (each / "__init__.py", each.with_suffix(".py")))
    return next((each for each in files if each.is_file()), None)


@contextmanager
def _importable(folders: Sequence[Path]) -> Iterator[None]:
    added = [str(folder) for folder in folders]
    sys.path[:0] = added
    invalidate_caches()
    try:
        yield
    finally:
        for entry in added:
            sys.path.remove(entry)
