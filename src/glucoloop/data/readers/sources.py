"""Turn the paths that the user gave into tables, telling each file's kind by its content."""

import re
from functools import partial
from pathlib import Path

from glucoloop.data.readers import formats
from glucoloop.data.readers.delimited import Cells, read_sheets, split_text
from glucoloop.data.readers.documents import split_json
from glucoloop.data.readers.formats.ohio import split_xml
from glucoloop.data.readers.notes import Note, Notes
from glucoloop.data.readers.options import Options
from glucoloop.data.readers.table import ForeignFileError, Table, shown
from glucoloop.data.readers.text import read_text
from glucoloop.errors import InputError

MAX_FILE_BYTES = 2_000_000_000
MAX_FILES = 10_000
_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".xml", ".xlsx", ".parquet"}


def list_files(path: Path) -> list[Path]:
    """The file itself, or the data files anywhere in a folder."""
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
        is_hidden = any(part.startswith((".", "~$")) for part in each.relative_to(path).parts)
        if each.suffix.lower() in _DATA_SUFFIXES and not is_hidden and each.is_file():
            files.append(each)
    return sorted(files)


def is_parquet(path: Path) -> bool:
    return _first_bytes(path) == b"PAR1"


def load_tables(path: Path, options: Options, written: list[Note]) -> list[Table]:
    """The file's tables that are in a known format; there is at least one."""

    fit = partial(formats.fit, options=options)
    contents: dict[str, Cells | None]
    start, text = _first_bytes(path), ""
    if start == b"PK\x03\x04":
        contents = {f"{path}, sheet {name}": each for name, each in read_sheets(path, fit)}
    elif start == b"\xd0\xcf\x11\xe0":
        raise ForeignFileError(f"{path} is an old or locked Excel file; save it as xlsx or CSV")
    else:
        text = read_text(path, options.encoding, Notes(str(path), written))
        if not re.search(r"\S", text):
            raise ForeignFileError(f"{path} is empty; export it again")
        if re.match(r"\s*(\{|\[\s*([\[\]{]|$))", text):
            contents = {str(path): split_json(path, text, formats.JSON_FIELDS)}
        elif re.match(r"\s*<", text):
            contents = {str(path): split_xml(path, text)}
        else:
            contents = {str(path): split_text(path, text, fit)}
    known = {name: each for name, each in contents.items() if each and fit(each[0])}
    if not known:
        raise ForeignFileError(_unknown_format(path, text, options))
    for name in contents:
        if name not in known:
            Notes(name, written).say("skipped", "the sheet, which is in no known format")
    return [Table(path, *each, options, Notes(name, written)) for name, each in known.items()]


def _first_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is no regular file; save the data to a file first")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES:,} bytes; split it by date")
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _unknown_format(path: Path, text: str, options: Options) -> str:
    start = text[:1000].strip().partition("\n")[0].strip()
    if start.startswith(("[", "{")):
        return f"{path} holds no Tidepool or Nightscout data, the two JSON formats that are read"
    begins = f" (it begins {shown(start)})" if start else ""
    if named := [repr(each) for each in (options.time_column, options.glucose_column) if each]:
        return (
            f"{path} has no header with a time and a glucose column that include "
            f"{' and '.join(named)}{begins}; check --time-column and --glucose-column"
        )
    return (
        f"{path} is in no known format{begins}; if it is a table of glucose readings, "
        "name its columns with --time-column and --glucose-column"
    )
