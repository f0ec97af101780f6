import numpy as np
import pytest

from glucoloop.scenarios import preset


@pytest.fixture(scope="module")
def record(simulate):
    return simulate("free-living", days=42)


@pytest.mark.parametrize("signal", ["heart_rate_bpm", "steps"])
def test_no_threshold_separates_exercise_even_for_one_person(record, signal):
    for _, person in record.dropna(subset=signal).groupby("patient"):
        truth, values = person["true_exercise_intensity"].to_numpy() > 0, person[signal].to_numpy()
        said = values >= np.unique(values[truth])[:, None]
        f1 = 2 * (said & truth).sum(axis=1) / (said.sum(axis=1) + truth.sum())
        assert 0.1 < f1.max() < 0.9


def test_each_activity_looks_like_itself(record):
    median = record.groupby("true_activity")[["heart_rate_bpm", "steps"]].median()
    pulse, steps = median["heart_rate_bpm"], median["steps"]
    assert pulse["asleep"] + 10 < pulse["awake"] < pulse["stress"] - 10 < pulse["run"] - 30
    assert pulse["cycle"] > pulse["awake"] + 25
    assert max(steps["cycle"], steps["stress"]) < 30
    assert 350 < steps["everyday_walk"] < steps["walk"] < steps["run"]
    is_bout = record["true_activity"].isin(["walk", "run", "cycle", "strength", "sport"])
    assert is_bout.equals(record["true_exercise_intensity"] > 0)


def test_nobody_eats_a_meal_asleep(record):
    asleep = record[record["true_activity"] == "asleep"]
    assert 7 < 24 * len(asleep) / len(record) < 8.5
    assert asleep["true_carbs_g"].equals(asleep["true_rescue_g"])


def test_off_the_wrist_both_signals_are_unknown(record):
    assert record["steps"].isna().equals(record["true_off_wrist"])
    assert record.loc[record["true_off_wrist"], "heart_rate_bpm"].isna().all()
    assert 0.01 < record["true_off_wrist"].mean() < 0.05


def test_the_pulse_gives_no_warning_of_a_bout(simulate):
    bout = {"time": "12:00", "duration_min": 30, "intensity": 0.7}
    quiet, active = (
        simulate(preset("nominal", wearable={"enabled": True}, exercise=plans), days=1)
        for plans in ([], [bout])
    )
    lift = (active["heart_rate_bpm"] - quiet["heart_rate_bpm"]).to_numpy().reshape(10, -1)
    assert np.nanmax(np.abs(lift[:, :144])) == 0
    assert np.nanmean(lift[:, 145:150]) > 35


def test_the_resting_pulse_belongs_to_the_person(record, simulate):
    first, second = (
        each[each["true_activity"] == "asleep"].groupby("patient")["heart_rate_bpm"].median()
        for each in (record, simulate("free-living", seed=2))
    )
    assert (first - second).abs().max() < 4 < np.ptp(first) / 2


def test_a_watch_changes_nothing_else(simulate):
    bare, worn = (
        simulate(preset("faults", wearable={"enabled": on}), days=8) for on in (False, True)
    )
    shared = bare.columns.drop(["heart_rate_bpm", "steps"])
    assert bare[shared].equals(worn[shared])
    assert bare[["heart_rate_bpm", "steps"]].isna().all(axis=None)
