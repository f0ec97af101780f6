from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glucoloop import Forecast, Observation, load_model
from glucoloop.learning.history import by_patient
from glucoloop.learning.windowed import WindowedPredictor
from glucoloop.predictors import ForecastStream, fit_predictor, forecast_record
from glucoloop.predictors.default.rescaling import Rescaling

DAY, WEEK = 288, 7 * 288


def factors(errors_mgdl):
    """By how much an interval of 10 mg/dL each way is widened, 3 steps ahead."""
    flat = np.full((len(errors_mgdl), 3), 200.0)
    forecast = Forecast(forecast_mgdl=flat, lower_mgdl=flat - 10, upper_mgdl=flat + 10)
    rescaling = Rescaling(np.array([3]), np.ones((1, 3)), np.array([True]))
    return (rescaling.widened(forecast, 200 + errors_mgdl[:, None]).upper_mgdl[:, 2] - 200) / 10


def test_the_factor_is_the_last_weeks_90th_percentile_and_never_below_one():
    errors_mgdl = np.random.default_rng(0).normal(size=3 * WEEK) * np.repeat([9, 15, 2], WEEK)
    errors_mgdl[::7] = np.nan
    expected = pd.Series(np.abs(errors_mgdl) / 10).rolling(WEEK, 1).quantile(0.9).clip(1)
    assert factors(errors_mgdl)[3 * DAY :] == pytest.approx(expected[3 * DAY :], abs=0.06)


def test_an_hour_of_large_errors_is_not_yet_believed():
    assert 1 < factors(np.full(12, 100.0))[-1] < 1.1


@pytest.fixture(scope="module")
def models(training):
    week = by_patient(training)["adult#001"].iloc[:WEEK]
    return [
        fit_predictor("default", week, options={"rescale_intervals": on}) for on in (True, False)
    ]


@pytest.fixture(scope="module")
def wilder(normal):
    days = by_patient(normal)["adult#001"]
    cgm_mgdl = 130 * (days["cgm_mgdl"] / 130) ** 1.7
    return days.assign(cgm_mgdl=cgm_mgdl.mask((days.index % 100 > 88) | (days.index % 17 == 0)))


def test_it_restores_the_coverage_on_wilder_days(models, wilder):
    rescaled, fixed = (forecast_record(each, wilder) for each in models)
    later_mgdl = wilder["cgm_mgdl"].shift(-12).to_numpy()
    rows = np.flatnonzero(wilder["cgm_mgdl"].notna() & ~np.isnan(later_mgdl))[2 * DAY :]

    def coverage(each):
        is_inside = (each.lower_mgdl[:, 11] <= later_mgdl) & (later_mgdl <= each.upper_mgdl[:, 11])
        return is_inside[rows].mean()

    assert coverage(fixed) < 0.8
    assert coverage(rescaled) == pytest.approx(0.9, abs=0.03)
    np.testing.assert_array_equal(rescaled.forecast_mgdl, fixed.forecast_mgdl)


def test_a_mixed_batch_streams_the_intervals_of_each_whole_record(models, wilder):
    record = wilder[["patient", "time", "cgm_mgdl"]].iloc[: 2 * DAY]
    unknown = dict.fromkeys(("carbs_g", "exercise_min", "last_basal_u", "last_bolus_u"), np.nan)
    stream = ForecastStream(models)
    streamed = [
        stream.step(Observation.batch(time, [cgm_mgdl] * 2, **unknown)).lower_mgdl
        for _, time, cgm_mgdl in record.itertuples(index=False)
    ]
    whole = np.stack([forecast_record(each, record).lower_mgdl for each in models], axis=1)
    np.testing.assert_allclose(streamed, whole, atol=1e-3)
    assert np.nanmax(whole[:, 1] - whole[:, 0]) > 5


def test_a_model_that_version_0_1_saved_keeps_its_intervals(wilder):
    model = load_model(Path(__file__).with_name("stored_learners") / "default").models["a"]
    plain, given = WindowedPredictor.forecast(model, wilder), forecast_record(model, wilder)
    np.testing.assert_array_equal(given.lower_mgdl, plain.lower_mgdl)
    np.testing.assert_array_equal(given.upper_mgdl, plain.upper_mgdl)
