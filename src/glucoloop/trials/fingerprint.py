"""A digest of everything that decides a result, so that stale results are never reused."""

import hashlib
import json
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from glucoloop.runtime.user_code import package_digest, source_files

_LONGEST_PATH = 1024


def fingerprint(settings: Any, plugins: Iterable[type] = ()) -> str:
    """A digest of `settings`, the files that they name, the plug-ins' source and our own.

    What cannot be digested, such as a class typed at a prompt, never gives the same one twice.
    """
    digest = hashlib.sha256(package_digest().encode())
    digest.update(json.dumps(settings, default=_plain_or_unique).encode())
    files = list(_named_files(settings))
    for plugin in plugins:
        if not plugin.__module__.startswith("glucoloop."):
            sources = source_files(plugin)
            files += sources
            if not sources or "<locals>" in plugin.__qualname__:
                digest.update(secrets.token_bytes())
    for file in files:
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()[:16]


def _plain_or_unique(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else secrets.token_hex()


def _named_files(settings: Any) -> Iterator[Path]:
    if isinstance(settings, dict | list):
        for value in settings.values() if isinstance(settings, dict) else settings:
            yield from _named_files(value)
    elif isinstance(settings, str | Path) and len(str(settings)) < _LONGEST_PATH:
        path = Path(settings)
        try:
            if path.suffix and path.is_file():
                yield path
        except (OSError, ValueError):
            return
