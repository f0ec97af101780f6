"""A table of text cells, as every file is seen whatever it was saved as."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.options import Options
from glucoloop.errors import InputError

_LONGEST_CELL_SHOWN = 50


class ForeignFileError(InputError):
    """A file in no known format. Within a folder it is passed over."""


def fold(heading: str) -> str:
    """A heading without its letter case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", heading).casefold())


def fold_cells(cells: pd.Series) -> pd.Series:
    codes, words = cells.factorize()
    return pd.Series(pd.array([fold(each) for each in words], "str").take(codes), cells.index)


def matching(names: Sequence[str], *patterns: str) -> list[int]:
    """The columns that match the first pattern that any does."""
    matches = ([i for i, name in enumerate(names) if re.fullmatch(p, name)] for p in patterns)
    return next(filter(None, matches), [])


def shown(cell: object) -> str:
    text = str(cell)
    return repr(text[:_LONGEST_CELL_SHOWN] + "..." * (len(text) > _LONGEST_CELL_SHOWN))


@dataclass(frozen=True)
class Table:
    """`cells` has each column that is not empty, under its position. An empty cell is "".

    `taken` has the rows of each column that a format has read, or has said why it did not.
    `day_orders` holds what this and the other tables of one export showed of day and month.
    """

    path: Path
    headings: list[str]
    cells: pd.DataFrame
    options: Options
    notes: Notes
    taken: dict[int, list[pd.Index]] = field(default_factory=dict)
    day_orders: set[str] = field(default_factory=set)

    @cached_property
    def names(self) -> list[str]:
        return [fold(heading) for heading in self.headings]

    def find(self, *patterns: str) -> int | None:
        """The first column whose folded heading matches; earlier patterns go first."""
        return next(iter(matching(self.names, *patterns)), None)

    def at(self, position: int | None) -> pd.Series:
        """A column, named by its heading. One that the table lacks is empty."""
        if position is None or position >= len(self.headings):
            return self._blank.rename("")
        if position not in self.cells:
            return self._blank.rename(self.headings[position])
        return self.cells[position].rename(self.headings[position])

    def column(self, *patterns: str) -> pd.Series:
        return self.at(self.find(*patterns))

    def where(self, is_kept: pd.Series) -> "Table":
        return replace(self, cells=self.cells if is_kept.all() else self.cells[is_kept])

    def take(self, cells: pd.Series) -> pd.Series:
        """Mark `cells`, a column or a part of one, as accounted for."""
        if cells.name and cells.name in self.headings:
            self.taken.setdefault(self.headings.index(str(cells.name)), []).append(cells.index)
        return cells

    def take_rows(self, is_taken: pd.Series) -> None:
        for position in range(len(self.headings)):
            self.taken.setdefault(position, []).append(self.cells.index[is_taken])

    def untaken(self, position: int) -> pd.Series:
        cells = self.at(position)
        is_left = (cells != "").to_numpy(copy=True)
        for rows in self.taken.get(position, []):
            is_left &= ~np.isin(cells.index, rows)
        return cells[is_left]

    @cached_property
    def _blank(self) -> pd.Series:
        return pd.Series("", index=self.cells.index, dtype="str")

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.notes.source}: {problem}")
