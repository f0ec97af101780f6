import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop.data.record import write_record
from glucoloop.reports.person_report import write_person_report


@pytest.fixture
def dip():
    cgm_mgdl = np.full(100, 62.0)
    cgm_mgdl[[30, 60]] = 53
    time = pd.date_range("2024-01-01", periods=100, freq="5min")
    return pd.DataFrame({"patient": "p", "time": time, "cgm_mgdl": cgm_mgdl}).drop(80)


def test_erased_lows_are_counted_wherever_a_smoothed_record_is_used(dip, tmp_path, caplog, cli):
    counts = "under 54 mg/dL from 2 to 0 and those under 70 mg/dL from 99 to 99"
    write_record(glucoloop.clean(dip), tmp_path / "cleaned.csv")
    assert caplog.text.count(counts) == 1
    assert cli("metrics", tmp_path / "cleaned.csv")[0] == 0
    assert caplog.text.count(counts) == 2
    page = write_person_report(glucoloop.read(tmp_path / "cleaned.csv"), tmp_path / "page.html")
    assert counts in page.read_text("utf-8")


def test_raw_readings_need_no_warning(dip, caplog):
    cleaned = glucoloop.clean(dip)
    caplog.clear()
    glucoloop.metrics(cleaned, "cgm_raw_mgdl")
    glucoloop.metrics(glucoloop.clean(dip, parts=["outliers", "gaps"]))
    assert "Smoothing" not in caplog.text
