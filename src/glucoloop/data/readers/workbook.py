"""The sheets of an xlsx workbook, as text cells."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from glucoloop.data.readers.delimited import Cells, Fit, find_header, tidy
from glucoloop.data.readers.table import ForeignFileError
from glucoloop.errors import InputError

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000


def read_sheets(path: Path, fit: Fit) -> Iterator[tuple[str, Cells | None]]:
    """Each sheet's name and content; None for a sheet without a known header."""
    try:
        _refuse_oversized(path)
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        for name in workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python()
            score, header = find_header([list(map(_text, row)) for row in rows[:200]], fit)
            if not score:
                yield name, None
                continue
            columns = [list(map(_text, column)) for column in zip(*rows[header:], strict=True)]
            cells = pd.DataFrame(dict(enumerate(columns)), dtype="str")
            headings, cells = tidy(cells.iloc[0].tolist(), cells.iloc[1:])
            yield name, (headings, cells.iloc[:, : len(headings)])
    except (zipfile.BadZipFile, zlib.error, CalamineError, RuntimeError, EOFError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}); export it again") from None


def _text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _refuse_oversized(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ForeignFileError(f"{path} is an archive and no xlsx workbook; unpack it first")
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
