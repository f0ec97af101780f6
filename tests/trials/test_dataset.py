import json

import pandas as pd
import pytest

import glucoloop
from glucoloop import Dose, PluginError, Trial, run_trial, write_dataset
from glucoloop.trials import dataset


@pytest.fixture
def small_shards(monkeypatch):
    monkeypatch.setattr(dataset, "_SHARD_PATIENT_DAYS", 14)
    monkeypatch.setattr(dataset, "_PIECE_PATIENT_DAYS", 1)


def test_the_manifests_trial_gives_the_same_record(tmp_path, cli, small_shards):
    out = tmp_path / "data.parquet"
    options = ["--patients", "all", "--sample", 5, "--days", 2, "--seed", 4, "--controller", "pid"]
    assert cli("dataset", "faults", *options, "--out", out)[:2] == (0, f"{out}\n")
    record = pd.read_parquet(out)
    manifest = json.loads((tmp_path / "data.parquet.manifest.json").read_text())
    assert (manifest["format_version"], manifest["rows"], len(record)) == (1, 2880, 2880)
    run_trial(Trial(**manifest["trial"]), tmp_path / "trial")
    pd.testing.assert_frame_equal(
        record, pd.read_parquet(tmp_path / "trial/traces")[record.columns]
    )


def test_csv_holds_what_parquet_does(tmp_path, small_shards):
    patients = ["adult#001", "child#001", {"name": "=1+1", "like": "adult#002"}]
    paths = [
        write_dataset("faults", tmp_path / name, patients=patients, days=1)
        for name in ("data.csv", "data.parquet")
    ]
    assert "\n'=1+1," in paths[0].read_text()
    as_csv, as_parquet = map(glucoloop.read, paths)
    pd.testing.assert_frame_equal(as_csv, as_parquet, check_like=True)


def test_a_scenario_may_be_a_file(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'extends = "nominal"\nmeals = [{time = "9:00", carbs_g = 7}]'
    )
    out = write_dataset(
        tmp_path / "mine.toml", tmp_path / "d.parquet", patients="adult#001", days=2
    )
    assert pd.read_parquet(out)["carbs_g"].sum() == 14


def test_a_failure_leaves_the_earlier_data_as_it_was(tmp_path, small_shards):
    class FailsLate:
        def reset(self, therapy):
            self.rate = -1 if therapy.patient == "adult#009" else 1

        def step(self, observation):
            return Dose(basal_u_per_h=self.rate)

    out = write_dataset("nominal", tmp_path / "data.parquet", days=1)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(PluginError, match="adult#009"):
        write_dataset("nominal", out, days=1, controller=FailsLate, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("free-livng --out d.parquet", "did you mean 'free-living'"),
        ("faults --out folder", "ends in .parquet or .csv"),
        ("faults --out taken.parquet", "--overwrite"),
        ("faults --out d.parquet --days 0", "days"),
        ("faults --out d.parquet --sample 0", "sample"),
        ("faults --out d.parquet --sample-seed 2", "needs --sample"),
        ("faults --out d.parquet --patients adults,kids", "'kids'"),
        ("faults --out d.parquet --controller mpc", "unknown controller"),
        ("faults --out d.parquet --csv", "ends in .csv"),
        ("montaser --out folder --days 3", "montaser-normal"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(arguments, named, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.parquet").write_text("mine")
    status, _, error = cli("dataset", *arguments.split())
    assert (status, error.count("\n")) == (2, 1)
    assert named in error
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
