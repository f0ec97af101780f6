"""Find the headers among a file's rows. A file may hold several tables, one below the other."""

import heapq
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import pandas as pd

from glucoloop.data.readers.table import fold
from glucoloop.data.readers.vocabulary import DATE, FOOD, HOUR, INSULIN, STAMP, topic
from glucoloop.errors import InputError

MAX_COLUMNS = 1000
MAX_SECTIONS = 10_000
HEADER_ROWS = 60  # the first known header is among this many
STAMPED = r"\d(?:[:./-]\d|\d{4})"  # what a row with a time has, and a heading has not
_NUMBER = r"[+-]?\d+([.,]\d+)?( ?\w{1,5})?"
_TIME_HEADING = re.compile(f"[a-z]{{0,10}}(?:{DATE}{HOUR}|{STAMP}(?<!ts))|{DATE}|{HOUR}|day|ts")
_LONGEST_HEADING = 100
_ENTRIES_CSV = ["dateString", "date", "sgv", "direction", "device"]

# How well some headings fit a known format; 0 is not at all.
Fit = Callable[[Sequence[str]], int]
# The headings, and under its position each column that is not empty.
Cells = tuple[list[str], pd.DataFrame]


class Row(NamedTuple):
    """Positions count characters in a text, and rows in a sheet."""

    start: int
    end: int
    cells: list[str]


@dataclass
class Section:
    """Its rows lie from `start` to `end`, and `title` has the words right above its header."""

    headings: list[str]
    title: list[str]
    start: int
    end: int
    is_known: bool


class Parts(NamedTuple):
    """A file's or a sheet's tables, and the words of each unknown section that has data."""

    tables: list[Cells]
    unknown: list[list[str]]


def find_header(rows: Sequence[Sequence[str]], fit: Fit) -> tuple[int, int]:
    """The best fit among the first rows, and the row that has it."""
    filled = list(islice((i for i, row in enumerate(rows) if "".join(row).strip()), HEADER_ROWS))
    lines = [" ".join(rows[i]) for i in filled]
    best = 0, 0
    for i, line, below in zip(filled, lines, [*lines[1:], ""], strict=False):
        # A title can read like a header, but it may hold a year and has no numbers right below.
        is_on_data = re.search(r"\d[:.]\d\d|\d{5}", below) and not re.search(r"\d{4}", line)
        score = 2 * fit(trimmed(rows[i][:MAX_COLUMNS]))
        if score and score + bool(is_on_data) > best[0]:
            best = score + bool(is_on_data), i
    return best


def find_bare_entries(rows: Sequence[Sequence[str]]) -> tuple[int, list[str]] | None:
    """The first row of Nightscout's entries.csv, and the headings that it goes without."""
    for i, row in enumerate(rows[:HEADER_ROWS]):
        cells = trimmed(row)
        pattern = r".*\d:\d\d.*\n(\d{13}([.,]\d+)?|1[.,]\d+E\+12)\n[\d.,]*"
        if len(cells) >= 3 and re.fullmatch(pattern, "\n".join(cells[:3])[:200]):
            return i, [""] * (len(row) - len(cells)) + _ENTRIES_CSV
    return None


def find_sections(
    name: str, header: Row, wordy: Iterable[Row], end: int, fit: Fit
) -> list[Section]:
    """`header` is a known one. `wordy` has the rows without a time, the empty ones too."""
    sections: list[Section] = []
    above: list[Row] = []  # the unbroken run of rows without a number that ends here
    others = (each for each in wordy if each.start != header.start)
    for row in heapq.merge([header], others, key=lambda each: each.start):
        if above and above[-1].end != row.start:
            above = []
        if row is not header and has_number(row.cells):
            continue
        if row is not header and not _is_header(row, above, sections, fit):
            above.append(row)
            continue
        if len(sections) == MAX_SECTIONS:
            raise InputError(f"{name} is over the limit of {MAX_SECTIONS:,} sections; split it")
        title = [cell for each in above[-3:] for cell in each.cells if cell.strip()]
        if sections:
            last = sections[-1]
            last.end = above[0].start if above else row.start
            if last.start >= last.end and not last.is_known:  # that was a title, then
                title = [*last.headings, *title]
        is_known = bool(fit(trimmed(row.cells[:MAX_COLUMNS])))
        sections.append(Section(row.cells, title, row.end, end, is_known))
        above = []
    return sections


def sort_out(
    sections: list[Section], header: Row, sample: Callable[[Section], list[list[str]]]
) -> tuple[list[list[Section]], list[list[str]]]:
    """The known sections, those of one header together; and the words of the unknown ones."""
    known: dict[str, list[Section]] = {}
    unknown = []
    latest: list[Section] = []
    for each in sections:
        rows = [row for row in sample(each) if has_number(row)]
        # Above the header, a title may read like one.
        is_real = each.start >= header.end or any(re.search(r"\d:\d\d", str(row)) for row in rows)
        if each.is_known and is_real:
            latest = known.setdefault("\n".join(each.headings).rstrip(), [])
            latest.append(each)
        elif rows and latest and 1 < _width(each.headings) < _width(rows[0]):
            latest.append(each)  # that was no header, but a line of a remark
        elif rows and (is_real or topic(" ".join(each.headings))):
            latest = []
            labels = {cell for row in rows for cell in row if not re.search(r"\d", cell)}
            unknown.append([*each.title, *each.headings, *sorted(labels)])
    return list(known.values()), unknown


def _width(cells: Sequence[str]) -> int:
    return max((i for i, each in enumerate(cells, 1) if each.strip()), default=0)


def has_number(cells: Iterable[str]) -> bool:
    return any(re.fullmatch(_NUMBER, each.strip()) for each in cells)


def _is_header(row: Row, above: list[Row], sections: list[Section], fit: Fit) -> bool:
    filled = [each.strip() for each in row.cells[:MAX_COLUMNS] if each.strip()]
    if not filled or max(map(len, filled)) > _LONGEST_HEADING:
        return False
    title = " ".join(above[-1].cells).strip() if above else None
    if len(filled) == 1:  # a title after an empty line, whose rows may have no header
        return title == "" and topic(filled[0]) in (INSULIN, FOOD)
    last = sections[-1] if sections else None
    if last and last.is_known and last.start == row.start and last.headings != row.cells:
        return False  # a second line of the header, as with units
    if any(_TIME_HEADING.fullmatch(fold(each)) for each in filled) or topic(title or ""):
        return True
    is_apart = bool(above) or row.start == 0
    return any(map(topic, filled)) and (is_apart or bool(fit(trimmed(row.cells[:MAX_COLUMNS]))))


def tidy(headings: Sequence[str], columns: Mapping[int, pd.Series], length: int) -> Cells:
    """Without empty rows, empty columns at the left, and repeats of the header."""
    headings = [each.strip() for each in headings]
    first = next(i for i, each in enumerate(headings) if each or i in columns)
    last = max(i for i, each in enumerate(headings) if each)
    is_kept = pd.Series(False, index=range(length))
    for column in columns.values():
        is_kept |= column != ""
    if last in columns and last - 1 in columns:
        is_kept &= (columns[last] != headings[last]) | (columns[last - 1] != headings[last - 1])
    kept = {i - first: column for i, column in sorted(columns.items()) if i <= last}
    cells = pd.DataFrame(kept, index=is_kept.index, copy=False)
    return headings[first : last + 1], cells if is_kept.all() else cells[is_kept]


def trimmed(row: Sequence[str]) -> list[str]:
    headings = [each.strip() for each in row]
    return headings[next((i for i, each in enumerate(headings) if each), 0) :]
