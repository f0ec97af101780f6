"""The features of Table 3, from a cleaned CGM and the delivered insulin."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from glucoloop.data.cleaning import CausalCleaner
from glucoloop.data.cleaning.causal import PARTS, clean_cgm, clean_insulin
from glucoloop.data.signals import Observation
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.detectors.askari.particle_filter import ParticleFilter, estimated_weight_kg
from glucoloop.learning.history import signals_of_history
from glucoloop.learning.windows import MovingWindows, bridge_gaps, past_windows

STATISTICS_STEPS = 24
_PEAKS = 3
_PAIRS = {"cgm_d1": (0, 1), "cgm_d2": (0, 2), "d1_d2": (1, 2)}
FEATURES = (
    *("cgm", "d1", "d2", "sign_product", "magnitude_product"),
    *("mean", "variance", "sd", "skewness", "kurtosis", "min", "median", "max", "range", "iqr"),
    *(f"{name}_{pair}" for name in ("covariance", "correlation", "similarity") for pair in _PAIRS),
    *(f"peak_{rank + 1}_{name}" for name in ("magnitude", "frequency") for rank in range(_PEAKS)),
    *("basal", "bolus", "plasma_insulin", "gut_absorption"),
)
# Fourth-order backward differences, oldest sample first.
_FIRST = np.array([0, 3, -16, 36, -48, 25]) / (12 * STEP_MIN)
_SECOND = np.array([-10, 61, -156, 214, -154, 45]) / (12 * STEP_MIN**2)
_FLAT = 1e-6  # an SD below this is rounding
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class Body:
    """What the particle filter needs to know of a person."""

    weight_kg: float
    basal_u: float

    @classmethod
    def of(cls, history: pd.DataFrame, weight_kg: float | None = None) -> Self:
        basal_u = history["basal_u"]
        insulin_u = basal_u.add(history["bolus_u"], fill_value=0).to_numpy()
        usual_u = float(basal_u.mean()) if basal_u.notna().any() else 0.0
        return cls(weight_kg or estimated_weight_kg(insulin_u), usual_u)


def features_of(history: pd.DataFrame, body: Body) -> FloatArray:
    """A row for each step and a column for each of FEATURES; all NaN in an unfilled gap."""
    signals = signals_of_history(history)
    cgm_mgdl = clean_cgm(signals["cgm_mgdl"], frozenset(PARTS)).cgm_mgdl
    insulin_u = _known(*clean_insulin(signals["last_basal_u"], signals["last_bolus_u"]), body)
    hidden = ParticleFilter(body.weight_kg, body.basal_u).follow(insulin_u.sum(axis=1), cgm_mgdl)
    days = past_windows({"cgm": cgm_mgdl}, ["cgm"], STEPS_PER_DAY)["cgm"]
    starts = range(0, len(days), _ROWS_AT_ONCE)
    glucose = np.vstack([glucose_features(days[row : row + _ROWS_AT_ONCE]) for row in starts])
    return _joined(glucose, insulin_u, hidden, cgm_mgdl)


class FeatureStream:
    """`features_of`, a step at a time for a batch."""

    def __init__(self, bodies: list[Body]) -> None:
        self._bodies, self._cleaner = bodies, CausalCleaner(len(bodies))
        self._filters = [ParticleFilter(each.weight_kg, each.basal_u) for each in bodies]
        self._days = MovingWindows(["cgm"], STEPS_PER_DAY, len(bodies))

    def step(self, observation: Observation) -> FloatArray:
        clean = self._cleaner.step(observation)
        insulin_u, hidden = np.empty((2, len(self._bodies), 2))
        for row, (body, own) in enumerate(zip(self._bodies, self._filters, strict=True)):
            one = slice(row, row + 1)
            insulin_u[one] = _known(clean.last_basal_u[one], clean.last_bolus_u[one], body)
            hidden[one] = own.follow(insulin_u[one].sum(axis=1), clean.cgm_mgdl[one])
        glucose = glucose_features(self._days.push({"cgm": clean.cgm_mgdl})["cgm"])
        return _joined(glucose, insulin_u, hidden, clean.cgm_mgdl)


def glucose_features(days_mgdl: FloatArray) -> FloatArray:
    """From windows of 24 hours, whose gaps are bridged."""
    days_mgdl = bridge_gaps(days_mgdl)
    recent = sliding_window_view(
        days_mgdl[:, -STATISTICS_STEPS - len(_FIRST) + 1 :], len(_FIRST), 1
    )
    changes = recent - recent[:, :, -1:]  # so that a flat line has no slope in its last bits
    series = np.stack([recent[:, :, -1], (changes * _FIRST).sum(2), (changes * _SECOND).sum(2)], 1)
    product = series[:, 1, -1] * series[:, 2, -1]
    mean = series.mean(axis=2)
    centred = series - mean[:, :, None]
    sd = np.sqrt((centred**2).mean(axis=2))
    scaled = centred / np.where(sd < _FLAT, np.inf, sd)[:, :, None]
    squares = scaled[:, 0] ** 2
    ordered = np.sort(series[:, 0], axis=1)
    one, other = np.array(list(_PAIRS.values())).T
    distances = ((scaled[:, one] - scaled[:, other]) ** 2).mean(axis=2)
    return np.column_stack(
        [
            *(series[:, :, -1], np.sign(product), np.abs(product)),
            *(mean[:, 0], sd[:, 0] ** 2, sd[:, 0]),
            *((squares * scaled[:, 0]).mean(axis=1), (squares**2).mean(axis=1)),
            *(ordered[:, 0], _quantile(ordered, 0.5), ordered[:, -1]),
            *(ordered[:, -1] - ordered[:, 0], _quantile(ordered, 0.75) - _quantile(ordered, 0.25)),
            (centred[:, one] * centred[:, other]).mean(axis=2),
            (scaled[:, one] * scaled[:, other]).mean(axis=2),
            np.exp(-distances / 2),
            *_spectral_peaks(days_mgdl),
        ]
    )


def _quantile(ordered: FloatArray, share: float) -> FloatArray:
    below, beyond = divmod(share * (ordered.shape[1] - 1), 1)
    return np.asarray((1 - beyond) * ordered[:, int(below)] + beyond * ordered[:, int(below) + 1])


def _spectral_peaks(days_mgdl: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The three highest local maxima: amplitudes in mg/dL, and cycles a day; 0 if lacking."""
    amplitude = np.abs(np.fft.rfft(days_mgdl - days_mgdl[:, -1:], axis=1)) * 2 / STEPS_PER_DAY
    amplitude[:, 0] = 0
    inner = amplitude[:, 1:-1]
    is_peak = (inner > amplitude[:, :-2]) & (inner >= amplitude[:, 2:]) & (inner > _FLAT)
    peaks = np.where(is_peak, inner, 0.0)
    highest = np.argsort(-peaks, axis=1, kind="stable")[:, :_PEAKS]
    magnitudes = np.take_along_axis(peaks, highest, axis=1)
    return magnitudes, (highest + 1.0) * (magnitudes > 0)


def _known(basal_u: FloatArray, bolus_u: FloatArray, body: Body) -> FloatArray:
    basal_u = np.where(basal_u >= 0, basal_u, body.basal_u)
    return np.column_stack([basal_u, np.where(bolus_u >= 0, bolus_u, 0.0)])


def _joined(
    glucose: FloatArray, insulin_u: FloatArray, hidden: FloatArray, cgm_mgdl: FloatArray
) -> FloatArray:
    return np.where(np.isnan(cgm_mgdl)[:, None], np.nan, np.hstack([glucose, insulin_u, hidden]))
