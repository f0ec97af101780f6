"""The simple forecasters that every other one has to beat."""

import numpy as np
import pandas as pd

from glucoloop.data.answers import Forecast
from glucoloop.data.glucose_levels import LIFE_THREATENING_HIGH_MGDL, LIFE_THREATENING_LOW_MGDL
from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR, FloatArray
from glucoloop.errors import InputError
from glucoloop.learning.history import signals_of_history
from glucoloop.learning.windowed import WindowedPredictor
from glucoloop.learning.windows import Windows, bridge_gaps, future_values, past_windows

_STEPS_AHEAD = np.arange(1, WindowedPredictor.horizon_min // STEP_MIN + 1)
_TREND_STEPS = 4  # readings that span 15 minutes
_ARX_CGM_STEPS = 2 * STEPS_PER_HOUR
_ARX_BIN_STEPS = 3
_ARX_MIN_READINGS = 200
_ARX_CGM_PENALTY, _ARX_INPUT_PENALTY = 1.0, 100.0  # on standardised features


class LastValue(WindowedPredictor):
    """Glucose stays at the last reading."""

    window_steps = 4 * STEPS_PER_HOUR

    def fit(self, record: pd.DataFrame) -> None:
        """There is nothing to learn."""

    def predict(self, windows: Windows) -> Forecast:
        last_mgdl = bridge_gaps(windows["cgm_mgdl"])[:, -1:]
        return Forecast(forecast_mgdl=last_mgdl.repeat(len(_STEPS_AHEAD), axis=1))


class LinearTrend(LastValue):
    """Glucose goes on from the last reading at the least-squares slope of the last 15 minutes."""

    def predict(self, windows: Windows) -> Forecast:
        recent_mgdl = bridge_gaps(windows["cgm_mgdl"])[:, -_TREND_STEPS:]
        centred_steps = np.arange(_TREND_STEPS) - (_TREND_STEPS - 1) / 2
        mgdl_per_step = recent_mgdl @ centred_steps / (centred_steps @ centred_steps)
        return _clipped(recent_mgdl[:, -1:] + np.outer(mgdl_per_step, _STEPS_AHEAD))


class ARX(WindowedPredictor):
    """A ridge regression for each horizon, on 2 hours of CGM and 4 hours of carbs and insulin."""

    signals = ("cgm_mgdl", "carbs_g", "last_bolus_u", "last_basal_u")
    window_steps = 4 * STEPS_PER_HOUR

    def fit(self, record: pd.DataFrame) -> None:
        signals = signals_of_history(record)
        cgm_mgdl = signals["cgm_mgdl"]
        is_read = ~np.isnan(cgm_mgdl)
        targets_mgdl = future_values(cgm_mgdl, len(_STEPS_AHEAD))[is_read]
        is_known = ~np.isnan(targets_mgdl)
        # A slow sensor has no readings at some horizons; those are interpolated below.
        learned = np.flatnonzero(is_known.sum(axis=0) >= _ARX_MIN_READINGS)
        if not len(learned) or learned[-1] < len(_STEPS_AHEAD) - _ARX_BIN_STEPS:
            raise InputError(
                f"arx needs {_ARX_MIN_READINGS} readings that have another 4 hours later, "
                f"about a day of CGM; there are {is_known[:, -1].sum()}"
            )
        self.usual_input = {name: _mean(signals[name]) for name in self.signals[1:]}
        features = self._features(past_windows(signals, self.signals, self.window_steps))[is_read]
        self.centre, spread = features.mean(axis=0), features.std(axis=0)
        # What never varied in training gets no weight.
        self.scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-9)
        design = self._design(features)
        penalty = np.full(design.shape[1], _ARX_INPUT_PENALTY)
        penalty[:_ARX_CGM_STEPS], penalty[-1] = _ARX_CGM_PENALTY, 0.0
        gram = design.T @ design + np.diag(penalty)
        changes_mgdl = np.nan_to_num(targets_mgdl - cgm_mgdl[is_read, None])
        moments = design.T @ changes_mgdl
        weights: list[np.ndarray] = [np.zeros(len(gram))]
        for ahead in learned:
            unknown = design[~is_known[:, ahead]]
            weights.append(np.linalg.solve(gram - unknown.T @ unknown, moments[:, ahead]))
        steps = [0, *_STEPS_AHEAD[learned]]
        self.weights = np.array([np.interp(_STEPS_AHEAD, steps, w) for w in np.transpose(weights)])

    def predict(self, windows: Windows) -> Forecast:
        features = self._features(windows)
        last_mgdl = features[:, _ARX_CGM_STEPS - 1, None]
        return _clipped(last_mgdl + self._design(features) @ self.weights)

    def _features(self, windows: Windows) -> FloatArray:
        columns = [bridge_gaps(windows["cgm_mgdl"])[:, -_ARX_CGM_STEPS:]]
        for name, usual in self.usual_input.items():
            amounts = np.where(np.isnan(windows[name]), usual, windows[name])
            columns.append(amounts.reshape(len(amounts), -1, _ARX_BIN_STEPS).sum(axis=2))
        return np.concatenate(columns, axis=1)

    def _design(self, features: FloatArray) -> FloatArray:
        return np.column_stack([(features - self.centre) * self.scale, np.ones(len(features))])


def _mean(values: FloatArray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else 0.0


def _clipped(mgdl: FloatArray) -> Forecast:
    return Forecast(forecast_mgdl=mgdl.clip(LIFE_THREATENING_LOW_MGDL, LIFE_THREATENING_HIGH_MGDL))
