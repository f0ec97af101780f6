"""Catch the tables and figures that the report shows for sweeps, decisions and detections."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from glucoloop.reports.export.figures import TWO_COLUMNS_IN, PrintFigure
from glucoloop.reports.glucose_plots import wrapped
from glucoloop.reports.journal import MINUS, JournalTable
from glucoloop.reports.page import Keys, Page

_KEYS_ACROSS = 4


class Particulars(Page):
    """Each is named by the first word of its heading, and numbered."""

    def __init__(self) -> None:
        super().__init__("")
        self.figures: list[PrintFigure] = []
        self.tables: dict[str, JournalTable] = {}
        self._heading, self._fold = "", ""
        self._keys: list[tuple[str, Line2D]] = []

    def heading(self, text: str) -> None:
        self._heading = text

    @contextmanager
    def folded(self, label: str, *, is_open: bool = False) -> Iterator[None]:
        self._fold = f" ({label})"
        yield
        self._fold = ""

    def legend(self, entries: Keys, dashed: Keys = ()) -> None:
        kinds = (("-", entries), ("--", dashed))
        self._keys = [(k, Line2D([], [], color=c, ls=ls)) for ls, keys in kinds for k, c in keys]

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], caption: str = ""
    ) -> None:
        texts = [
            [MINUS + e[1:] if e[:1] == "-" and e[1:2].isdigit() else e for e in r] for r in rows
        ]
        index = pd.Index([row[0] for row in texts], name=header[0])
        cells = pd.DataFrame([row[1:] for row in texts], index, list(header[1:]))
        name = self._numbered(list(self.tables))
        self.tables[name] = JournalTable(self._heading, cells, caption)

    def figure(self, figure: Figure, caption: str, *, raster: bool = False) -> None:
        height_in = figure.get_figheight() * 0.75 + 0.16 * -(-len(self._keys) // _KEYS_ACROSS)
        figure.set_size_inches(TWO_COLUMNS_IN, height_in)
        if self._keys:
            lines, blanks = [line for _, line in self._keys], [" "] * len(self._keys)
            legend = figure.legend(lines, blanks, loc="outside upper center", ncols=_KEYS_ACROSS)
            for text, (label, _) in zip(legend.get_texts(), self._keys, strict=True):
                text.set_text(wrapped(label))
        self._keys, name = [], self._numbered([each.name for each in self.figures])
        self.figures.append(PrintFigure(name, figure, f"{self._heading}{self._fold}. {caption}"))

    def _numbered(self, taken: Sequence[str]) -> str:
        word = self._heading.split()[0].rstrip(":").lower()
        return f"{word}_{1 + sum(each.startswith(word) for each in taken)}"
