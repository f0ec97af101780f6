import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop import InputError, Observation
from glucoloop.learning.history import by_patient
from glucoloop.predictors import ForecastStream, fit_predictor, forecast_record


def rmse(model, record, minutes, predictor=None):
    errors = glucoloop.evaluate(model, record, horizons_min=[minutes]).errors
    scores = errors.set_index(["predictor", "partition"])["rmse_last_mgdl"]
    return scores[predictor or model.name, "all"]


@pytest.mark.parametrize(("minutes", "share"), [(15, 0.6), (60, 0.85), (240, 0.9)])
def test_it_beats_the_last_value(seasonal, normal, minutes, share):
    assert rmse(seasonal, normal, minutes) < share * rmse(seasonal, normal, minutes, "last-value")


def test_cgm_and_meal_times_are_enough(training, normal, seasonal):
    def bare(record):
        meals = record["event"].isin(["breakfast", "lunch", "dinner"])
        return record[["patient", "time", "cgm_mgdl"]].assign(event=meals.map({True: "meal"}))

    model = glucoloop.train("seasonal", bare(training), workers=1)
    assert set(model.models["adult#001"].local_models) == {"meals", "night", "hypo_treatment"}
    assert rmse(model, bare(normal), 60) < 1.05 * rmse(seasonal, normal, 60)


@pytest.mark.parametrize(
    "damage",
    [
        lambda cgm, random: cgm.round(),
        lambda cgm, random: cgm + random.normal(0, 2, len(cgm)),
        lambda cgm, random: cgm + 15 * (np.arange(len(cgm)) // 50 % 2),
        lambda cgm, random: cgm.mask(random.random(len(cgm)) < 0.3),
        lambda cgm, random: cgm.mask(np.arange(len(cgm)) % 100 < 20),
    ],
    ids=["rounded", "noisy", "jumps", "dropouts", "gaps"],
)
def test_rougher_readings_than_in_training_do_not_upset_it(seasonal, normal, damage):
    rough = normal.assign(cgm_mgdl=damage(normal["cgm_mgdl"], np.random.default_rng(0)))
    # Unguarded, the filter amplifies such roughness into errors ten times the baseline's.
    assert rmse(seasonal, rough, 30) < 1.25 * rmse(seasonal, rough, 30, "last-value")


@pytest.mark.parametrize("name", ["seasonal", "arx"])
def test_a_15_minute_sensor_will_do(training, normal, name):
    def slow(record):
        readings = record["cgm_mgdl"].where(record["time"].dt.minute % 15 == 0)
        return record.assign(cgm_mgdl=readings, cgm_interval_min=15.0)

    model = glucoloop.train(name, slow(training), workers=1, patients=["adult#006"])
    assert rmse(model, slow(normal), 60) < 0.85 * rmse(model, slow(normal), 60, "last-value")


def test_forecasts_go_on_for_4_hours_of_a_gap_and_for_days_without_an_event(seasonal, normal):
    own = by_patient(normal)["adult#006"]
    own.loc[100:, ["event", "carbs_g"]] = [None, 0.0]
    own.loc[500:599, "cgm_mgdl"] = np.nan
    forecast = forecast_record(seasonal.models["adult#006"], own)
    first_meal = own["event"].first_valid_index()
    silent = np.flatnonzero(np.isnan(forecast.forecast_mgdl).any(axis=1))
    assert silent.tolist() == [*range(first_meal), *range(547, 600)]
    errors_mgdl = forecast.forecast_mgdl[:, 2] - own["cgm_mgdl"].shift(-3)
    assert errors_mgdl[600:].abs().max() < 60


def test_finished_periods_are_appended(training):
    """After days that all have a new bump, the bump is foreseen; the model itself is unchanged."""
    own = by_patient(training)["adult#006"]
    model = fit_predictor("seasonal", own, options={"max_clusters": 1})
    meals = np.flatnonzero(own["carbs_g"] > 0)[:-1]
    bumped = own["cgm_mgdl"].to_numpy(copy=True)
    bumped[meals[:, None] + np.arange(24)] += 80 * np.sin(np.arange(24) * np.pi / 24) ** 2
    before = forecast_record(model, own).forecast_mgdl[meals, 11]
    after = forecast_record(model, own.assign(cgm_mgdl=bumped)).forecast_mgdl[meals, 11]
    assert after[0] == before[0]
    assert (after - before)[-20:].mean() > 25
    np.testing.assert_array_equal(forecast_record(model, own).forecast_mgdl[meals, 11], before)


def test_an_input_that_drives_glucose_is_put_to_use(training):
    own = by_patient(training)["adult#006"]
    steps = pd.Series(600.0 * (np.random.default_rng(0).random(len(own)) < 0.03))
    lagged = steps.shift(2).ewm(alpha=5 / 45).mean().ewm(alpha=5 / 45).mean()
    own = own.assign(steps=steps, cgm_mgdl=own["cgm_mgdl"] + 60 - 2 * lagged)
    plain, with_steps = (
        glucoloop.train("seasonal", own, options={"inputs": inputs}, hold_back=0.3)
        for inputs in ([], ["steps"])
    )
    assert rmse(with_steps, own, 30) < 0.9 * rmse(plain, own, 30)


def test_days_that_repeat_exactly_are_learned(simulate):
    record = simulate("nominal", 12, ["adult#001"])
    assert rmse(glucoloop.train("seasonal", record, hold_back=0.2), record, 30) < 5


def test_excluded_rows_change_nothing(training, normal):
    own = by_patient(training)["adult#001"].iloc[:2000]
    own = own.assign(exclude_from_training=(own.index // 100 == 7))
    spoiled = own.assign(cgm_mgdl=own["cgm_mgdl"].mask(own["exclude_from_training"], 500))
    one, other = (forecast_record(fit_predictor("seasonal", each), own) for each in (own, spoiled))
    np.testing.assert_array_equal(one.forecast_mgdl, other.forecast_mgdl)


def test_a_batch_of_the_wrong_size_is_refused(seasonal):
    stream = ForecastStream(list(seasonal.models.values()))
    with pytest.raises(InputError, match="in a batch of 2"):
        stream.step(Observation.batch(pd.Timestamp("2024-01-01"), [100.0]))


def test_it_beats_the_last_value_on_a_real_person(real_data):
    record = glucoloop.read(sorted((real_data / "azt1d").rglob("*.csv"))[0])
    model = glucoloop.train("seasonal", record, hold_back=0.2)
    assert rmse(model, record, 60) < 0.97 * rmse(model, record, 60, "last-value")


def test_a_few_short_treatments_get_no_model_of_their_own(training):
    own = by_patient(training)["adult#006"]
    own["event"] = own["event"].mask(own["event"] == "hypo_treatment")
    own.loc[np.flatnonzero(own["event"] == "lunch")[:6] - 15, "event"] = "hypo_treatment"
    assert list(fit_predictor("seasonal", own.iloc[:2000]).local_models) == ["meals", "night"]
