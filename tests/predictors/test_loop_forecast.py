import numpy as np
import pandas as pd
import pytest
from pytest import approx

import glucoloop
from glucoloop import InputError
from glucoloop.controllers.loop import Loop
from glucoloop.learning.history import history, observations
from glucoloop.predictors import ForecastStream, fit_predictor, forecast_record
from glucoloop.predictors.loop import LoopForecast
from glucoloop.scenarios import preset
from glucoloop.sim.patients import select_patients
from glucoloop.trials.loop import simulate


def days(**columns):
    """Four days at 120 mg/dL; 0.6 U/h until noon and 1.2 after it; 60 g and 6 U, thrice a day."""
    time = pd.date_range("2024-01-01", periods=4 * 288, freq="5min")
    is_meal = time.hour.isin([7, 12, 19]) & (time.minute == 0)
    usual = {
        "cgm_mgdl": 120.0,
        "basal_u": np.where(time.hour < 12, 0.05, 0.1),
        "bolus_u": 6.0 * np.roll(is_meal, -3),
        "carbs_g": 60.0 * is_meal,
    }
    return pd.DataFrame({"patient": "someone", "time": time, **usual, **columns})


def settings(record, **options):
    model = fit_predictor("loop", record, options=options)
    return model.sensitivity_mgdl_per_u, model.carb_ratio_g_per_u


def test_settings_come_from_the_insulin_and_carbs_of_the_training_record():
    assert list(fit_predictor("loop", days()).basal_by_hour_u_per_h) == approx(
        [0.6] * 12 + [1.2] * 12
    )
    assert settings(days()) == approx((1800 / 39.6, 10))
    assert settings(days(basal_u=np.nan)) == approx((1800 / 36, 10))
    assert settings(days(basal_u=np.nan, long_acting_u=12 / 288)) == approx((1800 / 30, 10))
    assert settings(days(carbs_g=np.nan)) == approx((1800 / 39.6, 500 / 39.6))
    assert settings(days(), sensitivity_mgdl_per_u=30, carb_ratio_g_per_u=7) == (30, 7)


def test_excluded_rows_do_not_count():
    record = days(exclude_from_training=np.arange(4 * 288) >= 2 * 288)
    record.loc[record["exclude_from_training"], ["basal_u", "bolus_u"]] *= 3
    assert settings(record) == approx(settings(days()))


def test_the_usual_basal_is_neutral_and_a_bolus_lowers_the_forecast():
    model, fasting = fit_predictor("loop", days()), days(carbs_g=0.0, bolus_u=0.0)
    assert forecast_record(model, fasting).forecast_mgdl == approx(120)
    fasting.loc[100, "bolus_u"] = 1.0
    mgdl = forecast_record(model, fasting).forecast_mgdl
    assert mgdl[100] == approx(120)
    assert 0.9 < (120 - mgdl[101, -1]) / model.sensitivity_mgdl_per_u < 0.95  # after 4 hours


def test_an_unknown_dose_counts_as_the_usual_one():
    model, usual = fit_predictor("loop", days()), days(bolus_u=days()["carbs_g"] / 10)
    unknown = days(bolus_u=np.nan, basal_u=np.nan)
    expected_mgdl = forecast_record(model, usual).forecast_mgdl
    assert forecast_record(model, unknown).forecast_mgdl == approx(expected_mgdl)
    stream = ForecastStream([model])
    streamed = [stream.step(each).forecast_mgdl[0] for each in observations(history(unknown))]
    assert np.array(streamed) == approx(expected_mgdl)


def test_without_boluses_it_goes_by_glucose_alone():
    record = days(bolus_u=np.nan, basal_u=np.nan)
    assert forecast_record(fit_predictor("loop", record), days()).forecast_mgdl == approx(120)
    with pytest.raises(InputError, match="give both"):
        settings(record, carb_ratio_g_per_u=10)


def test_a_reading_of_15_minutes_ago_gives_no_forecast():
    record = days()
    record.loc[50:59, "cgm_mgdl"] = np.nan
    mgdl = forecast_record(fit_predictor("loop", days()), record).forecast_mgdl
    assert list(np.flatnonzero(np.isnan(mgdl).any(axis=1))) == list(range(52, 60))


def test_it_is_the_forecast_that_the_controller_doses_by(monkeypatch):
    monkeypatch.setattr(LoopForecast, "horizon_min", 370)
    record = simulate(Loop, preset("faults"), "adult#004", days=2, seed=1)
    therapy = select_patients("adult#004")[0].therapy
    options = {
        "sensitivity_mgdl_per_u": therapy.correction_mgdl_per_u,
        "carb_ratio_g_per_u": therapy.carb_ratio_g_per_u,
        "basal_u_per_h": therapy.basal_u_per_h,
    }
    mgdl = forecast_record(fit_predictor("loop", record, options=options), record).forecast_mgdl
    rows = (record["carbs_g"] == 0).to_numpy()  # at a meal, each assumes its own bolus
    expected_mgdl = record["eventual_mgdl"].clip(20, 600).to_numpy()
    assert mgdl[rows, -1] == approx(expected_mgdl[rows], nan_ok=True)


def test_a_stored_model_keeps_its_options_and_forecasts(tmp_path):
    model = glucoloop.train("loop", days(), options={"integral_correction": True})
    model.save(tmp_path)
    stored = glucoloop.load_model(tmp_path)
    assert glucoloop.forecast(stored, days()).equals(glucoloop.forecast(model, days()))
    assert not glucoloop.forecast(stored, days()).equals(
        glucoloop.forecast(glucoloop.train("loop", days()), days())
    )
