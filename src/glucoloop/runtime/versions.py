"""The versions of all that computes a result: glucoloop's own source, Python and the libraries."""

import hashlib
import platform
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

_LIBRARIES = (
    *("numpy", "numba", "llvmlite", "scipy", "pandas", "pyarrow", "scikit-learn", "statsmodels"),
    *("keras", "tensorflow", "tensorflow-cpu"),
)


def library_versions(also: Sequence[str] = ()) -> dict[str, str]:
    """Of those that are installed. One that was upgraded after its import shows both versions."""
    versions = {"python": platform.python_version()}
    for name in (*_LIBRARIES, *also):
        with suppress(metadata.PackageNotFoundError):
            installed = metadata.version(name)
            loaded = getattr(sys.modules.get(name), "__version__", installed)
            is_same = loaded.partition("+")[0] == installed.partition("+")[0]
            versions[name] = installed if is_same else f"{loaded} (installed: {installed})"
    return versions


def _own_source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*"), key=Path.as_posix):
        if path.suffix in (".py", ".csv", ".js"):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


# The source may change while the version number does not. It is read as the code is imported.
PACKAGE_DIGEST = _own_source_digest()
