"""Find plug-in classes by built-in name, by entry point or by `module:Class`."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module, invalidate_caches
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from glucoloop.errors import InputError, unknown_name

_loaded_versions: dict[str, tuple[Path | None, int]] = {}


@dataclass(frozen=True)
class Registry:
    """The plug-ins of one kind. Other packages add theirs to the group `glucoloop.<kind>s`."""

    kind: str
    built_in: Mapping[str, str]  # name -> "module:Class", imported only when asked for

    def names(self) -> list[str]:
        return list(self._references())

    def load(self, name: str, folders: Sequence[Path] = ()) -> type:
        """The class called `name`. A user's module may lie in one of `folders`."""
        reference = name if ":" in name else self._references().get(name)
        if reference is None:
            raise InputError(unknown_name(self.kind, name, self.names()))
        module_name, _, class_name = reference.rpartition(":")
        module_name = module_name.removesuffix(".py")
        try:
            module = _import_current(module_name, folders)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"cannot import {module_name!r} for the {self.kind} {name!r} "
                f"({type(error).__name__}: {error}); install the module, or put "
                "its file in the current folder or beside the trial file"
            ) from error
        classes = {key: each for key, each in vars(module).items() if isinstance(each, type)}
        if class_name not in classes:
            raise InputError(f"in {module_name!r}: {unknown_name('class', class_name, classes)}")
        return classes[class_name]

    def name_of(self, plugin: type) -> str:
        """What `load` would be asked for to give `plugin`."""
        reference = f"{plugin.__module__}:{plugin.__qualname__}"
        names = {each: name for name, each in self._references().items()}
        return names.get(reference, reference)

    def _references(self) -> dict[str, str]:
        installed = entry_points(group=f"glucoloop.{self.kind}s")
        others = {each.name: each.value for each in installed if each.name not in self.built_in}
        return {**self.built_in, **others}


def _import_current(name: str, folders: Sequence[Path]) -> ModuleType:
    """Import a module. One that lies in `folders` is read again if it is not the one loaded."""
    files = (folder.joinpath(*name.split(".")).with_suffix(".py") for folder in folders)
    file = next((each.resolve() for each in files if each.is_file()), None)
    version = (file, file.stat().st_mtime_ns) if file else None
    if version and name in sys.modules:
        if name in _loaded_versions and _loaded_versions[name] != version:
            del sys.modules[name]
        elif Path(getattr(sys.modules[name], "__file__", None) or "").resolve() != file:
            raise InputError(f"{file} has the name of another module in use; rename the file")
    is_new = name not in sys.modules
    with _importable(folders):
        module = import_module(name)
    if version and is_new:
        _loaded_versions[name] = version
    return module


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
