"""Every file of an export, by its name."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

import pandas as pd

from glucoloop.data.spreadsheet import guard_text
from glucoloop.reports import journal
from glucoloop.reports.export.figures import pdf, print_style, trial_figures
from glucoloop.reports.export.latex import table_text
from glucoloop.reports.export.particulars import Particulars
from glucoloop.reports.journal import JournalTable
from glucoloop.reports.outcomes import FURTHER_METRICS, PARTS, styled
from glucoloop.reports.trial_data import TrialData
from glucoloop.reports.trial_report import add_particulars

_MOST_LETTERS = 40  # of a scenario's name in a file's


def figures_and_tables(scenarios: Sequence[TrialData]) -> dict[str, bytes]:
    files, captions = {}, []
    with print_style():
        for number, data in enumerate(scenarios, 1):
            # The number keeps apart names that differ only in case, or in what a path cannot hold.
            words = re.sub("[^a-z0-9]+", "-", data.name.lower()).strip("-")[:_MOST_LETTERS]
            start = f"{number}-{words}_" if data.name else ""
            add_particulars(particulars := Particulars(), data)
            for name, table in (*_tables(data), *particulars.tables.items()):
                files[f"{start}{name}.csv"] = _csv(table.cells)
                files[f"{start}{name}.tex"] = table_text(table, start + name).encode()
                captions.append(f"{start}{name}.csv: {table.title}. {table.note}")
            scenario = data.name and f" Scenario: {data.name}."
            for name, figure, caption in (*trial_figures(data), *particulars.figures):
                files[f"{start}{name}.pdf"] = pdf(figure, f"{start}{name}.pdf")
                captions.append(f"{start}{name}.pdf: {caption}{scenario}")
    return files | {"captions.txt": ("\n\n".join(captions) + "\n").encode()}


def _tables(data: TrialData) -> Iterator[tuple[str, JournalTable]]:
    yield "outcomes", journal.outcomes_table(data, journal.main_metrics(data))
    yield "outcomes_further", journal.outcomes_table(data, styled(FURTHER_METRICS, data.style))
    yield "safety", journal.safety_table(data)
    yield "targets", journal.targets_table(data)
    for prefix in PARTS:
        if metrics := journal.part_metrics(data, prefix):
            yield f"outcomes_{prefix[:-1]}", journal.outcomes_table(data, metrics, prefix)
    if journal.part_metrics(data, "cgm_"):
        yield "targets_cgm", journal.targets_table(data, "cgm_")


def _csv(cells: pd.DataFrame) -> bytes:
    """With a byte-order mark, without which Excel garbles the signs."""
    labels = cells.index.to_frame().to_numpy()
    rows = [[*label, *row] for label, row in zip(labels, cells.to_numpy(), strict=True)]
    grid = pd.DataFrame([[*cells.index.names, *cells.columns], *rows], dtype="str").fillna("")
    csv.writer(text := io.StringIO()).writerows(guard_text(grid.rename(columns=str)).to_numpy())
    return text.getvalue().encode("utf-8-sig")
