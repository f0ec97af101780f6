"""Tell a user's own modules from installed ones, to send them to workers and to notice edits."""

import ast
import atexit
import hashlib
import shutil
import site
import sys
import sysconfig
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import invalidate_caches
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Self

from glucoloop.errors import InputError

MAX_SHIPPED_BYTES = 50_000_000


@dataclass(frozen=True)
class UserCode:
    """What a worker needs to import a user's modules: where they lie, or else their source."""

    import_roots: tuple[str, ...]
    files: tuple[tuple[str, str, bytes], ...]  # module, path below its import root, source

    @classmethod
    def of(cls, module_names: Iterable[str], *, with_files: bool) -> Self:
        modules = _with_imports(module_names)
        modules.pop("__main__", None)  # its classes travel whole
        roots = {name: _import_root(name, file) for name, file in modules.items()}
        if not with_files:
            return cls(tuple(sorted(set(map(str, roots.values())))), ())
        if sum(file.stat().st_size for file in modules.values()) > MAX_SHIPPED_BYTES:
            raise InputError("your own modules are over 50 MB; install them on every node")
        files = [
            (name, file.relative_to(roots[name]).as_posix(), file.read_bytes())
            for name, file in modules.items()
        ]
        return cls((), tuple(files))

    def make_importable(self) -> None:
        sys.path += [root for root in self.import_roots if root not in sys.path]
        if self.files and (folder := _unpacked(self.files)) != sys.path[0]:
            sys.path.insert(0, folder)
            for name, _, _ in self.files:
                sys.modules.pop(name, None)
            invalidate_caches()


def source_files(plugin: type) -> list[Path]:
    """The file that defines `plugin`, and the user's files that it imports from, in turn."""
    own_file = _source_of(plugin.__module__)
    return sorted({*_with_imports([plugin.__module__]).values(), *([own_file] if own_file else [])})


@cache
def package_digest() -> str:
    """Of glucoloop's own source, which may change while its version number does not."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*"), key=Path.as_posix):
        if path.suffix in (".py", ".csv"):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _with_imports(names: Iterable[str]) -> dict[str, Path]:
    """Those of `names` that are the user's, their packages, and the user's that they import."""
    found, seen, waiting = {}, set(), list(names)
    while waiting:
        name = waiting.pop()
        if name in seen:
            continue
        seen.add(name)
        if (file := _source_of(name)) and not _is_installed(name, file):
            found[name] = file
            waiting += [name.rpartition(".")[0], *_imported_by(file, sys.modules[name])]
    return dict(sorted(found.items()))


def _imported_by(file: Path, module: ModuleType) -> list[str]:
    """From the source, since an imported constant does not say where it came from."""
    names = []
    for node in ast.walk(_parsed(file, file.stat().st_mtime_ns)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (module.__package__ or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), module.__package__)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


@lru_cache(maxsize=256)
def _parsed(file: Path, modified_ns: int) -> ast.AST:
    try:
        return ast.parse(file.read_bytes())
    except SyntaxError:  # it has been edited since it was imported
        return ast.Module([], [])


def _source_of(name: str) -> Path | None:
    file = getattr(sys.modules.get(name), "__file__", None)
    is_source = isinstance(file, str) and file.endswith(".py") and Path(file).is_file()
    return Path(str(file)).absolute() if is_source else None


def _is_installed(name: str, file: Path) -> bool:
    return name.partition(".")[0] == "glucoloop" or str(file).startswith(_installed_folders())


def _import_root(name: str, file: Path) -> Path:
    """The folder that has to be on `sys.path` for the module `name` to be found in `file`."""
    depth = name.count(".") + (file.name == "__init__.py")
    return file.parents[min(depth, len(file.parents) - 1)]


@cache
def _unpacked(files: tuple[tuple[str, str, bytes], ...]) -> str:
    folder = tempfile.mkdtemp(prefix="glucoloop-code-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for _, relative, source in files:
        Path(folder, relative).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, relative).write_bytes(source)
    return folder


@cache
def _installed_folders() -> tuple[str, ...]:
    standard = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return (*standard, *site.getsitepackages(), site.getusersitepackages())
