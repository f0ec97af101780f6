"""Turn a file into tables, telling its kind by its content."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from glucoloop.data.readers import formats
from glucoloop.data.readers.archives import MAX_UNPACKED_BYTES, File, refuse_large
from glucoloop.data.readers.delimited import split_sections
from glucoloop.data.readers.documents import split_json, tabulate
from glucoloop.data.readers.formats import apple_health, ohio
from glucoloop.data.readers.leftovers import name_part
from glucoloop.data.readers.markup import elements
from glucoloop.data.readers.notes import Note, Notes
from glucoloop.data.readers.options import Options
from glucoloop.data.readers.sections import STAMPED, Parts
from glucoloop.data.readers.sheets import as_text, read_sheets, split_sheet
from glucoloop.data.readers.table import ForeignFileError, Table, shown
from glucoloop.data.readers.text import decode, likely_encoding
from glucoloop.errors import InputError

_HEAD_BYTES = 8000
_HEAD_ROWS = 30
_XML_ROOTS = {"patient": ohio, "healthdata": apple_health}
# Tables and archives of kinds that are not read.
_CLOSED_SUFFIXES = {".xls", ".xlsm", ".ods", ".numbers", ".sqlite", ".db", ".tar", ".7z", ".rar"}
_CLOSED_SUFFIXES |= {".sas7bdat", ".xpt", ".sav", ".dta", ".mat", ".rds", ".tgz", ".parquet"}
_PROSE = re.compile(r"(readme|licen[cs]e|changelog).*|.*\.(md|rst|cff|html?|py|r|rmd|ipynb)")


def is_parquet(file: File) -> bool:
    is_readable = not file.is_foreign and not file.is_packed
    return is_readable and file.start(4) == b"PAR1"


def load_tables(file: File, options: Options, written: list[Note]) -> list[formats.Known]:
    """The file's tables that are in a known format; there is at least one."""
    if file.is_foreign:
        raise ForeignFileError(f"{file.path} is in no known format")
    known: list[formats.Known] = []
    unread, head = [], ""
    for name, head, parts in _split(file, options, written):
        notes, count = Notes(name, written), len(known)
        for headings, cells in parts.tables:
            if found := formats.identify(headings, options, file.path, head):
                known.append((found, Table(file.path, headings, cells, options, notes)))
        for labels in parts.unknown:
            name_part(notes, "a section", labels)
        if len(known) == count:
            labels = [name.rpartition(", sheet ")[2], *_labels(head)]
            unread.append((notes, labels, bool(re.search(r"\d", head))))
    if not known:
        raise ForeignFileError(_unknown_format(file.path, head, options))
    for notes, labels, has_data in unread:
        name_part(notes, "the sheet", labels, has_data=has_data)
    return known


def name_unread(files: list[File], heads: list[str], given: Path, written: list[Note]) -> None:
    """The files of a folder or an archive that were not read, each with its `head_of`."""
    others = []
    for file, head in zip(files, heads, strict=True):
        notes = Notes(str(file.path), written)
        if file.path.suffix.lower() in _CLOSED_SUFFIXES:
            notes.say(
                "dropped", "the file, of a kind that is not read; unpack it or save it as CSV"
            )
        elif apple_health.is_clinical_copy(head):
            notes.say("skipped", "the file, which repeats some of export.xml")
        elif head and not _PROSE.fullmatch(file.path.name.lower()):
            labels = [*file.path.parts[len(given.parts) :], *_labels(head)]
            name_part(notes, "the file", labels, has_data=bool(re.search(STAMPED, head)))
        else:
            others.append(file.path.name)
    if others:
        what = f"files that hold no table, such as {', '.join(map(shown, others[:3]))}"
        Notes(str(given), written).count("skipped", len(others), what)


def head_of(file: File) -> str:
    """The start of a file's text, or of each of its sheets; "" if it has none."""
    start = file.start(_HEAD_BYTES)
    try:
        if start.startswith(b"PK\x03\x04") and not file.is_foreign:
            sheets = read_sheets(file.path, file.content())
            return "".join(f"{name}\n{as_text(rows[:_HEAD_ROWS])}" for name, rows in sheets)
    except InputError:
        return ""
    text = start.decode(likely_encoding(start, None), "replace")
    return "" if re.search(r"[\x00-\x08]|^%PDF", text) else text


def _labels(head: str) -> list[str]:
    """The headings, keys and words in the start of a file."""
    cells = (each.strip() for each in re.split(r"[\t\n\r,;|\"<>=]", head))
    return [each for each in cells if 0 < len(each) < 60 and not re.search(STAMPED, each)]


def _split(file: File, options: Options, written: list[Note]) -> Iterator[tuple[str, str, Parts]]:
    """The name, the start and the parts of the file, or of each of its sheets."""
    path, start, notes = file.path, file.start(_HEAD_BYTES), Notes(str(file.path), written)
    fit = partial(formats.fit, options=options, path=path)
    if start.startswith(b"PK\x03\x04"):
        for name, rows in read_sheets(path, file.content()):
            head = as_text(rows[:_HEAD_ROWS])
            yield f"{path}, sheet {name}", head, split_sheet(path, rows, partial(fit, head=head))
        return
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ForeignFileError(f"{path} is an old or locked Excel file; save it as xlsx or CSV")
    encoding = likely_encoding(start, options.encoding)
    if re.match(r"(\ufeff|ï»¿)*\s*<", start.decode(encoding, "replace")):
        yield str(path), "", _split_xml(file, encoding, notes)
        return
    text = decode(path, file.content(), options.encoding, notes)
    if not re.search(r"\S", text):
        raise ForeignFileError(f"{path} is empty; export it again")
    head = text[:_HEAD_BYTES]
    if re.match(r"\s*(\{|\[\s*([\[\]{]|$))", text):
        parts = split_json(path, text, formats.JSON_FIELDS)
    else:
        parts = split_sections(path, text, partial(fit, head=head))
    del text
    yield str(path), head, parts


def _split_xml(file: File, encoding: str, notes: Notes) -> Parts:
    refuse_large(file.path, file.size, MAX_UNPACKED_BYTES)
    stream = elements(file, encoding)
    root = next(stream)
    if (found := _XML_ROOTS.get(root[1].rpartition(":")[2].lower())) is None:
        raise ForeignFileError(
            f"{file.path} is XML, but not in Apple Health's or OhioT1DM's layout"
        )
    return Parts([tabulate(found.documents(chain([root], stream), notes), found.FIELDS)], [])


def _unknown_format(path: Path, head: str, options: Options) -> str:
    start = head[:1000].strip().partition("\n")[0].strip()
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
