import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from glucoloop.cli.main import main
from glucoloop.studies import write_montaser_datasets


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("montaser")
    with pytest.raises(SystemExit, match="0"):
        main(["dataset", "montaser", "--out", str(out), "--seed", "4"])
    return out


@pytest.mark.parametrize(("name", "days"), [("train", 120), ("normal", 60), ("abnormal", 60)])
def test_ten_adults_eat_three_meals_a_day_with_night_six_hours_after_dinner(folder, name, days):
    record = pd.read_parquet(folder / f"{name}.parquet")
    assert list(record.groupby("patient").size()) == [days * 288] * 10
    counts = record["event"].value_counts()
    assert list(counts[["breakfast", "lunch", "dinner", "night"]]) == [10 * days] * 3 + [
        10 * (days - 1)
    ]
    assert (record["event"].shift(72)[record["event"] == "night"] == "dinner").all()
    assert record["true_missed_bolus"].any() == (name != "normal")
    assert record["true_exercise_intensity"].any() == (name == "abnormal")
    assert record["exclude_from_training"].any() == (name == "train")


def test_missed_boluses_keep_their_stamp_and_are_excluded_from_training(folder):
    train = pd.read_parquet(folder / "train.parquet")
    missed = train[train["true_missed_bolus"]]
    assert missed["exclude_from_training"].all()
    assert missed["event"].notna().all()
    assert not missed[["bolus_u", "carbs_g"]].any(axis=None)
    assert train["exclude_from_training"].mean() < 0.03


def test_lows_are_treated_when_true_glucose_is_below_70(folder):
    train = pd.read_parquet(folder / "train.parquet")
    assert train.loc[train["true_rescue_g"] > 0, "true_glucose_mgdl"].max() < 70


@pytest.mark.parametrize("name", ["train", "normal", "abnormal"])
def test_stepping_the_environment_gives_the_same_data(folder, name):
    record = pd.read_parquet(folder / f"{name}.parquet").query("patient == 'adult#006'")
    env = gym.make("glucoloop/T1D-v0", patients="adult#006", scenario=f"montaser-{name}", days=120)
    steps = [env.reset(seed=4)] + [env.step([0.25])[::4] for _ in range(len(record))]
    observations, infos = np.array([each[0] for each in steps]), pd.DataFrame(e[1] for e in steps)
    np.testing.assert_array_equal(observations[:-1, 0], record["cgm_mgdl"].astype("float32"))
    np.testing.assert_array_equal(infos["true_glucose_mgdl"][:-1], record["true_glucose_mgdl"])
    np.testing.assert_array_equal(infos[["basal_u", "bolus_u"]][1:], record[["basal_u", "bolus_u"]])


def test_earlier_files_are_kept(folder, cli):
    status, _, error = cli("dataset", "montaser", "--out", folder)
    assert status == 2
    assert "--overwrite" in error


def test_earlier_sets_stay_together_unless_all_are_replaced(tmp_path, monkeypatch, simulate):
    def fail_on_the_last(name, seed):
        if name == "abnormal":
            raise MemoryError
        return simulate("nominal", "adult#001", days=1)

    monkeypatch.setattr("glucoloop.studies.montaser.datasets._simulate", fail_on_the_last)
    (tmp_path / "train.parquet").write_text("earlier")
    with pytest.raises(MemoryError):
        write_montaser_datasets(tmp_path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
