import numpy as np
import pytest
from scipy import signal, stats
from scipy.integrate import solve_ivp

from glucoloop.detectors.askari import particle_filter as pf
from glucoloop.detectors.askari.features import FEATURES, Body, features_of, glucose_features
from glucoloop.detectors.askari.selection import deviance_p_value, floating_forward_selection

MINUTES = 5.0 * np.arange(-287, 1)


def named(day_mgdl):
    return dict(zip(FEATURES, glucose_features(day_mgdl[None])[0], strict=False))


def test_the_derivatives_are_exact_for_a_quartic():
    found = named(np.polyval([1e-6, -2e-4, 0.01, -1.5, 140], MINUTES))
    assert [found[name] for name in FEATURES[:5]] == pytest.approx([140, -1.5, 0.02, -1, 0.03])


def test_statistics_and_peaks_agree_with_scipy():
    day = 140 + np.random.default_rng(1).normal(size=288).cumsum()
    found, recent = named(day), day[-24:]
    slope = np.convolve(day, [25, -48, 36, -16, 3], "valid")[-24:] / 60
    frequencies, power = signal.periodogram(day, fs=288, scaling="spectrum")
    peaks = sorted(signal.find_peaks(power)[0], key=lambda k: -power[k])
    expected = {
        "skewness": stats.skew(recent),
        "kurtosis": stats.kurtosis(recent, fisher=False),
        "median": np.median(recent),
        "iqr": stats.iqr(recent),
        "covariance_cgm_d1": np.cov(recent, slope, bias=True)[0, 1],
        "correlation_cgm_d1": stats.pearsonr(recent, slope).statistic,
        "peak_2_frequency": frequencies[peaks[1]],
        "peak_2_magnitude": np.sqrt(2 * power[peaks[1]]),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_a_flat_day_has_features():
    assert np.isfinite(glucose_features(np.full((1, 288), 123.4))).all()


def test_hovorkas_model_follows_an_accurate_solver():
    def slopes(_, x):
        s1, s2, i, x1, x2, x3, q1, q2, g = x
        out = 0.0097 * 70 * min(g / 4.5, 1) + 0.003 * max(g - 9, 0) * 11.2
        return [
            *(40 - s1 / 55, (s1 - s2) / 55, s2 / (55 * 8.4) - 0.138 * i),
            *(0.006 * (0.00512 * i - x1), 0.06 * (0.00082 * i - x2), 0.03 * (0.052 * i - x3)),
            2 - out - x1 * q1 + 0.066 * q2 + 0.0161 * 70 * max(1 - x3, 0),
            *(x1 * q1 - (0.066 + x2) * q2, (q1 / 11.2 - g) / 10),
        ]

    state = pf.steady_state(70.0, 0.04, 8.0)
    state[pf.GUT] = 2.0
    expected = solve_ivp(slopes, (0, 120), state[:9], rtol=1e-8).y[:, -1]
    for _ in range(24):
        pf.advance(state, 70.0, 40.0)
    assert state[:9] == pytest.approx(expected, rel=0.03)


def test_metropolis_resampling_draws_by_weight():
    weights = np.tile([1.0, 2.0, 5.0], 2000)
    ancestors = pf.metropolis_ancestors(weights / weights.sum(), np.random.default_rng(0))
    assert np.bincount(ancestors % 3) / 6000 == pytest.approx([1 / 8, 2 / 8, 5 / 8], abs=0.025)


def test_weight_is_told_from_daily_insulin():
    assert pf.estimated_weight_kg(np.full(900, 36 / 288)) == pytest.approx(72)


def test_gut_absorption_rises_after_meals(history):
    week = history.iloc[:2016]
    gut = features_of(week, Body.of(week))[:, FEATURES.index("gut_absorption")]
    meals = np.flatnonzero(week["label_meal_g"][:-12] >= 40)
    assert gut[meals + 10].mean() > 1.5 * gut[meals].mean()


def test_the_deviance_test_is_the_g_test_for_a_binary_feature():
    counts = np.array([[30, 20, 10], [20, 25, 18]])
    feature, classes = np.repeat(np.indices(counts.shape).reshape(2, -1), counts.ravel(), axis=1)
    expected = stats.chi2_contingency(counts, lambda_="log-likelihood").pvalue
    assert deviance_p_value(feature * 1.0, classes) == pytest.approx(expected, rel=1e-3)
    assert deviance_p_value(np.ones(len(classes)), classes) == 1


def test_floating_selection_drops_an_early_choice_that_others_make_needless():
    def merit(members):
        own = sum([5, 3, 3, 1, 0.5][k] for k in members)
        return own + ({1, 2} <= set(members)) * (10 - 8 * (0 in members))

    assert sorted(floating_forward_selection(merit, range(5), 4)) == [1, 2, 3, 4]
