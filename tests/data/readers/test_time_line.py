"""Clock changes, sensors' periods, and values that cannot be right."""

import numpy as np
import pandas as pd
import pytest

import glucoloop


def night(start):
    utc = pd.date_range(start, periods=60, freq="5min", tz="UTC")
    local = utc.tz_convert("Europe/Berlin")
    return pd.DataFrame({"time": local, "glucose": 100 + 2 * np.arange(60)})


def bare(table):
    return table.assign(time=table["time"].dt.tz_localize(None))


@pytest.mark.parametrize("start", ["2024-10-26 22:00", "2024-03-30 22:00"])
@pytest.mark.parametrize(
    "form", ["offsets", "utc", "as occurred", "reversed", "sorted", "shuffled"]
)
def test_a_clock_change_loses_nothing_and_keeps_the_order(load, start, form):
    table = night(start)
    saved = {
        "offsets": table,
        "utc": table.assign(time=table["time"].dt.tz_convert("UTC")),
        "as occurred": bare(table),
        "reversed": bare(table)[::-1],
        "sorted": bare(table).sort_values("time"),
        "shuffled": bare(table).sample(frac=1, random_state=1),
    }[form]
    record, _ = load(
        saved.to_csv(index=False), time_zone=None if form == "offsets" else "europe/berlin"
    )
    assert record["cgm_mgdl"].tolist() == table["glucose"].tolist()
    assert record["time"].tolist() == bare(table)["time"].tolist()
    assert set(record["utc_offset_min"]) == {60, 120}


def test_without_a_zone_the_repeated_hour_is_not_blended(load):
    record, notes = load(bare(night("2024-10-26 22:00")).sort_values("time").to_csv(index=False))
    assert record["cgm_mgdl"].is_monotonic_increasing
    assert "dropped 12 sensor readings" in notes and "--time-zone" in notes


def test_utc_beside_local_time_needs_the_zone(load):
    text = "time,glucose\n2024-07-01T10:00:00Z,100\n2024-07-01 12:05,110\n"
    with pytest.raises(glucoloop.InputError, match="--time-zone"):
        load(text)
    assert load(text, time_zone="Europe/Paris")[0]["cgm_mgdl"].tolist() == [100, 110]


def series(seconds, glucose=100):
    times = pd.Timestamp("2024-01-15") + pd.to_timedelta(seconds, "s")
    return pd.DataFrame({"time": times, "glucose": glucose})


def test_jitter_between_two_rows_makes_no_gaps(load):
    seconds = 150 + 300 * np.arange(100) + np.random.default_rng(1).integers(-3, 4, 100)
    record, _ = load(series(seconds).to_csv(index=False))
    assert len(record) == record["cgm_mgdl"].count() == 100


def test_a_change_of_sensor_changes_the_interval(load):
    seconds = np.cumsum([900] * 40 + [300] * 40 + [60] * 200)
    record, _ = load(series(seconds).to_csv(index=False))
    assert record["cgm_interval_min"][[0, 100, 130, 190]].tolist() == [15, 15, 5, 5]


def test_overlapping_exports_count_once_but_two_people_are_refused(write):
    seconds = 300 * np.arange(40)
    first = write(series(seconds[:30], 250).to_csv(index=False), "a.csv")
    record = glucoloop.read([first, write(series(seconds[10:], 250).to_csv(index=False), "b.csv")])
    assert record["cgm_mgdl"].count() == 40
    assert glucoloop.metrics(record)["hyper_episode_mean_min"][0] == 200
    with pytest.raises(glucoloop.InputError, match="two people"):
        glucoloop.read([first, write(series(seconds, 100).to_csv(index=False), "c.csv")])


def test_implausible_values_are_reported_and_not_passed_on(write, caplog):
    path = write("""time,glucose mmol/L,basal rate,carbs
2024-01-15 08:00,5,1.2,10
2024-01-15 08:05,0.1,825,
2024-01-15 08:10,5,1.2,
2033-01-15 08:00,,,50
""")
    record = glucoloop.read(path)
    assert record["cgm_mgdl"].isna().tolist() == record["basal_u"].isna().tolist() == [0, 1, 0]
    assert record["carbs_g"].sum() == 10
    assert all(each in caplog.text for each in ("825", "1.802", "2033-01-15"))


def test_insulin_is_unknown_where_the_pump_was_not_uploaded(load):
    table = series(300 * np.arange(288 * 6)).assign(bolus=np.nan)
    table.loc[[100, 300], "bolus"] = 2
    record, _ = load(table.to_csv(index=False))
    assert record["bolus_u"][:301].notna().all() and record["bolus_u"][301:].isna().all()


def test_a_full_hour_between_gaps_on_an_autumn_sunday_is_no_clock_change(load):
    table = series(300 * np.arange(288), 100 + np.arange(288) % 7)
    table["time"] += pd.Timestamp("2024-10-20") - table["time"][0]
    table = table.drop([*range(12, 18), *range(40, 46)])
    assert load(table.to_csv(index=False))[0]["cgm_mgdl"].count() == len(table)
