"""Digest objects as they are in memory, with all of a user's code and data that they reach.

Files cannot stand in for this: a notebook's classes have none, and a module that is edited keeps
its old code until it is reloaded.
"""

import copyreg
import dis
import hashlib
import random
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.util import resolve_name
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pyarrow as pa

from glucoloop.runtime.user_code import is_users, without_bytecode

# Code that keeps to these reads files through Python, where a watch sees it.
_FOLLOWED_PACKAGES = (
    sys.stdlib_module_names - {"ctypes", "dbm", "importlib", "multiprocessing", "runpy", "shelve"}
    | {"glucoloop", "gymnasium", "joblib", "numba", "numpy", "pandas", "scipy", "sklearn"}
    | {"annotated_types", "pydantic", "pydantic_core", "statsmodels", "typing_extensions"}
) - {"sqlite3", "_sqlite3", "_ctypes"}
# These reach code, or files, without naming them to Python.
_UNFOLLOWED_BUILTINS = {"__import__", "eval", "exec", "globals", "input"}
_UNFOLLOWED_NAMES = {"modules", "stdin", "argv", "mmread", "HDFStore"} | {
    f"read_{each}" for each in ("excel", "feather", "hdf", "orc", "parquet")
}
_SHARED_GENERATORS = (random._inst, np.random.mtrand._rand)  # each process seeds its own
_IMMUTABLE_TYPE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))


@dataclass(frozen=True)
class Digest:
    value: str
    unknown: str  # why the value may miss a change; empty if it cannot
    files: tuple[str, ...]  # the values of `__file__` that the code uses, which `value` leaves out
    modules: tuple[str, ...]  # the user's


def digest_of(value: Any) -> Digest:
    """The same in any process for equal code and data. Imports what a user's functions would."""
    walk, modules_before = _Walk(), len(sys.modules)
    try:
        walk.add(value)
        if len(sys.modules) > modules_before:  # an import may add to a package seen before
            (walk := _Walk()).add(value)
    except RecursionError:
        return Digest("", "its objects are nested too deeply", (), ())
    files, modules = tuple(sorted(walk.files)), tuple(sorted(walk.modules))
    return Digest(walk.hash.hexdigest()[:16], walk.unknown, files, modules)


