import numpy as np
import pytest

import glucoloop
from glucoloop.errors import InputError
from glucoloop.learning.history import by_patient, observations
from glucoloop.learning.windows import future_values
from glucoloop.predictors import ForecastStream, fit_predictor, forecast_record
from glucoloop.predictors.default.light.network import Network
from glucoloop.predictors.default.light.packed import packed, packed_dtype, run_network
from glucoloop.runtime.compiled import compiled
from glucoloop.testing import check_predictor

LIGHT = {"light": True}
HOUR, THREE_HOURS = 11, 35


@pytest.fixture(scope="module")
def life(simulate):
    return by_patient(simulate("free-living", 90, ["adult#001"]))["adult#001"]


@pytest.fixture(scope="module")
def days(life):
    return life.iloc[60 * 288 :].reset_index(drop=True)


@pytest.fixture(scope="module")
def model(life):
    return fit_predictor("default", life.iloc[: 60 * 288], options=LIGHT)


def test_it_keeps_the_contract():
    check_predictor("default", **LIGHT)


def test_it_beats_arx_and_each_end_is_calibrated(life, model, days):
    actual, forecast = future_values(days["cgm_mgdl"].to_numpy(), 72), forecast_record(model, days)
    arx = forecast_record(fit_predictor("arx", life.iloc[: 60 * 288]), days).forecast_mgdl
    for step in (HOUR, THREE_HOURS):
        own, other = (actual[:, step] - each[:, step] for each in (forecast.forecast_mgdl, arx))
        assert np.nanmean(own**2) < np.nanmean(other**2)
    for is_beyond in (actual < forecast.lower_mgdl, actual > forecast.upper_mgdl):
        assert is_beyond.mean(axis=0) == pytest.approx(0.05, abs=0.03)
    reach_mgdl = (forecast.forecast_mgdl - forecast.lower_mgdl)[:, HOUR]
    at_night = reach_mgdl[days["time"].dt.hour < 4].mean()
    assert reach_mgdl[days["carbs_g"] > 0].mean() > 1.2 * at_night


def test_it_reads_the_meal_the_exercise_the_wearable_and_the_clock(model, days):
    row = 288 + 17 * 12
    day = days.iloc[: row + 1].copy()
    day.loc[row - 12 :, ["carbs_g", "exercise_min"]] = 0.0

    def change_mgdl(name, values):
        before, after = (
            forecast_record(model, each) for each in (day, day.assign(**{name: values}))
        )
        return (after.forecast_mgdl - before.forecast_mgdl)[-1, HOUR]

    assert change_mgdl("carbs_g", day["carbs_g"].mask(day.index == row, 70)) > 5
    assert change_mgdl("exercise_min", day["exercise_min"].mask(day.index == row, 60)) < -0.5
    assert change_mgdl("heart_rate_bpm", day["heart_rate_bpm"].mask(day.index > row - 4, 150)) < -1
    assert abs(change_mgdl("time", day["time"] + np.timedelta64(8, "h"))) > 1


def test_a_short_gap_is_bridged_with_its_meal_and_a_long_one_is_not(model, days):
    day = days.iloc[:330]
    gap = day.assign(cgm_mgdl=day["cgm_mgdl"].mask((day.index > 300) & (day.index < 320)))
    mgdl = forecast_record(model, gap).forecast_mgdl
    assert np.isnan(mgdl[300:321, 0]).tolist() == [False] * 7 + [True] * 13 + [False]
    assert mgdl[303, 0] == pytest.approx(mgdl[300, 3], abs=5)
    fed = forecast_record(model, gap.assign(carbs_g=70.0 * (gap.index == 303))).forecast_mgdl
    assert fed[303, HOUR] > mgdl[303, HOUR] + 5


def test_an_end_that_is_passed_too_often_moves_out(life, model, days):
    wild = days.assign(cgm_mgdl=days["cgm_mgdl"] + 15 * np.sin(days.index / 5))
    options = LIGHT | {"rescale_intervals": False}
    fixed = fit_predictor("default", life.iloc[: 60 * 288], options=options)
    actual = future_values(wild["cgm_mgdl"].to_numpy(), 72)[:, HOUR]
    below = [(actual < forecast_record(m, wild).lower_mgdl[:, HOUR]).mean() for m in (model, fixed)]
    assert below[0] < 0.07 < 0.12 < below[1]


def test_a_batch_gives_the_very_bits_of_a_whole_record(life, model, days):
    other = fit_predictor("default", life.iloc[: 3 * 288], options=LIGHT)
    stream, day = ForecastStream([other, other, model]), days.iloc[:100]
    for single in observations(day):
        signals = {name: getattr(single, name)[0] for name in single.__slots__[2:-2]}
        last = stream.step(
            glucoloop.Observation.batch(single.time, single.cgm_mgdl.repeat(3), **signals)
        )
    assert (last.lower_mgdl[2] == forecast_record(model, day).lower_mgdl[-1]).all()


def test_a_flat_line_is_forecast_flat_and_a_misshapen_model_is_refused(days, tmp_path):
    flat = days.iloc[:400].assign(cgm_mgdl=100.0)
    trained = glucoloop.train("default", flat, options=LIGHT)
    (model,) = trained.models.values()
    assert forecast_record(model, flat).forecast_mgdl == pytest.approx(100)
    model._light = np.zeros(3)
    trained.save(tmp_path)
    with pytest.raises(InputError, match="not whole"):
        glucoloop.load_model(tmp_path)


@compiled
def _run(records, inputs, hidden, out):
    run_network(records[0], inputs, hidden, out)


def test_the_compiled_network_is_numpys_and_an_average_is_the_members_mean():
    random = np.random.default_rng(0)
    members = [
        Network(*(random.normal(size=shape).astype("f4") for shape in ((8, 24), (25, 16))))
        for _ in range(2)
    ]
    network, inputs = Network.averaged(members), random.normal(size=7).astype("f4")
    hidden, out = np.empty(48, "f4"), np.empty(16, "f4")
    _run(np.array([packed(network)], packed_dtype(7, 48, 16)), inputs, hidden, out)
    assert out == pytest.approx(np.mean([each.outputs(inputs) for each in members], 0), abs=0.15)
