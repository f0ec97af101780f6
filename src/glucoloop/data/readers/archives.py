"""The files that a path stands for: itself, a folder's or an archive's, read in place."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, cast

from glucoloop.errors import InputError

MAX_FILE_BYTES = 2_000_000_000  # of what is held in memory whole, which XML is not
MAX_UNPACKED_BYTES = 10_000_000_000
MAX_FILES = 10_000
MAX_NESTING = 3
MAX_PACKING = 200  # times; exports shrink to a tenth or a fortieth
_ANY_PACKING_BYTES = 20_000_000
_PIECE_BYTES = 1 << 22
_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".xml", ".xlsx", ".parquet"}
_ARCHIVE_SUFFIXES = {".zip", ".gz"}
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)


@dataclass(frozen=True)
class File:
    """A member's `path` goes on from its archive's. `is_foreign` goes by the name alone."""

    path: Path
    size: int
    opener: Callable[[], IO[bytes]]
    is_packed: bool = False
    is_foreign: bool = False

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with _guarded(self.path), self.opener() as stream:
            yield stream

    def start(self, size: int) -> bytes:
        with self.opened() as stream:
            return stream.read(size)

    def content(self) -> bytes:
        refuse_large(self.path, self.size)
        return self.start(self.size)


@dataclass
class _Allowance:
    """What is left of the limits, for one archive with all those inside it."""

    archive: Path
    packed_bytes: int
    members: int = 0
    unpacked_bytes: int = 0

    def spend(self, members: int, size: int) -> None:
        self.members += members
        self.unpacked_bytes += size
        if self.members > MAX_FILES:
            limit = f"holds over the limit of {MAX_FILES:,} files"
        elif self.unpacked_bytes > MAX_UNPACKED_BYTES:
            limit = f"unpacks to over the limit of {MAX_UNPACKED_BYTES:,} bytes"
        elif self.unpacked_bytes > max(_ANY_PACKING_BYTES, MAX_PACKING * self.packed_bytes):
            limit = f"unpacks to over the limit of {MAX_PACKING} times its size"
        else:
            return
        raise InputError(f"{self.archive} {limit}; unpack the files that you need, and name those")


def files_in(path: Path) -> Iterator[File]:
    """Each is open to reading until the next is asked for."""
    for each in _on_disk(path):
        if not each.is_file():
            raise InputError(f"{each} is no regular file; save the data to a file first")
        size = each.stat().st_size
        is_foreign = each != path and _is_foreign(each)
        file = File(each, size, partial(_open, each), is_foreign=is_foreign)
        yield from _unpacked(file, _Allowance(each, size), 0)


def refuse_large(path: Path, size: int, limit: int = MAX_FILE_BYTES) -> None:
    if size > limit:
        raise InputError(f"{path} is over the limit of {limit:,} bytes; split it by date")


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _on_disk(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if not path.is_dir():
        return [path]
    if (path / "traces").is_dir() and (path / "manifest.json").is_file():
        if not re.search(rb'"complete":\s*true', (path / "manifest.json").read_bytes()):
            raise InputError(f"the trial in {path} is unfinished; run it again to resume")
        path /= "traces"
    files = []
    for seen, each in enumerate(path.rglob("*")):
        if seen >= MAX_FILES:
            raise InputError(f"{path} holds over {MAX_FILES:,} files; name a smaller folder")
        if not _is_hidden(each.relative_to(path)) and each.is_file():
            files.append(each)
    return sorted(files)


def _is_hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)


def _is_foreign(path: PurePath) -> bool:
    return path.suffix.lower() not in _DATA_SUFFIXES | _ARCHIVE_SUFFIXES


def _unpacked(file: File, allowance: _Allowance, depth: int) -> Iterator[File]:
    start = b"" if file.is_foreign else file.start(len(_ZIP))
    if not start.startswith((_ZIP, _GZIP)):
        yield file
        return
    # Seeking back in packed data would unpack it all again.
    opener = partial(io.BytesIO, file.content()) if file.is_packed else file.opener
    with _guarded(file.path), opener() as stream:
        if start == _ZIP:
            stated = _stated_members(stream)
            allowance.spend(stated, 0)  # before the list of them is read, which takes long
            archive = zipfile.ZipFile(stream)
            allowance.spend(len(archive.infolist()) - stated, 0)
            if {"xl/workbook.xml", "mimetype"} & set(archive.namelist()):  # a spreadsheet
                if file.is_packed:
                    allowance.spend(0, sum(each.file_size for each in archive.infolist()))
                yield file
                return
            members = _members(file.path, archive, allowance)
        else:
            members = [_gunzipped(file.path, opener, allowance)]
        if depth >= MAX_NESTING:
            raise InputError(
                f"{allowance.archive} nests over the limit of {MAX_NESTING} archives; unpack it"
            )
        for member in members:
            yield from _unpacked(member, allowance, depth + 1)


def _stated_members(stream: IO[bytes]) -> int:
    """The count in the 22 bytes that end a zip without a comment; 65,535 stands for any more."""
    stream.seek(max(stream.seek(0, io.SEEK_END) - 22, 0))
    end = stream.read()
    return int.from_bytes(end[10:12], "little") if end.startswith(b"PK\x05\x06") else 0


def _members(path: Path, archive: zipfile.ZipFile, allowance: _Allowance) -> list[File]:
    members = []
    for each in sorted(archive.infolist(), key=lambda each: each.filename):
        name = PurePosixPath(each.filename.replace("\\", "/").lstrip("/"))
        if each.is_dir() or _is_hidden(name):
            continue
        if each.flag_bits & 1:
            raise InputError(f"{path} is locked with a password; unpack it first")
        # zipfile reads no further than the stated size.
        allowance.spend(0, 0 if _is_foreign(name) else each.file_size)
        opener = partial(archive.open, each)
        members.append(File(path / name, each.file_size, opener, True, _is_foreign(name)))
    return members


def _gunzipped(path: Path, opener: Callable[[], IO[bytes]], allowance: _Allowance) -> File:
    @contextmanager
    def unpacking() -> Iterator[gzip.GzipFile]:
        with opener() as packed, gzip.GzipFile(fileobj=packed) as stream:
            yield stream

    size = 0  # gzip's own statement of it cannot be trusted
    with unpacking() as stream:
        while piece := stream.read(_PIECE_BYTES):
            size += len(piece)
            allowance.spend(0, len(piece))
    return File(path / path.stem, size, cast("Callable[[], IO[bytes]]", unpacking), True)


@contextmanager
def _guarded(path: Path) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, UnicodeDecodeError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}); export it again") from None
    except NotImplementedError as error:
        raise InputError(f"cannot unpack {path} ({error}); unpack it first") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
