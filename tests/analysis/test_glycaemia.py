import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucoloop import InputError
from glucoloop.analysis import metrics
from glucoloop.analysis.daily_profile import count_by_time_of_day, daily_profile


def readings(glucose_mgdl, interval_min=5, **others):
    time = pd.date_range("2024-03-01", periods=len(glucose_mgdl), freq=f"{interval_min}min")
    return pd.DataFrame({"patient": "p", "time": time, "cgm_mgdl": glucose_mgdl, **others})


def count(row, kind):
    return round(row[f"{kind}_episodes_per_day"] * row["glucose_days"])


@pytest.fixture(scope="module")
def iglu(real_data):
    data = pd.read_csv(real_data / "iglu" / "example_data_5_subject.csv", parse_dates=["time"])
    ours = metrics(data.rename(columns={"id": "patient", "gl": "cgm_mgdl"})).set_index("patient")
    theirs = pd.read_csv(real_data / "iglu" / "expected_5_subject.csv").query("kwargs == '{}'")
    return ours, lambda field: theirs[theirs["field"] == field]["value"].to_numpy(float)


@pytest.mark.parametrize(
    ("column", "field"),
    {
        "mean_mgdl": "mean",
        "sd_mgdl": "SD",
        "cv_pct": "CV",
        "gmi_pct": "GMI",
        "gri": "GRI",
        "lbgi": "LBGI",
        "hbgi": "HBGI",
        "tir_pct": "in_range_70_180",
        "below_54_pct": "below_54",
        "below_70_pct": "below_70",
        "above_180_pct": "above_180",
        "above_250_pct": "above_250",
    }.items(),
)
def test_agrees_with_iglu(iglu, column, field):
    ours, theirs = iglu
    assert ours[column].to_numpy() == pytest.approx(
        theirs(field), 1e-4 if "bgi" in column else 1e-9
    )


def test_tight_range_and_episodes_agree_with_iglu(iglu):
    ours, theirs = iglu
    tight_pct = 100 - theirs("above_140") - theirs("below_70")
    assert ours["tight_range_pct"].to_numpy() == pytest.approx(tight_pct)
    for side in ("hypo", "hyper"):
        # iglu counts on its own interpolated grid, which moves borderline episodes.
        expected = theirs(f"{side}/lv1/total_episodes")
        assert count(ours, side).to_numpy() == pytest.approx(expected, abs=1)


def test_a_worked_example():
    row = metrics(readings([53, 54, 69, 70, 140, 141, 180, 181, 250, 251])).iloc[0]
    shares = row[["below_54_pct", "below_70_pct", "tight_range_pct", "tir_pct", "above_180_pct"]]
    assert shares.tolist() == pytest.approx([10, 30, 20, 40, 30])
    assert row["gri"] == 100  # 3 * 10 + 2.4 * 20 + 1.6 * 10 + 0.8 * 20 is past the cap
    assert row["gmi_pct"] == pytest.approx(3.31 + 0.02392 * 138.9)


def test_risk_indices_average_over_all_readings():
    row = metrics(readings([20, 600, 112.5, 112.5])).iloc[0]
    assert [row["lbgi"], row["hbgi"]] == pytest.approx([25, 25], abs=0.05)


@pytest.mark.parametrize(
    ("glucose", "episodes", "severe", "minutes"),
    [
        ([90, 60, 60, 90, 90, 90], 0, 0, np.nan),
        ([90, 60, 60, 60, 90], 1, 0, 15),
        ([60, 60, 60, 90, 90, 60, 90, 90, 90], 1, 0, 30),
        ([60, 60, 60, 90, 90, 90, 60, 60, 60], 2, 0, 15),
        ([60, 50, 50, 50, 60, 60, 60, 50, 50, 50], 1, 1, 50),
        ([60, 60, 60, *[np.nan] * 12, 60, 60, 60], 2, 0, 15),
        ([60, np.nan, 60, 90], 1, 0, 15),
    ],
)
def test_episodes(glucose, episodes, severe, minutes):
    row = metrics(readings(glucose, cgm_interval_min=5)).iloc[0]
    assert (count(row, "hypo"), count(row, "hypo_level2")) == (episodes, severe)
    assert row["hypo_episode_mean_min"] == pytest.approx(minutes, nan_ok=True)


def test_a_clock_change_does_not_stretch_an_episode():
    record = readings([60] * 6, utc_offset_min=[0] * 3 + [60] * 3)
    record.loc[3:, "time"] += pd.Timedelta(hours=1)
    assert metrics(record).loc[0, "hypo_episode_mean_min"] == 30


def test_a_reading_weighs_as_much_as_its_sensors_interval():
    record = readings([200, np.nan, np.nan, 100, 100, 100], cgm_interval_min=[15] * 3 + [5] * 3)
    assert metrics(record).loc[0, ["tir_pct", "mean_mgdl"]].tolist() == [50, 150]


def test_unknown_insulin_is_not_zero_insulin():
    row = metrics(readings([100] * 288, basal_u=np.nan, bolus_u=[1, 0, 0, 0] * 72)).iloc[0]
    assert row["bolus_u_per_day"] == 72
    assert np.isnan(row["insulin_u_per_day"])


def test_a_missing_column_is_named():
    with pytest.raises(InputError, match="true_glucose_mgdl"):
        metrics(readings([100]), "true_glucose_mgdl")


@given(st.lists(st.floats(1, 900), min_size=2, max_size=60), st.randoms())
def test_ranges_add_up_and_row_order_does_not_matter(glucose, random):
    record = readings(glucose)
    table = metrics(record)
    assert table.eval("below_70_pct + tir_pct + above_180_pct")[0] == pytest.approx(100)
    shuffled = record.iloc[random.sample(range(len(record)), len(record))]
    pd.testing.assert_frame_equal(metrics(shuffled), table)


def test_daily_profile_agrees_with_numpy():
    glucose = np.random.default_rng(1).integers(40, 400, 288 * 9).astype(float)
    record = readings(glucose)
    profile = daily_profile(count_by_time_of_day(record["time"], record["cgm_mgdl"]))
    by_slot = glucose.reshape(9, 96, 3).transpose(1, 0, 2).reshape(96, -1)
    expected = np.percentile(by_slot, [5, 25, 50, 75, 95], axis=1, method="inverted_cdf")
    np.testing.assert_array_equal(profile.iloc[:, 1:], expected.T)
