"""The public files, against values that were computed apart from this project."""

import json

import pandas as pd
import pytest

import glucoloop


def test_every_export_matches_its_expected_values(real_data):
    samples = json.loads((real_data / "exports/expected.json").read_text())["samples"]
    assert samples
    for name, expected in samples.items():
        imported = glucoloop.import_files(real_data / "exports" / name)
        found = imported.found["person"]
        assert found["readings"] == expected["n_glucose"], name
        assert (found["first"], found["last"]) == (expected["first"], expected["last"]), name
        assert found["mean_mgdl"] == pytest.approx(expected["mean_mgdl"], abs=1e-3), name
        totals = {"bolus_u": "total_bolus_u", "carbs_g": "total_carbs_g"}
        for column, key in (totals | {"long_acting_u": "long_acting_u"}).items():
            if expected.get(key) is None:
                assert found[column] is None, name
            else:
                assert imported.record[column].sum() == pytest.approx(expected[key]), name
        bouts = (imported.record["exercise_min"] > 0).sum()
        assert bouts == expected.get("n_exercise", 0), name


def test_azt1d_counts_each_bolus_once_and_mends_the_basal(real_data):
    path = real_data / "azt1d/Subject 10/Subject 10.csv"
    record, rows = glucoloop.read(path), pd.read_csv(path).drop_duplicates("EventDateTime")
    assert set(record["patient"]) == {"azt1d-10"}
    assert record["bolus_u"].sum() == pytest.approx(rows["TotalBolusInsulinDelivered"].sum())
    assert record["carbs_g"].sum() == rows["CarbSize"].sum()
    assert record["basal_u"].max() * 12 < 3


def test_the_uom_folder_gives_five_people_with_their_sensors(real_data):
    people = glucoloop.read(real_data / "t1d-uom").groupby("patient")
    assert people["cgm_interval_min"].median().tolist() == [5, 15, 5, 5, 15]
    assert people["cgm_mgdl"].min().min() > 39
    assert people["basal_u"].count()["uom-2401"] == 0
    boluses = pd.read_csv(real_data / "t1d-uom/Insulin Data/Bolus Data/UoMBolus2401.csv")
    assert people["bolus_u"].sum()["uom-2401"] == boluses["bolus_dose"].sum()
