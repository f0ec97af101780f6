import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop.data.record import write_record

EXAMPLE = Path(__file__).parents[2] / "examples" / "my_predictor.py"
STORED = Path(__file__).parent / "stored_model"


@pytest.fixture
def here(tmp_path, monkeypatch, training, normal, seasonal):
    monkeypatch.chdir(tmp_path)
    write_record(training, Path("train.parquet"))
    write_record(normal[normal["time"] < "2024-01-03"], Path("normal.parquet"))
    seasonal.save("model")
    return tmp_path


@pytest.mark.parametrize("out", ["out.parquet", "out.csv"])
def test_forecast_writes_the_table_that_python_gives(here, cli, seasonal, out):
    assert cli("forecast", "model", "normal.parquet", "--out", out)[0] == 0
    table = pd.read_csv(out, parse_dates=["time"]) if "csv" in out else pd.read_parquet(out)
    assert list(table) == [
        *("patient", "time", "horizon_min", "forecast_mgdl"),
        *("normality", "crispness", "abnormal"),
    ]
    assert table["horizon_min"].unique().tolist() == list(range(5, 245, 5))
    pd.testing.assert_frame_equal(table, glucoloop.forecast(seasonal, "normal.parquet"))


def test_evaluate_scores_what_forecast_gives(here, cli):
    status, output, error = cli("evaluate", "model", "normal.parquet", "--json")
    assert (status, "Left out" in error) == (0, False)  # the same dates, but another recording
    made = glucoloop.forecast("model", "normal.parquet", horizons_min=[60])
    made["time"] += pd.Timedelta(minutes=60)
    both = made.merge(pd.read_parquet("normal.parquet"), on=["patient", "time"])
    squares = ((both["forecast_mgdl"] - both["cgm_mgdl"]) ** 2).groupby(both["patient"]).mean()
    errors = pd.DataFrame(json.loads(output)["errors"])
    own = errors.query("partition == 'all' and horizon_min == 60").set_index("predictor")
    assert own.loc["seasonal", "rmse_last_mgdl"] == pytest.approx(np.sqrt(squares).mean())
    assert own["forecasts"].tolist() == [len(both)] * 3


def test_rows_that_were_trained_on_are_left_out(here, cli, training):
    assert cli("train", "arx", "train.parquet", "--out", "arx", "--hold-back", 0.2)[0] == 0
    rounded = training.assign(cgm_mgdl=training["cgm_mgdl"].round())
    write_record(rounded[rounded["time"] >= "2024-01-21"], Path("part.csv"))
    status, output, error = cli("evaluate", "arx", "part.csv")
    assert (status, "Parkes" in output) == (0, True)
    assert f"Left out {2 * 4 * 288:,} rows" in error


@pytest.mark.parametrize(
    ("command", "cure"),
    [
        ("train seasonl train.parquet --out new", "did you mean 'seasonal'"),
        ("train seasonal normal.parquet --out new", "needs 10 meals"),
        ("train seasonal mealless.parquet --out new", "needs meal times"),
        ("train arx normal.parquet --out new --hold-back 0.9", "about a day of CGM"),
        ("train arx train.parquet --out new --hold-back 20", "such as 0.2"),
        ("train arx train.parquet --out new --patient adult#1", "did you mean"),
        ("train arx train.parquet --out model", "--overwrite"),
        ("train arx twice.parquet --out new", "adult#001"),
        ("train arx train.parquet --out new --option depth=3", "unknown option"),
        ("train seasonal train.parquet --out new --option max_clusters=0", "max_clusters"),
        ("train seasonal train.parquet --out new --option inputs=['steps']", "leave it out"),
        ("forecast model stranger.parquet --out new", "not for stranger"),
        ("forecast model mealless.parquet --out new", "meal times"),
        ("forecast model normal.parquet --out train.parquet", "--overwrite"),
        ("forecast model normal.parquet --out new --horizons 7", "steps of 5"),
        ("evaluate model train.parquet", "--hold-back"),
        ("evaluate . normal.parquet", "glucoloop train"),
        ("unusual stranger.parquet --usual train.parquet", "no rows of stranger"),
        ("reproduce montasser --out new", "did you mean"),
    ],
)
def test_a_mistake_gets_one_line_that_says_what_is_needed(here, cli, normal, command, cure):
    own = normal[normal["patient"] == "adult#001"]
    own.assign(patient="stranger").to_parquet("stranger.parquet")
    own.assign(carbs_g=0.0, event=None).to_parquet("mealless.parquet")
    pd.concat([own, own.assign(cgm_mgdl=100.0)]).to_parquet("twice.parquet")
    status, output, error = cli(*command.split())
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert cure in error
    assert not Path("new").exists()


def test_a_model_can_be_borrowed(here, seasonal, normal):
    own = normal[normal["patient"] == "adult#001"]
    borrowed = glucoloop.forecast(seasonal, own.assign(patient="x"), model_of="adult#001")
    assert borrowed["forecast_mgdl"].equals(glucoloop.forecast(seasonal, own)["forecast_mgdl"])


def test_a_folder_s_code_runs_only_when_it_is_named(here):
    def run(*arguments):
        command = [sys.executable, "-m", "glucoloop", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    Path("mine.py").write_text(EXAMPLE.read_text() + "\nopen('imported', 'w').close()\n")
    name = "mine:BackToUsual"
    assert run("train", name, "train.parquet", "--out", "own", "--workers", "2").returncode == 0
    Path("imported").unlink()
    with pytest.raises(glucoloop.InputError, match="trust="):
        glucoloop.load_model("own")
    assert not Path("imported").exists()
    scores = glucoloop.evaluate(glucoloop.load_model("own", trust=name), "normal.parquet")
    errors = scores.errors.query("partition == 'all' and horizon_min == 120")
    assert errors["rmse_last_mgdl"].idxmin() == errors.index[0]


@pytest.mark.parametrize("name", ["model.json", "arrays.npz"])
@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(b"[]"),
        lambda path: path.write_bytes(path.read_bytes()[:-200]),
        lambda path: path.write_bytes(path.read_bytes().replace(b"array_3", b"array_4")),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, damage):
    damage(shutil.copytree(STORED, tmp_path / "model") / name)
    with pytest.raises(glucoloop.InputError, match=r"is damaged .* train it again"):
        glucoloop.load_model(tmp_path / "model")


def test_a_newer_format_is_refused(tmp_path):
    manifest = shutil.copytree(STORED, tmp_path / "model") / "model.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 3'))
    with pytest.raises(glucoloop.InputError, match="upgrade glucoloop"):
        glucoloop.load_model(tmp_path / "model")


def test_a_model_stored_in_format_1_forecasts_as_it_did():
    time = pd.date_range("2025-01-01 12:00", periods=12, freq="5min")
    record = pd.DataFrame({"patient": "adult#001", "time": time, "cgm_mgdl": 120.0 + np.arange(12)})
    record.loc[6, "carbs_g"] = 60
    last = glucoloop.forecast(STORED, record, horizons_min=[60]).iloc[-1]
    assert (last["forecast_mgdl"], last["normality"]) == pytest.approx((152.47, 0.98), abs=0.01)
