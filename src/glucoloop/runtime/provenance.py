"""Decide whether a stored result is still what its code would give.

A result is stored under a key of its settings, with a record of the plug-ins' code and of all that
was read while it was made. It is used again only if the record is complete and still true.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any, Self

from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.reads import Reads, Watch, content_of, read_earlier_by
from glucoloop.runtime.reloading import drop_outdated, edited_since_import, noting_imports
from glucoloop.runtime.user_code import with_imports
from glucoloop.runtime.versions import PACKAGE_DIGEST, library_versions

# A plug-in may fill a table of its class or module as it runs, and is still the same code.
_digest_before_run: dict[str, str] = {}


def settings_key(*settings: Any) -> str:
    """A digest of `settings`, glucoloop's source and the libraries' versions."""
    return digest_of((PACKAGE_DIGEST, library_versions(), settings)).value


@dataclass(frozen=True)
class Code:
    """The plug-ins that make a result, and their options, as they are in memory now."""

    digest: str
    unknown: str
    modules: tuple[str, ...]
    unloaded_edits: tuple[str, ...]  # files that were edited after their import
    sources: tuple[str, ...]  # digests of the modules' files

    @classmethod
    def of(cls, plugins: Sequence[Any], options: Any = None) -> Self:
        drop_outdated(["function"])
        with noting_imports("function"), Watch():
            code, given = digest_of(tuple(plugins)), digest_of(options)
        modules = (*code.modules, *given.modules)
        edits = tuple(map(str, edited_since_import(modules)))
        digest = digest_of((code.value, code.files, given.files, edits)).value
        sources = tuple(content_of(f"file {each}") for each in with_imports(modules).values())
        return cls(digest, code.unknown or given.unknown, modules, edits, sources)


@contextmanager
def running(plugins: Sequence[Sequence[Any]]) -> Iterator[None]:
    """Around a run of some sets of plug-ins, so that what it leaves in them counts as no edit."""
    before = list(map(Code.of, plugins))
    try:
        with noting_imports("function"):
            yield
    finally:
        for old, new in zip(before, map(Code.of, plugins), strict=True):
            if new.digest != old.digest and new.sources == old.sources:
                _digest_before_run[new.digest] = _digest_before_run.get(old.digest, old.digest)


@dataclass(frozen=True)
class Provenance:
    code_digest: str
    reads: Reads
    unknown: str  # why the record may be incomplete; empty if it is not

    @classmethod
    def of(cls, code: Code, watch: Watch) -> Self:
        """Of a result that `code` made under `watch`, in this process."""
        reads, unknown = dict(watch.reads), code.unknown or watch.unknown
        for entry, held in read_earlier_by(code.modules):
            if held != (reads.get(entry) or content_of(entry)):
                unknown = unknown or f"it may have kept an earlier content of the {entry}"
            else:
                reads[entry] = held
        return cls(code.digest, reads, unknown)

    def change(self, code: Code) -> str:
        """What is known to have changed since; empty if nothing is."""
        for entry, held in self.reads.items():
            if content_of(entry) != held:
                return f"the {entry} has changed"
        if self.code_digest in (code.digest, _digest_before_run.get(code.digest)):
            return ""
        if code.unloaded_edits:
            return f"{code.unloaded_edits[0]} has changed, and has not been reloaded"
        return "its code has changed"

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))
