import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge

import glucoloop
from glucoloop.errors import InputError
from glucoloop.learning.history import by_patient
from glucoloop.predictors import fit_predictor, forecast_record
from glucoloop.predictors.default.forest import as_forest
from glucoloop.predictors.default.perceptron import fit_perceptron, perceptron_outputs
from glucoloop.predictors.default.predictor import fit_ridge, ridge_outputs

WHO = "adult#001"


@pytest.fixture(scope="module")
def days(normal):
    return by_patient(normal)[WHO]


@pytest.fixture(scope="module")
def trained(training):
    return glucoloop.train("default", training, patients=[WHO])


@pytest.fixture
def table():
    inputs = np.random.default_rng(0).normal(size=(2000, 3))
    return inputs, np.column_stack([inputs[:, 0] + 1, np.abs(inputs[:, 1])])


def overall(model, record):
    errors = glucoloop.evaluate(model, record).errors
    return errors[errors["partition"] == "all"].set_index(["predictor", "horizon_min"])


def test_it_beats_arx_and_its_intervals_are_calibrated(trained, training, days):
    own = overall(trained, days).loc["default"]
    arx = overall(glucoloop.train("arx", training, patients=[WHO]), days).loc["arx"]
    assert (own["rmse_last_mgdl"] < arx["rmse_last_mgdl"]).all()
    assert own["interval_coverage_pct"].between(85, 95).all()


def test_a_short_gap_gets_the_last_readings_forecast_and_a_long_one_none(trained, days):
    gap = days.assign(cgm_mgdl=days["cgm_mgdl"].mask((days.index > 300) & (days.index < 320)))
    mgdl = forecast_record(trained.models[WHO], gap).forecast_mgdl
    assert mgdl[304, :-4] == pytest.approx(mgdl[300, 4:])
    assert np.isnan(mgdl[300:321, 0]).tolist() == [False] * 7 + [True] * 13 + [False]


def test_it_copes_with_a_15_minute_sensor_and_nothing_else(days):
    bare = days[["patient", "time", "cgm_mgdl"]].iloc[::3]
    scores = overall(glucoloop.train("default", bare, hold_back=0.3), bare)["rmse_last_mgdl"]
    assert scores["default", 60] < 0.9 * scores["last-value", 60]


def test_a_wearable_is_used_and_may_drop_out_and_recent_basal_is_not(days):
    record = days.iloc[: 4 * 288]
    ahead = record["cgm_mgdl"].shift(-12) - record["cgm_mgdl"]
    record = record.assign(heart_rate_bpm=90 + ahead / 5, basal_u=1 + ahead / 500)
    model = fit_predictor("default", record.iloc[: 3 * 288])

    def forecast(**columns):
        return forecast_record(model, record.assign(**columns)).forecast_mgdl[3 * 288 :, 11]

    actual = (record["cgm_mgdl"] + ahead)[3 * 288 :].to_numpy()
    worn, dropped = forecast(), forecast(heart_rate_bpm=np.nan)
    assert np.isfinite(dropped).all()
    assert np.nanstd(worn - actual) < 0.8 * np.nanstd(dropped - actual)
    changed = forecast(basal_u=record["basal_u"].mask(record.index >= 3 * 288, 0.0))
    assert (changed[:13] == worn[:13]).all()
    assert (changed[13:] != worn[13:]).any()


def test_meals_are_anticipated_only_if_asked(training, trained, days):
    unasked = fit_predictor(
        "default", by_patient(training)[WHO].iloc[: 14 * 288], options={"anticipate_meals": False}
    )
    rows = np.flatnonzero(days["event"] == "lunch")[:-1] - 6
    eager, plain = (
        forecast_record(model, days).forecast_mgdl[rows, 17].mean()
        for model in (trained.models[WHO], unasked)
    )
    assert eager > plain + 10


def test_a_flat_line_is_forecast_flat_and_too_little_is_refused(days):
    flat = days.iloc[:400].assign(cgm_mgdl=100.0)
    forecast = forecast_record(fit_predictor("default", flat), flat)
    assert forecast.forecast_mgdl == pytest.approx(100)
    with pytest.raises(InputError, match="about a day of CGM"):
        fit_predictor("default", days.iloc[:150])


def test_the_compiled_forest_is_scikit_learns_and_refuses_a_loop(table):
    inputs, targets = table
    peer = ExtraTreesRegressor(3, min_samples_leaf=5, random_state=0).fit(inputs, targets)
    forest = as_forest([each.tree_ for each in peer.estimators_])
    forest.check(3)
    assert forest.outputs(inputs) == pytest.approx(peer.predict(inputs), abs=1e-5)
    forest.children[1, 0] = 0
    with pytest.raises(ValueError, match="not whole"):
        forest.check(3)


def test_the_ridge_is_scikit_learns_on_the_known_targets(table):
    inputs, targets = table
    targets[::2, 1] = np.nan
    ours = ridge_outputs(fit_ridge(inputs, targets, 50.0), inputs)[:, 1]
    assert ours == pytest.approx(Ridge(50.0).fit(inputs[1::2], targets[1::2, 1]).predict(inputs))


def test_the_perceptron_learns_a_bend_despite_gaps(table):
    inputs, targets = table
    gappy = np.where(np.arange(2000)[:, None] % 2, targets, np.nan)
    layers = fit_perceptron(inputs, gappy, np.random.default_rng(0))
    # The best straight line would leave 0.6 of the second target.
    assert (perceptron_outputs(layers, inputs) - targets).std(axis=0).max() < 0.4
