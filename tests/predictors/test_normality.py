import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop.learning.history import by_patient, history, observations, signals_of_history
from glucoloop.predictors import NormalityIndex, NormalityStream
from glucoloop.predictors.seasonal.periods import PARTITIONS, find_periods


def day(cgm_mgdl, meal_rows, start="2024-03-01 12:00"):
    time = pd.date_range(start, periods=len(cgm_mgdl), freq="5min")
    carbs_g = np.isin(np.arange(len(time)), meal_rows) * 50.0
    table = {"patient": "p", "time": time, "cgm_mgdl": cgm_mgdl, "carbs_g": carbs_g}
    return history(pd.DataFrame(table))


def test_weights_and_indices_follow_equations_18_to_23():
    random = np.random.default_rng(0)
    prototypes = np.array([[100], [120], [135], [220]]) + random.normal(0, 3, (4, 25))
    cgm_mgdl = np.linspace(110, 150, 40)
    cgm_mgdl[[8, 20, 21]] = np.nan
    index, record = NormalityIndex({"meals": prototypes}, {"meals": 0.002}, False), day(cgm_mgdl, 5)
    found, weights = index.of(record), index.weights(record)
    held = np.pad(prototypes, ((0, 0), (0, 15)), "edge")

    def squared(first, last):
        differences = (cgm_mgdl - held)[:, first : last + 1]
        factor = differences.shape[1] / np.isfinite(differences[0]).sum()
        return (factor * np.sqrt(np.nansum(differences**2, axis=1))) ** 2

    def memberships(distances):
        return np.array([1 / (each / distances).sum() for each in distances])

    assert np.isnan(found.normality[:5]).all()
    for now in range(5, 40):
        since_event = memberships(squared(5, now))
        kept, gamma = since_event >= 0.2 * since_event.max(), np.zeros(4)
        recent = squared(now - 4, now)[kept]
        gamma[kept] = memberships(recent)
        np.testing.assert_allclose(weights[now, :4], gamma, atol=1e-7)
        assert found.crispness[now] == pytest.approx(np.abs(gamma - 0.25).sum() / 1.5)
        assert found.normality[now] == pytest.approx(np.mean(1 / (1 + 0.002 * recent)))


def test_a_warning_needs_30_minutes_of_low_normality():
    index = NormalityIndex({"meals": np.full((1, 30), 100.0)}, {"meals": 0.01}, False)
    cgm_mgdl = np.full(60, 100.0)
    cgm_mgdl[10], cgm_mgdl[30:40] = 200, 200  # each is within the window for 4 more steps
    assert np.flatnonzero(index.of(day(cgm_mgdl, 0)).abnormal).tolist() == list(range(35, 44))


def test_nights_and_treatments_are_derived_from_cgm_and_meal_times():
    cgm_mgdl = np.full(288, 120.0)
    cgm_mgdl[[50, 51, 54, 120]] = 65
    # 12:00, a second course at 12:20, dinner at 19:00, breakfast at 08:00
    periods = find_periods(signals_of_history(day(cgm_mgdl, [0, 4, 84, 240])))
    assert dict(zip(periods.start, np.take(PARTITIONS, periods.partition), strict=True)) == {
        0: "meals",
        50: "hypo_treatment",
        84: "meals",
        120: "hypo_treatment",
        84 + 72: "night",
        240: "meals",
    }


def test_one_training_sample_in_twenty_is_abnormal(training):
    own = by_patient(training)["adult#001"]
    normality = NormalityIndex.fit(own).of(own).normality[~own["exclude_from_training"]]
    assert np.mean(normality[~np.isnan(normality)] < 0.2) == pytest.approx(0.05, abs=0.005)


def test_the_index_alone_streams_what_the_predictor_gives(training, normal, seasonal):
    index = NormalityIndex.fit(by_patient(training)["adult#006"])
    own = by_patient(normal)["adult#006"].iloc[:400]
    stream = NormalityStream([index])
    streamed = np.array([stream.step(each) for each in observations(own)])[..., 0]
    forecast = seasonal.models["adult#006"].forecast(own)
    expected = [forecast.normality, forecast.crispness, forecast.abnormal]
    np.testing.assert_array_equal(streamed.T, expected)


def test_a_missed_bolus_is_marked_for_review(training, simulate):
    abnormal = simulate("montaser-abnormal", 70)
    stretches = glucoloop.unusual_stretches(abnormal, training)
    assert stretches["duration_min"].min() >= 30
    assert stretches["duration_min"].sum() < 0.25 * 5 * len(abnormal)

    def marked(found):
        missed = abnormal[abnormal["true_missed_bolus"]].merge(found, on="patient")
        is_soon = (missed["start"] - missed["time"]).dt.total_seconds().between(0, 4 * 3600)
        return len(missed[is_soon].groupby(["patient", "time"]))

    by_chance = marked(glucoloop.unusual_stretches(simulate("montaser-normal", 70), training))
    assert marked(stretches) > max(3 * by_chance, abnormal["true_missed_bolus"].sum() / 3)


def test_a_long_gap_ends_an_unusual_stretch(training):
    cgm_mgdl = [390.0] * 24 + [np.nan] * 24 + [390.0] * 24
    stretches = glucoloop.unusual_stretches(day(cgm_mgdl, 5).assign(patient="adult#006"), training)
    assert len(stretches) == 2
    assert stretches["duration_min"].max() <= 140
