"""Find plug-in classes by built-in name, by entry point or by `module:Class`."""

import inspect
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from glucoloop.errors import InputError, describe, unknown_name
from glucoloop.runtime.reloading import import_current
from glucoloop.settings import SettingError


@dataclass(frozen=True)
class Registry:
    """The plug-ins of one kind. Other packages add theirs to the group `glucoloop.<kind>s`."""

    kind: str
    built_in: Mapping[str, str]  # name -> "module:Class", imported only when asked for
    classes_only: bool = True

    def names(self) -> list[str]:
        return list(self._references())

    def load(self, name: str, folders: Sequence[Path] = ()) -> Any:
        """The class called `name`. A user's module may lie in one of `folders`."""
        reference = name if ":" in name else self.built_in.get(name) or self._references().get(name)
        if reference is None:
            raise InputError(unknown_name(self.kind, name, self.names()))
        module_name, _, class_name = reference.rpartition(":")
        if (file := Path(module_name)).name != module_name:  # as in "../study/mine.py:Mine"
            module_name, folders = file.name, [(each / file.parent).resolve() for each in folders]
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
        classes = {key: each for key, each in vars(module).items() if self.accepts(each)}
        if class_name not in classes:
            raise InputError(f"in {module_name!r}: {unknown_name('class', class_name, classes)}")
        return classes[class_name]

    def accepts(self, plugin: Any) -> bool:
        is_usable = callable(plugin) or not {"step", "policy"}.isdisjoint(dir(plugin))
        return isinstance(plugin, type) if self.classes_only else is_usable

    def name_of(self, plugin: Any) -> str:
        """What `load` would be asked for to give `plugin`."""
        if not hasattr(plugin, "__qualname__"):  # no name leads to it
            return f"an instance of {self.name_of(type(plugin))}"
        reference = f"{plugin.__module__}:{plugin.__qualname__}"
        references = self.built_in if reference.startswith("glucoloop.") else self._references()
        names = {each: name for name, each in references.items()}
        return names.get(reference, reference)

    def _references(self) -> dict[str, str]:
        folders = [Path(each) for each in sys.path if Path(each).is_dir()]
        changed = tuple((each, each.stat().st_mtime_ns) for each in folders)
        return {**self.built_in, **_installed(f"glucoloop.{self.kind}s", changed), **self.built_in}


@lru_cache(maxsize=16)
def _installed(group: str, folders_and_their_changes: Hashable) -> dict[str, str]:
    """Reading every package's entry points takes longer than a small trial."""
    return {each.name: each.value for each in entry_points(group=group)}


def construct(plugin: type, options: Mapping[str, Any], kind: str, methods: Sequence[str]) -> Any:
    """An instance, or an error that names the method or the option at fault."""
    for method in methods:
        if not callable(getattr(plugin, method, None)):
            raise InputError(f"{plugin.__name__} is no {kind}: it needs a method called {method}")
    check_options(plugin, options)
    try:
        return plugin(**options)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot make a {plugin.__name__}: {describe(error)}") from error


def check_options(
    function: Callable[..., Any], options: Mapping[str, Any], positional: int = 0
) -> None:
    signature = inspect.signature(function)
    try:
        signature.bind(*[None] * positional, **options)
    except TypeError as error:
        names = list(signature.parameters)[positional:]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
        for key in (key for key in options if key not in names and not takes_any):
            raise SettingError(unknown_name("option", key, names), [key]) from error
        raise InputError(f"{getattr(function, '__name__', 'the function')}: {error}") from error
