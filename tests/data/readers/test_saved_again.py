"""An export gives the same record after a spreadsheet or Windows has saved it again."""

import csv
import io
import re
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

import glucoloop

SPELLINGS = ("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%Y/%m/%d", "%d.%m.%Y")
NAMES = [
    *("carelink-pump.csv", "glooko-german", "tandem-source", "tconnect-sections.csv"),
    *("xdrip-sidiary.csv", "nightscout-entries-headerless.csv", "libre-pro-type-1.csv"),
]


def typed(cell):
    """As a spreadsheet takes it in."""
    if re.fullmatch(r"\d+([.,]\d+)?", cell):
        return float(cell.replace(",", "."))
    for spelling in (*SPELLINGS, "%H:%M:%S", "%H:%M"):
        try:
            moment = datetime.strptime(cell, spelling)
        except ValueError:
            continue
        return moment.time() if moment.year == 1900 else moment
    return cell


def as_german_csv(rows, path):
    def shown(cell):
        if isinstance(cell, datetime):
            return f"{cell:%d.%m.%y %H:%M}".removesuffix(" 00:00")
        return f"{cell:.6G}".replace(".", ",") if isinstance(cell, float) else str(cell)

    width, text = max(map(len, rows)), io.StringIO()
    padded = ([*map(shown, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(text, delimiter=";").writerows(padded)
    path.write_bytes(text.getvalue().encode("cp1252"))


def as_workbook(rows, path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path.with_suffix(".xlsx"))


@pytest.mark.parametrize("name", NAMES)
def test_saved_by_a_spreadsheet(cases, tmp_path, name):
    expected = glucoloop.read(cases / name)
    for save in (as_german_csv, as_workbook):
        (folder := tmp_path / save.__name__).mkdir()
        for file in list((cases / name).rglob("*.csv")) or [cases / name]:
            text = file.read_text()
            rows = csv.reader(text.splitlines(), delimiter=max(",;", key=text.count))
            save([list(map(typed, row)) for row in rows], folder / file.name)
        pd.testing.assert_frame_equal(glucoloop.read(folder), expected)


@pytest.mark.parametrize("name", ["apple-health.xml", "sas-datetime.txt", "xdrip-sidiary.csv"])
def test_saved_as_unicode_by_windows(cases, load, name):
    text = (cases / name).read_text().replace("\n", "\r\n")
    pd.testing.assert_frame_equal(load(text.encode("utf-16"))[0], glucoloop.read(cases / name))
