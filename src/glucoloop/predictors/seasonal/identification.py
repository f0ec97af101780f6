"""Choose a SARIMA model's orders from the data, in the steps of Box and Jenkins (Figure 3)."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc

from glucoloop.data.units import FloatArray
from glucoloop.predictors.seasonal.sarima import Orders, Sarima, fit_sarima

# The range of the paper's Table 3.
_LOWEST, _HIGHEST = Orders(1, 0, 0, 1, 0, 0), Orders(4, 1, 4, 2, 1, 2)
_MOVES = (("p", "q"), ("p",), ("q",), ("P",), ("Q",))
_DICKEY_FULLER_LAGS = 4
_DICKEY_FULLER_5_PCT = -2.86  # with a constant (MacKinnon 2010)
_NEAR_UNIT_ROOT, _CANCELLING = 0.98, 0.7
_LJUNG_BOX_LAGS = 24
_WHITE_P_VALUE = 0.05
_CLOSE_BIC = 10.0
_VALUES_PER_COEFFICIENT = 10


def identify(series: FloatArray, presamples: int, inputs: Sequence[FloatArray] = ()) -> Sarima:
    """Test for unit roots, walk to the lowest BIC, and prefer a close rival with white errors."""
    values = np.isfinite(series[:, presamples:]).sum()
    most_coefficients = values // _VALUES_PER_COEFFICIENT - len(inputs)
    d = int(has_unit_root(series))
    first = Orders(2, d, 1, 1, 0, 1) if most_coefficients >= 5 else _LOWEST._replace(d=d)
    best = fit_sarima(series, first, presamples, inputs)
    if _has_seasonal_unit_root(best):
        best = fit_sarima(series, first._replace(D=1), presamples, inputs, near=best)
    tried = {best.orders: best}
    while untried := [
        each
        for each in _neighbours(best.orders)
        if each not in tried and sum(each.counts) <= most_coefficients
    ]:
        tried[untried[0]] = rival = fit_sarima(series, untried[0], presamples, inputs, near=best)
        if rival.bic < best.bic:
            best = rival
    close = [each for each in tried.values() if each.bic <= best.bic + _CLOSE_BIC]
    white = [each for each in close if ljung_box_p_value(each) >= _WHITE_P_VALUE]
    return min(white, key=lambda each: each.bic, default=best)


def has_unit_root(series: FloatArray) -> bool:
    """The augmented Dickey-Fuller test, on the stretches of each season that have no blank."""
    stretches = sliding_window_view(series, _DICKEY_FULLER_LAGS + 2, axis=1)
    stretches = stretches[~np.isnan(stretches).any(axis=2)]
    changes = np.diff(stretches, axis=1)
    design = np.column_stack([stretches[:, -2], changes[:, :-1], np.ones(len(stretches))])
    if len(design) < _VALUES_PER_COEFFICIENT * design.shape[1]:
        return False
    weights, squares, *_ = np.linalg.lstsq(design, changes[:, -1])
    if not len(squares):
        return False
    variance = squares[0] / (len(design) - design.shape[1])
    standard_error = np.sqrt(variance * np.linalg.pinv(design.T @ design)[0, 0])
    return bool(weights[0] > _DICKEY_FULLER_5_PCT * standard_error)


def ljung_box_p_value(model: Sarima) -> float:
    """For the hypothesis that the residuals are white. Pairs with a blank are left out."""
    is_known = ~np.isnan(model.residuals.ravel())
    errors = np.nan_to_num(model.residuals.ravel() - np.nanmean(model.residuals))
    size, squares = is_known.sum(), errors @ errors
    statistic, lags = 0.0, 0
    for lag in range(1, _LJUNG_BOX_LAGS + 1):
        if squares > 0 and (pairs := np.count_nonzero(is_known[lag:] & is_known[:-lag])):
            statistic += size * (size + 2) * (errors[lag:] @ errors[:-lag] / squares) ** 2 / pairs
            lags += 1
    return float(chdtrc(max(lags - model.orders.p - model.orders.q, 1), statistic))


def _has_seasonal_unit_root(model: Sarima) -> bool:
    """One that the MA term nearly cancels is a fixed profile, which needs no differencing."""
    _, _, ar, ma = model.polynomials
    return bool(ar[0] > _NEAR_UNIT_ROOT and ma[1] > -_CANCELLING)


def _neighbours(orders: Orders) -> Iterator[Orders]:
    for change in (1, -1):
        for names in _MOVES:
            moved = orders._replace(**{name: getattr(orders, name) + change for name in names})
            if all(a <= b <= c for a, b, c in zip(_LOWEST, moved, _HIGHEST, strict=True)):
                yield moved
