import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop import Forecast
from glucoloop.predictors import fit_predictor, forecast_record
from glucoloop.predictors.low_alarms import alarm_counts, foresees_low
from glucoloop.predictors.scores import ZONES, clarke_zones, error_scores, parkes_zones
from glucoloop.predictors.seasonal.periods import Periods
from glucoloop.studies.bhimireddy.page import leaderboard_table
from glucoloop.studies.leaderboard import Entry, leaderboard, score_entry, split_at_share


@pytest.mark.parametrize(
    ("reference", "forecast", "clarke", "parkes"),
    [
        (100, 120, "a", "a"),
        (100, 121, "b", "a"),
        (100, 135, "b", "b"),
        (100, 215, "c", "c"),
        (40, 45, "a", "a"),
        (50, 100, "d", "c"),
        (50, 190, "e", "d"),
        (30, 300, "e", "e"),
        (170, 50, "c", "c"),
        (300, 160, "d", "b"),
        (300, 50, "e", "d"),
        (119, 25, "b", "b"),
        (600, 600, "a", "a"),
    ],
)
def test_error_grids(reference, forecast, clarke, parkes):
    point = np.array([reference], float), np.array([forecast], float)
    assert (
        ZONES[clarke_zones(*point).item()] + ZONES[parkes_zones(*point).item()] == clarke + parkes
    )


def test_scores_are_those_of_a_plain_loop():
    random = np.random.default_rng(0)
    cgm = random.uniform(60, 200, 100)
    cgm[[20, 21, 70]] = np.nan
    made = random.uniform(60, 200, (100, 6))
    periods = Periods(np.array([10, 40, 60]), np.array([40, 60, 100]), np.array([0, 1, 0]))
    forecast = Forecast(forecast_mgdl=made, lower_mgdl=made - 30, upper_mgdl=made + 30)
    scores = {row["partition"]: row for row in error_scores(forecast, cgm, periods, [15])}

    def scored(first, end):
        return [now for now in range(first, end - 3) if not np.isnan(cgm[now] + cgm[now + 3])]

    def root_mean_square(values):
        return np.sqrt(np.nanmean(np.square(values)))

    by_period = scored(10, 40), scored(60, 100)
    rows = np.concatenate(by_period)
    errors = {now: made[now, :3] - cgm[now + 1 : now + 4] for now in rows}
    last = np.array([errors[now][-1] for now in rows])
    expected = {
        "forecasts": len(rows),
        "rmse_last_mgdl": root_mean_square(last),
        "rmse_traj_mgdl": np.mean([root_mean_square(each) for each in errors.values()]),
        "rmse_last_by_period_mgdl": np.mean(
            [root_mean_square([errors[now][-1] for now in each]) for each in by_period]
        ),
        "mape_last_pct": 100 * np.mean(np.abs(last) / cgm[rows + 3]),
        "mape_traj_pct": 100
        * np.mean([np.nanmean(np.abs(errors[now]) / cgm[now + 1 : now + 4]) for now in rows]),
        "interval_coverage_pct": 100 * np.mean(np.abs(last) <= 30),
    }
    assert {name: scores["meals"][name] for name in expected} == pytest.approx(expected)
    assert scores["all"]["forecasts"] == len(scored(0, 100))


def test_alarms_are_matched_to_episodes():
    cgm, made = np.full(288, 120.0), np.full((288, 12), 120.0)
    cgm[50:55] = cgm[150:155] = cgm[204] = 60
    made[46:52, 5] = 65  # 20 minutes ahead of the first episode
    made[100:103, 0] = 65  # false
    made[145, 6] = 65  # too far ahead to raise an alarm
    made[200, 0] = 65  # a dip follows: not false, though it makes no episode
    assert alarm_counts(foresees_low(Forecast(forecast_mgdl=made)), cgm, np.full(288, 5.0)) == {
        "days": 1,
        "episodes": 2,
        "warned": 1,
        "false_alarms": 1,
        "total_lead_min": 20,
    }


def test_an_alarm_reads_a_forecast_midway_to_its_lower_bound():
    mean, lower = np.array([[80, 59], [80, 61], [69, np.nan], [80, np.nan], [np.nan, 50]]).T
    forecast = Forecast(forecast_mgdl=mean[:, None], lower_mgdl=lower[:, None])
    assert foresees_low(forecast).tolist() == [True, False, True, False, False]


def test_the_alarm_that_needs_no_forecast_is_scored_everywhere(cli, tmp_path):
    cgm = np.full(576, 120.0)
    cgm[298:305] = [74, 72, 60, 60, 60, 60, 60]  # warned of 10 minutes ahead
    cgm[400:406] = [75, 60, 60, 60, 60, 60]  # missed
    cgm[500] = 74  # a false alarm
    time = pd.date_range("2024-01-01", periods=576, freq="5min")
    record = pd.DataFrame({"patient": "p", "time": time, "cgm_mgdl": cgm})
    model = glucoloop.train("last-value", record, hold_back=0.5)
    model.save(tmp_path / "model")
    record.to_parquet(tmp_path / "record.parquet")
    baseline = glucoloop.evaluate(model, record).hypoglycaemia.iloc[-1]
    scores = ["predictor", "sensitivity_pct", "false_alarms_per_day", "mean_lead_min"]
    assert baseline[scores].tolist() == ["CGM under 75", 50, 1, 10]
    output = cli("evaluate", tmp_path / "model", tmp_path / "record.parquet")[1]
    assert "CGM under 75 2 50.0 1.00 10.0" in " ".join(output.split())
    board = leaderboard(score_entry(Entry("flat", "last-value"), *split_at_share(record, 0.5)))
    assert list(filter(None, leaderboard_table(board)[1][-1])) == ["CGM under 75", "50", "1.00"]


def test_baselines_on_a_ramp():
    time = pd.date_range("2024-01-01", periods=100, freq="5min")
    ramp = pd.DataFrame({"patient": "p", "time": time, "cgm_mgdl": 100.0 + np.arange(100)})
    trend = forecast_record(fit_predictor("linear-trend", ramp), ramp.drop([48, 49]))
    np.testing.assert_allclose(trend.forecast_mgdl[50], 150 + np.arange(1, 49))
    model = glucoloop.train("last-value", ramp, hold_back=0.5)
    scores = glucoloop.evaluate(model, ramp, horizons_min=[30])
    own = scores.errors.iloc[0]
    assert (scores.rows_left_out, own["forecasts"], own["rmse_last_mgdl"]) == (50, 44, 6)
    cleaned = ramp.assign(cgm_raw_mgdl=ramp["cgm_mgdl"].where(ramp.index < 80) + 2)
    own = glucoloop.evaluate(model, cleaned, horizons_min=[30]).errors.iloc[0]
    assert (own["forecasts"], own["rmse_last_mgdl"]) == (24, 8)


def test_arx_learns_the_effect_of_carbs(training, normal):
    def rmse(columns):
        model = glucoloop.train("arx", training[columns], workers=1)
        return glucoloop.evaluate(model, normal, horizons_min=[60]).errors["rmse_last_mgdl"][0]

    cgm_only = ["patient", "time", "cgm_mgdl"]
    assert rmse([*cgm_only, "carbs_g"]) < 0.9 * rmse(cgm_only)
