import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glucoloop
from glucoloop import InputError, PluginError
from glucoloop.learning.history import history, rows_before_share, signals_of_history
from glucoloop.learning.storage import read_folder, write_folder
from glucoloop.learning.windows import bridge_gaps


def record(times, **columns):
    time = pd.to_datetime([f"2024-10-27 {each}" for each in times])
    return pd.DataFrame(
        {"patient": "p", "time": time, "cgm_mgdl": range(100, 100 + len(time)), **columns}
    )


def with_readings_on(days, of_days):
    time = pd.date_range("2024-01-01", periods=288 * of_days, freq="5min")
    cgm_mgdl = np.where(np.isin(np.arange(len(time)) // 288, days), 100.0, np.nan)
    return pd.DataFrame({"patient": "p", "time": time, "cgm_mgdl": cgm_mgdl})


@pytest.mark.parametrize(
    ("days", "first_held_day"), [(range(10), 8), (range(2, 7), 6), ([0, 1, 2, 3, 9], 9), ([], 8)]
)
def test_the_share_held_back_is_of_the_days_with_a_sensor(days, first_held_day):
    rows = with_readings_on(days, 10)
    rows.loc[700:730, "cgm_mgdl"] = np.nan  # a short gap counts as wear
    assert rows_before_share(rows, 0.2) == 288 * first_held_day
    assert rows_before_share(rows, 0) == len(rows)


def test_someone_whose_sensor_ends_early_is_still_scored():
    rows = with_readings_on(range(5), 10)
    scored = glucoloop.evaluate(glucoloop.train("last-value", rows, hold_back=0.2), rows)
    assert scored.rows_left_out == 4 * 288


def test_rows_are_put_in_order_and_missing_ones_are_blank():
    rows = history(record(["00:15", "00:00", "00:05"], true_glucose_mgdl=100.0, bolus_u=[3, 1, 2]))
    np.testing.assert_array_equal(rows["cgm_mgdl"], [101, 102, np.nan, 100])
    assert rows["time"].dt.minute.tolist() == [0, 5, 10, 15]
    assert "true_glucose_mgdl" not in rows
    np.testing.assert_array_equal(signals_of_history(rows)["last_bolus_u"], [np.nan, 1, 2, np.nan])


@pytest.mark.parametrize(
    ("times", "offsets_min"),
    [
        (["02:50", "02:55", "02:00"], [120, 120, 60]),
        (["02:50", "02:55", "02:00"], np.nan),
        (["01:50", "01:55", "03:00"], [60, 60, 120]),
    ],
)
def test_a_clock_change_is_no_gap(times, offsets_min):
    assert history(record(times, utc_offset_min=offsets_min))["cgm_mgdl"].tolist() == [
        100,
        101,
        102,
    ]


def test_a_break_of_years_costs_little_and_a_history_stays_as_it_is():
    rows = record(["00:00", "00:05"])
    rows.loc[1, "time"] += pd.Timedelta(days=9000)
    once = history(rows)
    assert len(once) < 1000
    assert len(history(once)) == len(once)


@pytest.mark.parametrize(("second", "problem"), [("00:00", "several rows"), ("00:07", "grid")])
def test_rows_that_fit_no_grid_are_refused(second, problem):
    with pytest.raises(InputError, match=problem):
        history(record(["00:00", second]))


@given(st.lists(st.floats(40, 400) | st.just(np.nan), min_size=1, max_size=12))
def test_gaps_are_bridged_as_pandas_bridges_them(values):
    expected = pd.Series(values, dtype=float).interpolate(limit_direction="both")
    np.testing.assert_allclose(bridge_gaps(np.array([values]))[0], expected)


def test_a_state_comes_back_as_it_was(tmp_path):
    state = {"a": (1, [2.5, None, b"\0x"]), "b": {3: np.inf, "$array": True}, "c": np.eye(2)}
    write_folder(tmp_path, state)
    assert repr(read_folder(tmp_path)) == repr(state)
    with pytest.raises(PluginError, match="cannot save 'table', a DataFrame"):
        write_folder(tmp_path, {"table": pd.DataFrame()})
    assert repr(read_folder(tmp_path)) == repr(state)


@pytest.mark.parametrize(("value", "problem"), [(6.5, "mmol/L"), ("High", "no record")])
def test_readings_that_are_not_mgdl_are_refused(value, problem):
    with pytest.raises(InputError, match=problem):
        history(record(["00:00"], cgm_mgdl=value))


def test_impossible_readings_are_blank():
    rows = history(record(["00:00", "00:05", "00:10"], cgm_mgdl=[0, np.inf, 90]))
    np.testing.assert_array_equal(rows["cgm_mgdl"], [np.nan, np.nan, 90])
