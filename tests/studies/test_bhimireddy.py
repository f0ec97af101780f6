import numpy as np
import pandas as pd
import pytest

from glucoloop.errors import InputError
from glucoloop.learning.keras_runtime import has_keras
from glucoloop.predictors.neural.predictor import Options
from glucoloop.studies import reproduce_bhimireddy
from glucoloop.studies.bhimireddy import experiment
from glucoloop.studies.leaderboard import Entry, leaderboard, score_entry, split_at_share


def write_ohio(path, number, readings):
    events = "".join(
        f'<event ts="{time:%d-%m-%Y %H:%M:%S}" value="{mgdl:.0f}"/>'
        for time, mgdl in readings[["time", "cgm_mgdl"]].dropna().to_numpy()
    )
    path.write_text(f'<patient id="{number}"><glucose_level>{events}</glucose_level></patient>')


@pytest.mark.skipif(not has_keras(), reason="needs the neural extra")
def test_ohio_files_are_split_as_given_and_all_meet_the_same_rows(simulate, tmp_path, monkeypatch):
    monkeypatch.setattr(experiment, "QUICK", {"units": 16, "epochs": 1})
    record = simulate("montaser-normal", ["adult#001", "adult#002"], days=3)
    (data := tmp_path / "ohio").mkdir()
    for number, (_, rows) in zip((540, 567), record.groupby("patient"), strict=True):
        write_ohio(data / f"{number}-ws-training.xml", number, rows.iloc[:576])
        write_ohio(data / f"{number}-ws-testing.xml", number, rows.iloc[576:])
    out, network = tmp_path / "out", "seq2seq-cnn-lstm"
    results = reproduce_bhimireddy(out, 0, data=data, networks=[network])
    assert results.donor == "ohio-567"
    board = pd.read_csv(out / "leaderboard.csv").query("horizon_min == 30")
    assert {"last-value", "default", network, f"{network}, transfer"} <= set(board["predictor"])
    assert set(board["forecasts"]) == {2 * (288 - 6)}
    assert "OhioT1DM: 2 people" in (out / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="overwrite"):
        reproduce_bhimireddy(out, data=data)


def test_the_full_setting_is_the_papers():
    options = {name: Options(**experiment._training(name, True, 1)) for name in experiment.NETWORKS}
    best = options["seq2seq-bilstm"]
    assert (best.epochs, best.batch_size, best.learning_rate) == (80, 40, 0.01)
    assert (options["lstm"].epochs, options["lstm"].batch_size) == (200, 32)
    assert all(o.patience == o.epochs and not o.windows_per_epoch for o in options.values())


def test_the_leaderboard_scores_the_last_fifth_against_measured_readings():
    cgm_mgdl = np.append(np.full(400, 200.0), 100 + np.arange(100))
    cgm_mgdl[450] = np.nan
    times = pd.date_range("2024-01-01", periods=500, freq="5min")
    (person,) = split_at_share(pd.DataFrame({"patient": "a", "time": times, "cgm_mgdl": cgm_mgdl}))
    board = leaderboard(score_entry(Entry("held", "last-value"), person)).set_index("horizon_min")
    assert board.loc[30, "forecasts"] == 100 - 6 - 2
    assert board.loc[30, ["rmse_last_mgdl", "rmse_walk_forward_mgdl"]].tolist() == [6, 6]
