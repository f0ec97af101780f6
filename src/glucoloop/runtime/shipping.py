"""Send work to another process, with the user's code that it needs."""

import atexit
import io
import pickle
import shutil
import socket
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from importlib import invalidate_caches
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Self

from glucoloop.errors import InputError
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.user_code import is_users, with_imports, without_bytecode
from glucoloop.runtime.versions import PACKAGE_DIGEST

MAX_SHIPPED_BYTES = 50_000_000

_confirmed: set[str] = set()  # on a worker, where a plug-in may go on to change its own state


class OtherCodeError(Exception):
    """The user's files do not give the code that the sender has in memory."""


@dataclass(frozen=True)
class Parcel:
    """Packed by hand, as the worker has to find the user's modules before it unpacks."""

    package_digest: str
    import_roots: tuple[str, ...]
    files: tuple[tuple[str, str, bytes], ...]  # module, path below its import root, source
    pickled: bytes

    @classmethod
    def of(cls, work: Any, pickler: Any, *, shares_disk: bool) -> Self:
        """`pickler` is cloudpickle's class. Without a shared disk, the user's files go along."""
        by_name: dict[Any, str] = {}  # the user's code, which the worker imports for itself
        whole: list[Any] = []  # a script's or a notebook's

        class Noting(pickler):  # type: ignore[misc]
            def reducer_override(self, value: Any) -> Any:
                reduced = super().reducer_override(value)
                if isinstance(value, ModuleType):
                    by_name[value] = value.__name__
                elif isinstance(value, type | FunctionType):
                    if reduced is NotImplemented:
                        by_name[value] = value.__module__
                    else:
                        whole.append(value)
                return reduced

        try:
            (noting := Noting(packed := io.BytesIO())).dump(work)
            digests = [(each, digest_of(each)) for each, name in by_name.items() if is_users(name)]
            noting.dump([(each, digest.value) for each, digest in digests])
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"cannot send the work to a worker ({error}); use one worker"
            ) from error
        modules = with_imports({*by_name.values(), *digest_of(whole).modules} - {"__main__"})
        roots = {name: _import_root(name, file) for name, file in modules.items()}
        if shares_disk:
            folders = tuple(sorted(set(map(str, roots.values()))))
            return cls(PACKAGE_DIGEST, folders, (), packed.getvalue())
        if sum(file.stat().st_size for file in modules.values()) > MAX_SHIPPED_BYTES:
            raise InputError("your own modules are over 50 MB; install them on every node")
        files = [
            (name, file.relative_to(roots[name]).as_posix(), file.read_bytes())
            for name, file in modules.items()
        ]
        return cls(PACKAGE_DIGEST, (), tuple(files), packed.getvalue())

    def unpack(self) -> Any:
        host = socket.gethostname()
        if self.package_digest != PACKAGE_DIGEST:
            raise InputError(
                f"{host} has another version of glucoloop; install the same everywhere"
            )
        sys.path += [root for root in self.import_roots if root not in sys.path]
        if self.files and (folder := _unpacked(self.files)) != sys.path[0]:
            sys.path.insert(0, folder)
            for name, _, _ in self.files:
                sys.modules.pop(name, None)
            invalidate_caches()
        try:
            with without_bytecode():
                unpickler = pickle.Unpickler(io.BytesIO(self.pickled))
                work, digests = unpickler.load(), unpickler.load()
        except ImportError as error:
            raise InputError(f"on {host}: {error}; install it on every node") from error
        except AttributeError as error:
            raise OtherCodeError from error
        for code, digest in digests:
            if digest not in _confirmed and digest_of(code).value != digest:
                raise OtherCodeError
            _confirmed.add(digest)
        return work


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
