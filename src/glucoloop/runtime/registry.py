"""Find plug-in classes by built-in name, by entry point or by `module:Class`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

from glucoloop.errors import InputError, unknown_name
from glucoloop.runtime.reloading import import_current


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
            module = import_current(module_name, class_name, folders)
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
