"""Find the header and the cells in delimited text or in a spreadsheet's rows."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from glucoloop.data.readers.table import ForeignFileError
from glucoloop.errors import InputError

MAX_COLUMNS = 1000
HEADER_ROWS = 60  # the header is among this many
_HEAD_CHARS = 200_000
_SEPARATORS = ("\t", ";", ",", "|")

# How well some headings fit a known format; 0 is not at all.
Fit = Callable[[Sequence[str]], int]
Cells = tuple[list[str], pd.DataFrame]
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000


def split_text(path: Path, text: str, fit: Fit) -> Cells | None:
    """The headings and the cells below them, or None if no row is a known header."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    lines = text[:_HEAD_CHARS].split("\n")[: 4 * HEADER_ROWS]
    rows = {each: [_split_line(line, each) for line in lines] for each in _SEPARATORS}
    found = [(find_header(rows[each], fit), each) for each in _SEPARATORS]
    (score, header), separator = max(found, key=lambda each: each[0][0])
    if not score:
        return None
    headings = rows[separator][header]
    width = max(map(len, rows[separator][header:])) + 1
    if width > MAX_COLUMNS:
        raise InputError(f"{path} is over the limit of {MAX_COLUMNS:,} columns")
    _refuse_cut_short(path, text, separator, rows[separator][header:-1])
    body = text[sum(len(line) + 1 for line in lines[: header + 1]) :].encode(errors="replace")
    if b"\0" in body:
        raise InputError(f"{path} is damaged: it holds zero bytes; export it again")
    try:
        cells = pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            names=range(width),
            dtype="str",
            na_filter=False,
            skipinitialspace=separator != "\t",
        )
    except pd.errors.ParserError as error:
        problem = "a quote is never closed" if "EOF" in str(error) else "a row has too many cells"
        raise InputError(f"{path} is damaged or cut short: {problem}; export it again") from None
    headings, cells = tidy(headings, cells)
    if separator == ",":
        _refuse_spilled(path, headings, cells)
    return headings, cells.iloc[:, : len(headings)]


def find_header(rows: Sequence[Sequence[str]], fit: Fit) -> tuple[int, int]:
    """The best fit among the first rows, and the row that has it."""
    filled = list(islice((i for i, row in enumerate(rows) if "".join(row).strip()), HEADER_ROWS))
    lines = [" ".join(rows[i]) for i in filled]
    best = 0, 0
    for i, line, below in zip(filled, lines, [*lines[1:], ""], strict=False):
        # A title can read like a header, but it may hold a year and has no numbers right below.
        is_on_data = re.search(r"\d[:.]\d\d|\d{5}", below) and not re.search(r"\d{4}", line)
        score = 2 * fit(_trimmed(rows[i][:MAX_COLUMNS]))
        if score and score + bool(is_on_data) > best[0]:
            best = score + bool(is_on_data), i
    return best


def tidy(headings: Sequence[str], cells: pd.DataFrame) -> Cells:
    """Without stray spaces, empty rows, empty columns at the left, and repeats of the header."""
    headings = [each.strip() for each in headings]
    cells = cells.reset_index(drop=True).fillna("").apply(lambda column: column.str.strip())
    cells = cells.astype("str")
    is_filled = cells != ""
    first = next(i for i, each in enumerate(headings) if each or is_filled[i].any())
    last = max(i for i, each in enumerate(headings) if each)
    is_header = (cells[last] == headings[last]) & (cells[last - 1] == headings[last - 1])
    cells = cells.loc[is_filled.any(axis="columns") & ~is_header].iloc[:, first:]
    return headings[first : last + 1], cells.set_axis(range(cells.shape[1]), axis="columns")


def _trimmed(row: Sequence[str]) -> list[str]:
    headings = [each.strip() for each in row]
    return headings[next((i for i, each in enumerate(headings) if each), 0) :]


def _split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _refuse_cut_short(path: Path, text: str, separator: str, rows: list[list[str]]) -> None:
    """A last line with no line end and fewer cells than any other row was cut off."""
    last_line = text[text.rfind("\n") + 1 :]
    widths = [len(row) for row in rows if len(row) > 1]
    is_footer = re.match(r"\s*(#|\D*$)", last_line) and not any(
        row and row[0].startswith(last_line.split(separator)[0]) for row in rows[1:]
    )
    if not last_line.strip() or not widths or is_footer:
        return
    last_row = _split_line(last_line, separator)
    tail = text[-_HEAD_CHARS:].rsplit("\n", 2)
    previous_row = _split_line(tail[-2], separator) if len(tail) > 1 else []
    if len(last_row) < min(widths) or _lost_a_digit(last_row, [*rows[1:], previous_row]):
        raise InputError(f"{path} is cut short: its last row is incomplete; export it again")


def _lost_a_digit(last_row: list[str], others: list[list[str]]) -> bool:
    """A last column of glucose in mg/dL that ends in 18 after 175 would pass for a deep low."""
    cells = [row[-1].strip() for row in (*others, last_row) if row]
    if len(cells) < 3 or not all(re.fullmatch("[0-9]{1,3}", each) for each in cells):
        return False
    *earlier, last = map(int, cells)
    return min(earlier) >= 39 > last and earlier[-1] > 4 * last


def _refuse_spilled(path: Path, headings: list[str], cells: pd.DataFrame) -> None:
    """An unquoted decimal comma would turn 5,9 into 5."""
    spilled = cells[len(headings)]
    if spilled.str.fullmatch(r"\d+").any():
        raise InputError(
            f"{path}: some rows have more cells than the header, as with decimal commas in a "
            "comma-separated file; save it with semicolons or decimal points"
        )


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
