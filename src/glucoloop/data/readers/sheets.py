"""The tables in an xlsx workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from glucoloop.data.readers.delimited import split_sections
from glucoloop.data.readers.sections import (
    STAMPED,
    Cells,
    Fit,
    Parts,
    Row,
    Section,
    find_bare_entries,
    find_header,
    find_sections,
    sort_out,
    tidy,
)
from glucoloop.data.readers.table import ForeignFileError
from glucoloop.errors import InputError

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000
_HEAD_ROWS = 200

Sheet = list[list[Any]]


def read_sheets(path: Path, content: bytes) -> Iterator[tuple[str, Sheet]]:
    """Each sheet's name and rows."""
    try:
        _refuse_oversized(path, content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in workbook.sheet_names:
            yield name, workbook.get_sheet_by_name(name).to_python()
    except (zipfile.BadZipFile, zlib.error, CalamineError, RuntimeError, EOFError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}); export it again") from None


def as_text(rows: Sheet) -> str:
    return "".join("\t".join(row).rstrip() + "\n" for row in _texts(rows))


def split_sheet(path: Path, rows: Sheet, fit: Fit) -> Parts:
    """There are no tables if no row is a known header."""
    if rows and len(rows[0]) == 1:  # a CSV file that was opened with another separator
        return split_sections(path, as_text(rows), fit)
    head = _texts(rows[:_HEAD_ROWS])
    score, i = find_header(head, fit)
    if score:
        header = Row(i, i + 1, head[i])
    elif (bare := find_bare_entries(head)) and fit(bare[1]):
        header = Row(bare[0], bare[0], bare[1])
    else:
        return Parts([], [])

    def sample(section: Section) -> list[list[str]]:
        return _texts(rows[section.start : min(section.end, section.start + _HEAD_ROWS)])

    wordy = (
        Row(i, i + 1, row)
        for i, row in enumerate(rows)
        if all(isinstance(each, str) for each in row) and not re.search(STAMPED, " ".join(row))
    )
    known, unknown = sort_out(
        find_sections(str(path), header, wordy, len(rows), fit), header, sample
    )
    return Parts([_table(rows, alike) for alike in known], unknown)


def _table(rows: Sheet, sections: list[Section]) -> Cells:
    below = [row for each in sections for row in rows[each.start : each.end]]
    columns = {
        i: pd.Series(list(map(_text, column)), dtype="str").str.strip()
        for i, column in enumerate(zip(*below, strict=True))
        if column.count("") < len(column)
    }
    return tidy(sections[0].headings, columns, len(below))


def _texts(rows: Sheet) -> list[list[str]]:
    return [list(map(_text, row)) for row in rows]


def _text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _refuse_oversized(path: Path, content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ForeignFileError(f"{path} is no xlsx workbook; save it as xlsx or CSV")
        if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES:,} bytes; save it as CSV"
            )
        for name in archive.namelist():
            # A sheet is held as a full rectangle, so one far-off cell could exhaust memory.
            if name.startswith("xl/worksheets/") and _cell_count(archive.read(name)) > MAX_CELLS:
                raise InputError(f"{path} is over the limit of {MAX_CELLS:,} cells; save it as CSV")


def _cell_count(sheet: bytes) -> int:
    last_row = max(map(int, re.findall(rb' r="(\d{1,9})"', sheet)), default=0)
    wide = set(re.findall(rb' r="([A-Z]{2,3})\d', sheet))
    columns = (sum((c - 64) * 26**i for i, c in enumerate(reversed(each))) for each in wide)
    return last_row * max(columns, default=26)
