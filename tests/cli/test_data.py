import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from glucoloop.data.readers import archives

ROWS = "time,glucose\n2024-03-20 08:00,170\n2024-03-20 08:05,175\n2024-03-20 08:10,185\n"
ENTITIES = '<!DOCTYPE p [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><patient id="&b;"/>'


def workbook(far_cell="A2"):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active[far_cell] = "time", 1
    book.save(buffer)
    return buffer.getvalue()


def archive():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as file:
        file.writestr("a.csv", "item,price\nfig,3\n")
    return buffer.getvalue()


REFUSALS = {
    "is empty": " \n",
    "no sensor readings": "time,glucose\n",
    "--glucose-column": "item,price\nfig,3\n",
    "not text": b"\x89PNG\r\n\x1a\n\x00\x00\x00\r",
    "last row is incomplete": ROWS[:-8],
    "cut short: its last": ROWS[:-2],
    "bracket is never closed": '[{"sgv": 100, "date": 1710978900000},',
    "no Tidepool or Nightscout": '{"name": "fig"}',
    "damaged or cut short": '<patient id="1"><glucose_level>',
    "entities": ENTITIES,
    "OhioT1DM's layout": "<html></html>",
    "export it again": workbook()[:500],
    "50,000,000 cells": workbook("XFD1048576"),
    "holds no file in a known format": archive(),
    "no Parquet file": b"PAR1 and no more",
    "--day-order": "time,glucose\n01/02/2024 08:00,100\n01/02/2024 08:05,100\n",
    "mix orders": "time,glucose\n13/02/2024 08:00,100\n02/13/2024 08:05,100\n",
    "names no unit": "time,glucose\n2024-03-20 08:00,30\n",
    "is marked mmol/L": ROWS.replace("glucose", "glucose mmol/L"),
    "decimal commas": "time,glucose\n2024-03-20 08:00,5,9\n",
    "as a date and time": "time,glucose\nnoon,100\n",
    "could each be": "time,glucose,bg\n2024-03-20 08:00,100,90\n",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_bad_file_gets_one_line_and_leaves_nothing(cli, tmp_path, cause):
    content = REFUSALS[cause]
    (tmp_path / "in").write_bytes(content.encode() if isinstance(content, str) else content)
    status, out, error = cli("import", tmp_path / "in", "--out", tmp_path / "out.parquet")
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert cause in error
    assert [each.name for each in tmp_path.iterdir()] == ["in"]


@pytest.fixture
def table(tmp_path):
    (tmp_path / "in.csv").write_text(ROWS)
    return tmp_path / "in.csv"


def test_a_file_past_the_limit_is_refused(cli, table):
    with table.open("ab") as file:
        file.truncate(archives.MAX_FILE_BYTES + 1)  # sparse, so it takes no room
    assert "over the limit" in cli("metrics", table)[2]


def test_nothing_is_overwritten_unasked_and_the_source_never(cli, table, tmp_path):
    assert cli("import", table, "--out", tmp_path / "out.csv")[0] == 0
    assert "--overwrite" in cli("clean", table, "--out", tmp_path / "out.csv")[2]
    assert cli("import", table, "--out", table, "--overwrite")[0] == 2
    assert table.read_text() == ROWS


def test_metrics_are_the_same_from_the_file_and_from_its_record(cli, table, tmp_path):
    _, account, _ = cli("import", table, "--out", tmp_path / "out.parquet", "--json")
    assert json.loads(account)["found"]["person"]["readings"] == 3
    direct, stored = (
        cli("metrics", each, "--json")[1] for each in (table, tmp_path / "out.parquet")
    )
    assert direct == stored
    assert json.loads(direct)[0]["tir_pct"] == pytest.approx(200 / 3)
    assert "66.67" in cli("metrics", table, "--time-zone", "Asia/Tokyo")[1]


def test_clean_writes_its_marks(cli, table, tmp_path):
    table.write_text(ROWS.replace("175", "275"))
    assert cli("clean", table, "--out", tmp_path / "out.csv", "--parts", "outliers")[0] == 0
    assert pd.read_csv(tmp_path / "out.csv")["cgm_change"].fillna("").tolist() == [
        "",
        "rejected",
        "",
    ]


def test_the_report_finds_an_unusual_day_without_any_meal_times(cli, table, tmp_path):
    times = pd.date_range("2024-01-01", periods=288 * 21, freq="5min")
    glucose = 130 + 30 * np.sin(np.arange(len(times)) * 2 * np.pi / 96)
    glucose += np.random.default_rng(1).normal(0, 3, len(times))
    glucose[(times >= "2024-01-17 13:00") & (times < "2024-01-17 17:00")] = 330
    pd.DataFrame({"time": times, "glucose": glucose}).to_csv(table, index=False)
    assert "--out" in cli("report", table)[2]
    assert cli("report", table, "--out", tmp_path / "page.html")[0] == 0
    stretches = (tmp_path / "page.html").read_text().split("Lowest (mg/dL)")[1]
    assert stretches.split('<th scope="row">')[1].startswith("Wed 2024-01-17 13:")


def test_a_report_on_three_readings_says_that_they_are_too_few(cli, table, tmp_path):
    assert cli("report", table, "--out", tmp_path / "page.html")[0] == 0
    assert "too little data" in (tmp_path / "page.html").read_text()
