"""Record what running code reads from outside the process: files, folders and the environment."""

import hashlib
import os
import stat
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, Self

from glucoloop.runtime.user_code import is_installed, is_users

# For each thing read, such as "file gain.npy", a digest of what it held.
Reads = dict[str, str]

_UNFOLLOWED_EVENTS = {
    **dict.fromkeys(
        ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn", "os.fork"),
        "it starts another program",
    ),
    "socket.connect": "it uses the network",
    "os.chdir": "it changes the current folder",
}
_READING_EVENTS = {"open": "file", "os.listdir": "folder", "os.scandir": "folder"}
_READERS_OF_CODE = {"importlib", "numba", "traceback", "warnings"}  # which the digest covers
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/")

_watches: list["Watch"] = []
_lock = threading.Lock()
_thread = threading.local()
_real_stat, _RealEnvironment = os.stat, type(os.environ)
# Code may keep what it has read and never read it again, so each module's reads are remembered.
_remembered: dict[str, dict[tuple[str, str], str]] = {}


@dataclass(eq=False)
class Watch:
    """Within a `with` block, notes what is read. `unknown` says why that may not be all."""

    reads: Reads = field(default_factory=dict)
    unknown: str = ""

    def __enter__(self) -> Self:
        self.frame: FrameType | None = sys._getframe(1)
        _listen()
        with _lock:
            # Python announces opened files, but not a look at a path or at the environment.
            os.stat, os.environ.__class__ = _noting_stat, _NotingEnvironment
            _watches.append(self)
        return self

    def __exit__(self, *error: object) -> None:
        with _lock:
            _watches.remove(self)
            if not _watches:
                os.stat, os.environ.__class__ = _real_stat, _RealEnvironment
        self.frame = None


def count_as_read(reads: Reads, unknown: str = "") -> None:
    """For a stored result that is used in the place of running the code that read them."""
    for watch in _watches:
        watch.reads = reads | watch.reads
        watch.unknown = watch.unknown or unknown


def read_earlier_by(modules: Iterable[str]) -> list[tuple[str, str]]:
    """What the functions of `modules` last read under any watch, as the items of `Reads`."""
    return [(e, held) for m in modules for (_, e), held in _remembered.get(m, {}).items()]


def forget_reads_of(module: str) -> None:
    _remembered.pop(module, None)


def content_of(entry: str) -> str:
    kind, _, name = entry.partition(" ")
    with unwatched():
        try:
            return _CONTENT[kind](name)
        except (OSError, ValueError):
            return "absent"


@contextmanager
def unwatched() -> Iterator[None]:
    before, _thread.is_unwatched = getattr(_thread, "is_unwatched", False), True
    try:
        yield
    finally:
        _thread.is_unwatched = before


def _file_digest(name: str) -> str:
    if not stat.S_ISREG(_real_stat(name).st_mode):
        return os.urandom(8).hex()  # a pipe cannot be read twice
    with Path(name).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


_CONTENT: dict[str, Callable[[str], str]] = {
    "file": _file_digest,
    "folder": lambda name: _text_digest(sorted(each.name for each in Path(name).iterdir())),
    "path": lambda name: stat.filemode(_real_stat(name).st_mode)[0],
    "variable": lambda name: _text_digest(os.environ.get(name)),
}


def _text_digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _noting_stat(path: Any, *arguments: Any, **keywords: Any) -> os.stat_result:
    _note("path", path, sys._getframe(1))
    return _real_stat(path, *arguments, **keywords)


class _NotingEnvironment(_RealEnvironment):  # type: ignore[misc,valid-type]
    def __getitem__(self, name: str) -> Any:
        if not str(name).endswith("_THREADS"):  # which glucoloop sets on its workers
            _note("variable", name, sys._getframe(1))
        return super().__getitem__(name)


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)  # for good: Python cannot take a hook away


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watches:
        return
    if kind := _READING_EVENTS.get(event):
        flags = arguments[2] if event == "open" else 0
        if not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            _note(kind, arguments[0] or ".", sys._getframe(1))
    elif event in _UNFOLLOWED_EVENTS and _on_whose_behalf(sys._getframe(1))[0]:
        count_as_read({}, _UNFOLLOWED_EVENTS[event])


def _note(kind: str, subject: Any, frame: FrameType) -> None:
    if getattr(_thread, "is_unwatched", False) or not isinstance(
        subject, str | bytes | os.PathLike
    ):
        return
    name = os.fsdecode(subject)
    if name.startswith(_SYSTEM_FOLDERS) or is_installed(name) or "__pycache__" in name:
        return
    with unwatched():
        reader, packages = _on_whose_behalf(frame)
    # Libraries look at paths and variables for their own ends, such as finding their caches.
    is_direct = reader is not None and packages <= sys.stdlib_module_names
    is_direct &= kind != "path" or "os" not in packages  # os.makedirs looks before it makes
    is_input = kind in ("file", "folder") if reader else kind == "file" and "glucoloop" in packages
    if not (is_direct or is_input) or packages & _READERS_OF_CODE:
        return
    entry = f"{kind} {name}"
    held = content_of(entry)
    count_as_read({entry: held})
    if reader:
        module, function = reader.f_globals.get("__name__", ""), reader.f_code.co_qualname
        _remembered.setdefault(module, {})[function, entry] = held


def _on_whose_behalf(frame: FrameType | None) -> tuple[FrameType | None, set[str]]:
    """The innermost frame of a user's code under the watch, and the packages that it called."""
    packages, outermost = set[str](), _watches[0].frame if _watches else None
    while frame is not None and "importlib" not in packages:
        module = frame.f_globals.get("__name__") or "__main__"
        if frame is outermost:
            return None, packages | {"glucoloop"}
        if is_users(module):
            return frame, packages
        packages.add(module.partition(".")[0])
        frame = frame.f_back
    return None, packages
