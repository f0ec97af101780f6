"""Small files in the layouts of real exports, with invented values, and their right answers."""

import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glucoloop

NAN = np.nan
# The count and the mean of the readings; then the totals of bolus, basal and carbs.
RIGHT = {
    "apple-health.xml": (13, 112, NAN, NAN, NAN),
    "carelink-auto-mode.csv": (13, 112, 0, 0.3, NAN),
    "carelink-pump.csv": (13, 112, 3.5, 0.8, 40),
    "glooko-folder": (13, 112, 6, 0.8, 40),
    "glooko-german": (13, 112, 3.5, 0.8, 40),
    "hupa-basal-per-row.csv": (12, 111, 4, 0.9, 45),
    "libre-day-order.csv": (9, 108, NAN, NAN, NAN),
    "libre-pro-type-1.csv": (13, 112, NAN, NAN, NAN),
    "lone-bolus-per-day.csv": (42, 120, 5, NAN, NAN),
    "mmol-borders.csv": (10, 164.306, NAN, NAN, NAN),
    "nightscout-basal-without-profile.json": (13, 112, 1, 0.5, NAN),
    "nightscout-duration-ms.json": (13, 112, NAN, 0, NAN),
    "nightscout-entries-headerless.csv": (13, 112, NAN, NAN, NAN),
    "sas-datetime.txt": (26, 112, NAN, NAN, NAN),
    "tandem-source": (13, 112, 3.5, 0.6, 40),
    "tconnect-sections.csv": (13, 112, 3.5, NAN, 40),
    "tidepool-carbs-on-bolus.csv": (13, 112, 3.5, NAN, 40),
    "total-row.csv": (8, 103, NAN, NAN, 0),
    "xdrip-sidiary.csv": (13, 112, 3.5, NAN, 40),
}


def figures(record):
    totals = record[["bolus_u", "basal_u", "carbs_g"]].sum(min_count=1)
    return record["cgm_mgdl"].count(), record["cgm_mgdl"].mean(), *totals


@pytest.mark.parametrize("name", RIGHT)
def test_each_case(cases, name):
    record = glucoloop.read(cases / name)
    assert_allclose(figures(record), RIGHT[name], atol=1e-3)
    first = "2024-03-04 23:00" if "day-order" in name else "2024-05-14 12:00"
    assert str(record["time"][0]).startswith("2024-05-14 00:00" if "lone" in name else first)


@pytest.mark.parametrize("name", ["glooko-german", "tandem-source"])
def test_an_archive_gives_what_its_folder_gives(cases, tmp_path, name):
    archive = shutil.make_archive(tmp_path / "export", "zip", cases / name)
    assert glucoloop.read(archive).equals(glucoloop.read(cases / name))


def test_the_borders_in_mmol_are_in_range_also_in_a_stored_record(cases, cli, tmp_path):
    cli("import", cases / "mmol-borders.csv", "--out", tmp_path / "record.csv")
    for path in (cases / "mmol-borders.csv", tmp_path / "record.csv"):
        row = glucoloop.metrics(path).iloc[0]
        names = ["tir_pct", "tight_range_pct", "above_180_pct", "above_250_pct", "below_70_pct"]
        assert_allclose(row[names].astype(float), [80, 40, 20, 0, 0])
        assert row["hyper_episodes_per_day"] == 0


@pytest.mark.parametrize(
    ("name", "column"),
    [("lone-bolus-per-day.csv", "bolus"), ("nightscout-basal-without-profile.json", "basal")],
)
def test_a_few_known_rows_give_no_daily_figure(cases, name, column):
    imported = glucoloop.import_files(cases / name)
    assert np.isnan(glucoloop.metrics(imported.record)[f"{column}_u_per_day"][0])
    assert re.search(f"{column} .*too little for a daily figure", imported.account)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mixed-units-stated.csv", "dropped 5 values of about 15 that look like mmol/L"),
        ("rates-per-minute.csv", "'bolus' in U, 'cho' in g, and none per minute"),
        ("rates-per-minute.csv", "dropped the column 'basal'"),
        ("hupa-basal-per-row.csv", "servings of 10 g"),
    ],
)
def test_doubtful_units_get_a_warning(cases, caplog, name, words):
    glucoloop.read(cases / name)
    assert words in caplog.text


def test_two_people_in_one_file_are_refused_until_their_column_is_named(cases):
    with pytest.raises(glucoloop.InputError, match=r"two different readings.*--patient-column"):
        glucoloop.read(cases / "two-people-one-file.csv")
    record = glucoloop.read(cases / "two-people-one-file.csv", patient_column="Proband")
    assert record.groupby("patient")["cgm_mgdl"].mean().tolist() == [112, 252]


@pytest.mark.parametrize(
    ("name", "patients"), [("total-row.csv", ["p7", "p12"]), ("sas-datetime.txt", ["3", "4"])]
)
def test_ids_are_kept(cases, name, patients):
    assert glucoloop.read(cases / name)["patient"].unique().tolist() == patients
