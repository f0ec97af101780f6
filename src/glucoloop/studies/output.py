"""The folder of a reproduction: its page, its tables and any models."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from glucoloop.data.files import replacing_files
from glucoloop.data.tables import write_table
from glucoloop.learning.trained import Trained
from glucoloop.reports.page import Page

REPORT = "report.html"
MODEL = "model"


def write_results(
    out: Path, tables: Mapping[str, pd.DataFrame], page: Page, model: Trained | None = None
) -> None:
    """Earlier results are replaced only once all of these are written."""
    with replacing_files(out) as new:
        for name, table in tables.items():
            write_table([table], new / f"{name}.csv", rounds=True)
        page.write(new / REPORT)
        if model:
            model.save(new / MODEL)
