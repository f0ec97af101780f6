"""Tell a user's own modules from installed ones, to send them to workers and to notice edits."""

import site
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import ModuleType


def user_modules() -> dict[str, Path]:
    """The source file of each imported module that is not installed, by the module's name."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        is_source = isinstance(file, str) and file.endswith(".py")
        if is_source and name.partition(".")[0] != "glucoloop":
            path = Path(str(file)).absolute()
            if not str(path).startswith(_installed_folders()) and path.is_file():
                found[name] = path
    return found


def import_root(name: str, file: Path) -> Path:
    """The folder that has to be on `sys.path` for the module `name` to be found in `file`."""
    depth = name.count(".") + (file.name == "__init__.py")
    return file.parents[min(depth, len(file.parents) - 1)]


def source_files(plugin: type) -> list[Path]:
    """The file that defines `plugin`, and the user's files that it imports from, in turn."""
    own = user_modules()
    seen, waiting = set(), [plugin.__module__]
    while waiting:
        name = waiting.pop()
        if name in seen or name not in sys.modules:
            continue
        seen.add(name)
        for value in list(vars(sys.modules[name]).values()):
            home = value.__name__ if isinstance(value, ModuleType) else _home_of(value)
            if home in own:
                waiting.append(home)
    files = (getattr(sys.modules[name], "__file__", None) for name in sorted(seen))
    return [Path(file) for file in files if file and Path(file).is_file()]


def _home_of(value: object) -> str:
    return str(getattr(value, "__module__", "")) if callable(value) else ""


@cache
def _installed_folders() -> tuple[str, ...]:
    standard = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return (*standard, *site.getsitepackages(), site.getusersitepackages())
