"""The tables in delimited text."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import accumulate, chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glucoloop.data.readers.sections import (
    HEADER_ROWS,
    MAX_COLUMNS,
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
from glucoloop.data.readers.table import fold
from glucoloop.errors import InputError

_HEAD_CHARS = 200_000
_BATCH_CELLS = 500_000
_SEPARATORS = ("\t", ";", ",", "|")
_WORDY_LINE = re.compile(rf"\n(?![^\n]*?{STAMPED})([^\n]*)")
# A spreadsheet that expects another separator takes a line for one cell, and saves it in quotes.
_WRAPPED_LINE = re.compile(r'^"((?:[^"\n]|"")*+)"[;,\t]*$', re.MULTILINE)
_FREE_TEXT = ("note", "remark")  # last columns that t:connect and xDrip write without quotes


def split_text(path: Path, text: str, fit: Fit) -> Cells | None:
    """For a file of one table: the headings and every column, or None without a known header."""
    text = _with_newlines(text)
    if (found := _locate(text, fit)) is None:
        return None
    header, separator = found
    headings, cells = _parse(path, header.cells, text[header.end :], separator)
    return headings, cells.reindex(columns=range(len(headings)), fill_value="").astype("str")


def split_sections(path: Path, text: str, fit: Fit) -> Parts:
    """There are no tables if no row is a known header."""
    text = _unwrapped(_with_newlines(text))
    if (found := _locate(text, fit)) is None:
        return Parts([], [])
    header, separator = found

    def sample(section: Section) -> list[list[str]]:
        return _first_rows(text[section.start : min(section.end, section.start + 5000)], separator)

    wordy = _wordy_rows(text, separator, header)
    known, unknown = sort_out(
        find_sections(str(path), header, wordy, len(text), fit), header, sample
    )
    tables = [
        _parse(path, alike[0].headings, "".join(text[s.start : s.end] for s in alike), separator)
        for alike in known
    ]
    return Parts(tables, unknown)


def _with_newlines(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unwrapped(text: str) -> str:
    stamped = [each for each in _first_lines(text) if re.search(r"\d:\d\d", each)]
    wrapped = [each for each in map(_WRAPPED_LINE.match, stamped) if each]
    if not any(re.search(r"\d:\d\d.*[;,\t]", each[1]) for each in wrapped):
        return text
    return _WRAPPED_LINE.sub(lambda each: each[1].replace('""', '"'), text)


def _locate(text: str, fit: Fit) -> tuple[Row, str] | None:
    """The header that fits best, and the separator."""
    lines = _first_lines(text)
    starts = [0, *accumulate(len(line) + 1 for line in lines)]
    rows = {each: [_split_line(line, each) for line in lines] for each in _SEPARATORS}
    found = [(find_header(rows[each], fit), each) for each in _SEPARATORS]
    (score, i), separator = max(found, key=lambda each: each[0][0])
    if score:
        return Row(starts[i], starts[i + 1], rows[separator][i]), separator
    for separator in _SEPARATORS:
        if (bare := find_bare_entries(rows[separator])) and fit(bare[1]):
            return Row(starts[bare[0]], starts[bare[0]], bare[1]), separator
    return None


def _wordy_rows(text: str, separator: str, header: Row) -> Iterator[Row]:
    first = _WORDY_LINE.match("\n" + text[:_HEAD_CHARS])
    spans = (each.span(1) for each in _WORDY_LINE.finditer(text))
    counted_to, quotes = header.end, 0
    for start, end in chain([(0, len(first[1]))] if first else [], spans):
        if start > counted_to:
            quotes += text.count('"', counted_to, start)
            counted_to = start
        if quotes % 2 == 0:  # or else the line lies within a cell
            yield Row(start, end + 1, _split_line(text[start:end], separator))


def _parse(path: Path, headings: list[str], body: str, separator: str) -> Cells:
    rows = [headings, *_first_rows(body, separator)]
    width = max(map(len, rows)) + 1
    last_heading = next(fold(each) for each in reversed(headings) if each.strip())
    if is_open_ended := last_heading in _FREE_TEXT:
        widest = max(line.count(separator) + 2 for line in body.split("\n"))
        width = max(width, min(widest, MAX_COLUMNS))
    if width > MAX_COLUMNS:
        raise InputError(f"{path} is over the limit of {MAX_COLUMNS:,} columns")
    _refuse_cut_short(path, body, separator, rows[:-1])
    if "\0" in body:
        raise InputError(f"{path} is damaged: it holds zero bytes; export it again")
    try:
        columns, length = _columns(body, separator, width)
    except pd.errors.ParserError as error:
        problem = "a quote is never closed" if "EOF" in str(error) else "a row has too many cells"
        raise InputError(f"{path} is damaged or cut short: {problem}; export it again") from None
    spilled = columns.get(max(i for i, each in enumerate(headings) if each.strip()) + 1)
    # An unquoted decimal comma would turn 5,9 into 5.
    if separator == "," and spilled is not None and not is_open_ended:
        _refuse_spilled(path, spilled)
    return tidy(headings, columns, length)


def _columns(body: str, separator: str, width: int) -> tuple[dict[int, pd.Series], int]:
    """Those that are not empty, as most of a pump's are; and the number of rows."""
    batches: list[dict[int, pa.Array]] = []
    lengths = []
    cells = pd.read_csv(
        io.BytesIO(body.encode(errors="replace")),
        sep=separator,
        names=range(width),
        dtype=object,
        na_filter=False,
        skipinitialspace=separator != "\t",
        chunksize=_BATCH_CELLS // width,
    )
    for batch in cells:
        filled = {i: values for i in range(width) if any(values := batch[i].to_numpy())}
        arrays = {i: pa.array(each, pa.large_string()) for i, each in filled.items()}
        batches.append({i: pc.utf8_trim_whitespace(each) for i, each in arrays.items()})
        lengths.append(len(batch))
    blank = pa.array([""] * max(lengths, default=0), pa.large_string())
    columns = {
        i: pa.chunked_array(
            [each.get(i, blank[:n]) for each, n in zip(batches, lengths, strict=True)]
        )
        for i in set().union(*batches)
    }
    series = {i: pd.Series(each, dtype="str") for i, each in columns.items()}
    return {i: each for i, each in series.items() if (each != "").any()}, sum(lengths)


def _first_lines(text: str) -> list[str]:
    return text[:_HEAD_CHARS].split("\n", 4 * HEADER_ROWS)[: 4 * HEADER_ROWS]


def _first_rows(text: str, separator: str) -> list[list[str]]:
    return [_split_line(line, separator) for line in _first_lines(text)]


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


def _refuse_spilled(path: Path, beyond_header: pd.Series) -> None:
    if beyond_header.str.fullmatch(r"\d+").any():
        raise InputError(
            f"{path}: some rows have more cells than the header, as with decimal commas in a "
            "comma-separated file; save it with semicolons or decimal points"
        )
