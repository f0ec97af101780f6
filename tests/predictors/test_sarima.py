import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.stattools import adfuller

from glucoloop.predictors.seasonal.identification import has_unit_root, identify, ljung_box_p_value
from glucoloop.predictors.seasonal.likelihood import polynomials
from glucoloop.predictors.seasonal.local import new_local, run_seasons
from glucoloop.predictors.seasonal.sarima import Orders, fit_sarima

SEASON = 6


def process(ar, ma, seasonal_ar, seasonal_ma, seasons=200, season=SEASON, seed=0):
    """A row for each season. The arguments are whole polynomials."""

    def product(ordinary, seasonal):
        return np.convolve(ordinary, np.kron(seasonal, np.eye(season)[0]))

    noise = np.random.default_rng(seed).standard_normal((seasons + 50) * season)
    values = lfilter(product(ma, seasonal_ma), product(ar, seasonal_ar), noise)
    return values.reshape(-1, season)[50:]


def coefficients(model):
    """In statsmodels' order, without the differencing."""
    plain = polynomials(model.free, np.array(model.orders._replace(d=0, D=0)))
    parts = zip(plain, (0, 1, 0, 1), model.orders.counts, strict=True)
    return np.concatenate([row[first : first + count] for row, first, count in parts])


def reference(series, orders, **options):
    return SARIMAX(
        series.ravel(),
        order=orders[:3],
        seasonal_order=(*orders[3:], SEASON),
        concentrate_scale=True,
        **options,
    )


@pytest.mark.parametrize(
    ("orders", "truth"),
    [
        (Orders(2, 0, 1, 1, 0, 1), ([1, -1.2, 0.5], [1, 0.4], [1, -0.8], [1, -0.4])),
        (Orders(1, 0, 2, 2, 0, 0), ([1, -0.6], [1, 0.5, 0.3], [1, -0.4, -0.3], [1])),
        (Orders(1, 1, 0, 1, 1, 0), ([1, -1.5, 0.5], [1], [1, -0.6, -0.4], [1])),
    ],
    ids=str,
)
def test_coefficients_and_forecasts_agree_with_statsmodels(orders, truth):
    series = process(*truth)
    # The integrated model starts each season from pre-samples, as a cluster's series does.
    presamples = 2 * orders.d
    ours = fit_sarima(series, orders, presamples)
    centred = series - ours.intercept
    theirs = reference(centred, orders).fit(disp=False)
    np.testing.assert_allclose(coefficients(ours), theirs.params, atol=0.02 + 0.02 * orders.d)
    assert ours.variance == pytest.approx(theirs.scale, rel=0.05)

    forecasts = np.zeros((*series.shape, SEASON - 2))
    run_seasons(new_local(ours.polynomials, 1e6, SEASON), centred, presamples, forecasts)
    known = centred.ravel()[: 2 - SEASON]
    same_coefficients = reference(known, orders).filter(coefficients(ours))
    np.testing.assert_allclose(forecasts[-1, 1], same_coefficients.forecast(SEASON - 2), atol=1e-4)


def test_an_input_is_weighed_as_statsmodels_weighs_it():
    orders = Orders(1, 0, 0, 1, 0, 0)
    series = process([1, -0.7], [1], [1, -0.5], [1])
    regressor = np.random.default_rng(1).standard_normal(series.shape)
    regressor -= regressor.mean()
    series = series - series.mean() + 2.5 * regressor
    ours = fit_sarima(series, orders, 0, [regressor])
    theirs = reference(series, orders, exog=regressor.ravel()).fit(disp=False)
    np.testing.assert_allclose([*ours.input_weights, *coefficients(ours)], theirs.params, atol=0.01)


def test_gaps_are_filtered_as_statsmodels_filters_them():
    orders = Orders(2, 0, 1, 0, 0, 0)
    series = process([1, -1.2, 0.5], [1, 0.4], [1], [1])
    series[np.random.default_rng(2).random(series.shape) < 0.3] = np.nan
    ours = fit_sarima(series, orders, 0)
    theirs = reference(series - ours.intercept, orders).fit(disp=False)
    np.testing.assert_allclose(coefficients(ours), theirs.params, atol=0.01)


def test_blanks_and_presamples_carry_no_weight():
    series = process([1, -1.2, 0.5], [1], [1, -0.7], [1], season=40)
    lengths = np.random.default_rng(3).integers(25, 41, len(series))
    series[np.arange(40) >= lengths[:, None]] = np.nan
    model = fit_sarima(series + 150, Orders(2, 0, 0, 1, 0, 0), presamples=5)
    np.testing.assert_allclose(coefficients(model), [1.2, -0.5, 0.7], atol=0.04)
    assert np.isfinite(model.residuals).sum() == (lengths - 5).sum()
    longer = np.pad(series + 150, ((0, 0), (0, 30)), constant_values=np.nan)
    np.testing.assert_allclose(fit_sarima(longer, model.orders, 5).free, model.free)


@given(st.lists(st.floats(-3, 3), min_size=12, max_size=12))
def test_any_parameters_give_a_stable_and_invertible_model(free):
    ar, ma, seasonal_ar, seasonal_ma = polynomials(np.array(free), np.array([4, 0, 4, 2, 0, 2]))
    for polynomial in (np.append(1, -ar), ma, np.append(1, -seasonal_ar), seasonal_ma):
        assert np.abs(np.roots(polynomial)).max(initial=0) < 1


@pytest.mark.parametrize(
    ("orders", "truth"),
    [
        (Orders(3, 0, 0, 1, 0, 0), ([1, -0.9, 0.6, -0.4], [1], [1, -0.6], [1])),
        (Orders(1, 0, 2, 2, 0, 0), ([1, -0.6], [1, 0.7, 0.6], [1, -0.3, -0.4], [1])),
        (Orders(1, 1, 0, 1, 0, 0), ([1, -1.5, 0.5], [1], [1, -0.5], [1])),
        (Orders(2, 0, 0, 1, 1, 0), ([1, -1.2, 0.5], [1], [1, -1.4, 0.4], [1])),
    ],
    ids=str,
)
def test_planted_orders_are_identified(orders, truth):
    assert identify(process(*truth, seasons=100, season=30), presamples=5).orders == orders


@pytest.mark.filterwarnings("ignore:adfuller currently returns")
@pytest.mark.parametrize("memory", [0.8, 0.95, 0.98, 1.0])
def test_the_unit_root_test_decides_as_statsmodels_does(memory):
    for seed in range(5):
        values = process([1, -memory], [1], [1], [1], seasons=60, seed=seed).ravel()
        statistic = adfuller(values, maxlag=4, autolag=None)[0]
        assert has_unit_root(values[None]) == (statistic > -2.86)


def test_the_residual_check_is_ljung_and_box_s():
    model = fit_sarima(process([1, -0.6], [1, 0.2], [1], [1]), Orders(1, 0, 0, 0, 0, 0), 0)
    expected = acorr_ljungbox(model.residuals.ravel(), [24], model_df=1)["lb_pvalue"].item()
    assert ljung_box_p_value(model) == pytest.approx(expected)