class _Walk:
    def __init__(self, seen: Any = ()) -> None:
        self.hash, self.unknown = hashlib.sha256(), ""
        self.files, self.modules = set[str](), set[str]()
        self._seen: dict[int, tuple[int, Any]] = dict(seen)  # holding an object reserves its id

    def add(self, value: Any) -> None:
        if type(value) in _PLAIN or isinstance(value, PurePath | np.dtype):
            self.hash.update(f"{value!a},".encode())
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self.add((value.dtype, value.shape, getattr(value, "__dict__", {}).get("_mask")))
            self.hash.update(np.asarray(value).tobytes())
        elif type(value) is tuple:
            self._add_all("tuple", value)
        elif id(value) in self._seen:
            self.add(("again", self._seen[id(value)][0]))
        elif type(value) in (list, dict, set, frozenset):
            self._seen[id(value)] = 0, value  # only while inside it: sharing makes no difference
            items = value.items() if type(value) is dict else value
            if isinstance(value, set | frozenset):  # whose order differs from process to process
                items = sorted(value, key=self._sorting_key)
            self._add_all(type(value).__name__, tuple(items))
            del self._seen[id(value)]
        else:
            self._seen[id(value)] = len(self._seen), value
            self.add(self._parts(value))

    def _sorting_key(self, value: Any) -> bytes:
        (walk := _Walk(self._seen)).add(value)
        return walk.hash.digest()

    def _add_all(self, kind: str, values: tuple[Any, ...]) -> None:
        self.hash.update(f"{kind}{len(values)},".encode())
        for value in values:
            self.add(value)

    def _parts(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return self._of_module(value)
        if isinstance(value, type | FunctionType | BuiltinFunctionType) and _is_librarys(value):
            return self._library(value.__module__), value.__qualname__
        if isinstance(value, type):
            self._note_module(value.__module__)
            return value.__name__, value.__bases__, sorted(_members(value), key=lambda m: m[0])
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            code = value.co_code, value.co_exceptiontable
            return code, arguments, value.co_consts, value.co_names, value.co_freevars
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, cached_property):
            return value.func
        if isinstance(value, Mapping) and not is_users(type(value).__module__):
            if type(value).__name__.endswith(("_Environ", "Environment")):
                return "environment"
            return dict(value), getattr(value, "default_factory", None)
        if isinstance(value, pa.Array | pa.ChunkedArray):  # in which pandas keeps text
            return value.to_pylist()
        if any(value is each for each in _SHARED_GENERATORS):
            return "shared generator"
        return self._of_object(value)

    def _of_module(self, module: ModuleType) -> Any:
        if not is_users(module.__name__):
            return self._library(module.__name__)
        self._note_module(module.__name__)
        return sorted(each for each in vars(module).items() if not each[0].startswith("__"))

    def _of_function(self, function: FunctionType) -> Any:
        cells = [_content(cell) for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        scope = function.__globals__
        if not is_users(scope.get("__name__")):  # a library's wrapper around something
            return self._library(scope["__name__"]), function.__code__.co_qualname, cells, defaults
        self._note_module(scope.get("__name__", ""))
        steps = list(_steps_in(function.__code__))
        names = {each.argval for each in steps if each.opcode in dis.hasname}
        loaded = {each.argval for each in steps if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        for name in sorted(names & _UNFOLLOWED_NAMES | loaded & _UNFOLLOWED_BUILTINS):
            self.unknown = self.unknown or f"it uses {name}"
        if "__file__" in names:
            self.files.add(str(scope.get("__file__")))
        used = [(n, scope[n]) for n in sorted(loaded) if n in scope and n[-2:] != "__"]
        imported = [
            self._imported(step.argval, level.argval, wanted.argval or (), scope)
            for level, wanted, step in zip(steps, steps[1:], steps[2:], strict=False)
            if step.opname == "IMPORT_NAME"
        ]
        return function.__code__, cells, defaults, vars(function), used, imported

    def _of_object(self, value: Any) -> Any:
        kind = type(value)
        if not is_users(kind.__module__):
            name = self._library(kind.__module__), kind.__qualname__
            if kind.__module__.partition(".")[0] not in _FOLLOWED_PACKAGES:
                return name
            if hasattr(value, "__wrapped__"):  # a static method, a kernel, a function with a cache
                is_filled = hasattr(value, "cache_info") and value.cache_info().currsize > 0
                if is_filled and not _is_librarys(value):
                    self.unknown = self.unknown or f"{value.__name__} has a filled cache"
                return name, value.__wrapped__
            if kind.__name__.endswith(("descriptor", "_tuplegetter", "Logger", "TypeVar")):
                return name
        try:
            reduce = copyreg.dispatch_table.get(kind)
            parts = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:
            parts = ""
        if isinstance(parts, str) and not parts.replace(".", "").isidentifier():  # no name for it
            self.unknown = self.unknown or f"it holds a {kind.__name__}"
            return kind
        if isinstance(parts, str):
            return self._library(getattr(value, "__module__", None) or kind.__module__), parts
        return kind, *(list(each) if isinstance(each, Iterator) else each for each in parts)

    def _imported(self, name: str, level: int, names: tuple[str, ...], scope: Any) -> Any:
        """A module that a function imports as it runs. A library is not loaded for that."""
        try:
            name = resolve_name("." * level + name, scope.get("__package__"))
            if not is_users(name):
                return self._library(name)
            with without_bytecode():
                return __import__(name, fromlist=names), sys.modules[name]
        except Exception:
            self.unknown = self.unknown or f"it imports {name} as it runs"
            return name

    def _library(self, module_name: str) -> str:
        package = module_name.partition(".")[0]
        if package in _FOLLOWED_PACKAGES:
            return module_name
        self.unknown = self.unknown or f"it uses {package}, whose reading cannot be followed"
        return package

    def _note_module(self, name: str) -> None:
        if is_users(name):
            self.modules.add(name)


def _is_librarys(value: Any) -> bool:
    """Whether it can be found by its name in an installed module, or is written in C."""
    module = getattr(value, "__module__", None)
    if isinstance(value, BuiltinFunctionType):
        return module is not None  # a method that is bound to an object has none
    if isinstance(value, type) and value.__flags__ & _IMMUTABLE_TYPE:
        return True
    found: Any = None if is_users(module) else sys.modules.get(module or "")
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _members(plugin: type) -> Iterator[tuple[str, Any]]:
    """Less what Python and pydantic derive from the rest, which holds addresses in memory."""
    for name, member in vars(plugin).items():
        is_written = callable(member) or name in ("__pydantic_fields__", "__private_attributes__")
        if is_written or not name.startswith(("__", "_abc_")):
            yield name, member


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _steps_in(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _steps_in(inner)
