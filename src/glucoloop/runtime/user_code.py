"""Tell a user's own modules from installed ones, and find those that one of them imports."""

import ast
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib.util import find_spec, resolve_name
from pathlib import Path


def is_users(module_name: str | None) -> bool:
    """Whether a module, imported or not, is a script, a notebook or an uninstalled file."""
    package = (module_name or "__main__").partition(".")[0]
    if package == "__main__":
        return True
    if package == "glucoloop":
        return False
    if module := sys.modules.get(module_name or "") or sys.modules.get(package):
        own = vars(module)
        places = [own["__file__"]] if own.get("__file__") else list(own.get("__path__", ()))
    elif spec := find_spec(package):
        places = [spec.origin] if spec.has_location else list(spec.submodule_search_locations or ())
    else:
        return True
    if not places:
        return package not in sys.stdlib_module_names
    return not is_installed(str(places[0]))


def is_installed(path: str) -> bool:
    return path.startswith(_installed_folders())


def source_of(module_name: str) -> Path | None:
    file = getattr(sys.modules.get(module_name), "__file__", None)
    is_source = isinstance(file, str) and file.endswith(".py") and Path(file).is_file()
    return Path(str(file)).absolute() if is_source else None


def with_imports(names: Iterable[str]) -> dict[str, Path]:
    """Those of `names` that are the user's, their packages, and the user's that they import."""
    found, seen, waiting = {}, set(), list(names)
    while waiting:
        name = waiting.pop()
        if name in seen:
            continue
        seen.add(name)
        if (file := source_of(name)) and is_users(name):
            found[name] = file
            waiting += [name.rpartition(".")[0], *imported_by(name)]
    return dict(sorted(found.items()))


def imported_by(module_name: str) -> list[str]:
    """What its source may import, anywhere: an imported constant does not say where it is from."""
    file, package, names = source_of(module_name), sys.modules[module_name].__package__, []
    for node in ast.walk(_parsed(file.read_bytes() if file else b"")):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


@contextmanager
def without_bytecode() -> Iterator[None]:
    """Python would reuse bytecode after an edit of the same length in the same second."""
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


@lru_cache(maxsize=256)
def _parsed(source: bytes) -> ast.AST:
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):  # it has been edited since it was imported
        return ast.Module([], [])


@cache
def _installed_folders() -> tuple[str, ...]:
    standard = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders = (*standard, *site.getsitepackages(), site.getusersitepackages())
    return (*folders, str(Path(__file__).parents[1] / "_")[:-1])
