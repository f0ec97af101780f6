import numpy as np
import pytest

from glucoloop.data.signals import Event
from glucoloop.errors import InputError
from glucoloop.learning.history import by_patient
from glucoloop.learning.windows import future_values
from glucoloop.predictors import ForecastStream, fit_predictor, forecast_record
from glucoloop.predictors.seasonal.periods import ALL_PARTITIONS, find_periods
from glucoloop.predictors.seasonal.predictor import Seasonal
from glucoloop.testing import check_predictor

WHO = "adult#001"
LOOP = Seasonal.loop_options


@pytest.fixture(scope="module")
def days(normal):
    return by_patient(normal)[WHO]


@pytest.fixture(scope="module")
def model(training):
    return fit_predictor("seasonal", by_patient(training)[WHO], options=LOOP)


@pytest.fixture(scope="module")
def unforeseeing(training):
    options = LOOP | {"foresee_next": False, "intervals": False}
    return fit_predictor("seasonal", by_patient(training)[WHO], options=options)


def test_it_keeps_the_contract():
    check_predictor("seasonal", **LOOP)


def test_a_labelled_meal_starts_its_own_period_and_a_second_helping_none():
    events = np.zeros(60)
    events[[1, 3, 6, 20, 40]] = Event.SNACK, Event.LUNCH, Event.MEAL, Event.SNACK, Event.DINNER
    signals = {"cgm_mgdl": 120.0, "carbs_g": 0.0, "minute_of_day": 720.0}
    signals = {name: np.full(60, each) for name, each in signals.items()} | {"event": events}
    periods = find_periods(signals, [name != "dinner" for name in ALL_PARTITIONS])
    assert periods.start.tolist() == [1, 3, 20, 40]
    names = [ALL_PARTITIONS[each] for each in periods.partition]
    assert names == ["meals", "lunch", "meals", "meals"]


def test_it_knows_which_meal_this_is(model, seasonal, days):
    assert {"breakfast", "lunch", "dinner", "meals"} <= set(model.summary()["partition"])
    rows = np.flatnonzero(days["carbs_g"] > 0)[:-1]
    own, papers = (
        forecast_record(each, days).forecast_mgdl[rows, 23] - days["cgm_mgdl"].to_numpy()[rows + 24]
        for each in (model, seasonal.models[WHO])
    )
    assert np.mean(own**2) < 0.9 * np.mean(papers**2)


def test_it_foresees_lunch_until_lunch_is_long_overdue(model, unforeseeing, days):
    def foreseen_mgdl(record, hour):
        is_then = (record["time"].dt.hour == hour) & (record["time"].dt.minute == 0)
        with_it, without = (forecast_record(m, record).forecast_mgdl for m in (model, unforeseeing))
        return (with_it - without)[is_then].mean(axis=0)

    at_noon = foreseen_mgdl(days, 12)  # lunch is at 14:00
    assert np.abs(at_noon[:12]).max() < 1
    assert at_noon[36:48].min() > 15
    is_lunch = days["event"] == "lunch"
    skipped = days.assign(event=days["event"].mask(is_lunch), carbs_g=days["carbs_g"] * ~is_lunch)
    assert np.abs(foreseen_mgdl(skipped, 16)).max() < 1


def test_each_end_is_calibrated(model, unforeseeing, days):
    actual, forecast = future_values(days["cgm_mgdl"].to_numpy(), 72), forecast_record(model, days)
    for is_beyond in (actual < forecast.lower_mgdl, actual > forecast.upper_mgdl):
        assert is_beyond.mean(axis=0)[[5, 11, 23, 47, 71]] == pytest.approx(0.05, abs=0.03)
    assert forecast_record(unforeseeing, days).lower_mgdl is None


def test_unlabelled_meals_share_one_partition(training, days):
    record = by_patient(training)[WHO].iloc[: 8 * 288].assign(event=None)
    unlabelled = fit_predictor("seasonal", record, options=LOOP | {"horizon_min": 120})
    assert "lunch" not in set(unlabelled.summary()["partition"])
    mgdl = forecast_record(unlabelled, days).lower_mgdl[288:]
    assert mgdl.shape[1] == 24
    assert np.isfinite(mgdl).all()


def test_a_mixed_batch_is_refused(model, unforeseeing):
    with pytest.raises(InputError, match="the same intervals"):
        ForecastStream([model, unforeseeing])
