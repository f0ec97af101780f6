"""Cleaning that uses only the past, and never carbs, exercise or events, which may be labels.

Each stage is a function of a trailing window, so a whole series and a stream share it.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glucoloop.data.cleaning import gaps, insulin, outliers, smoothing
from glucoloop.data.cleaning.ppca import Ppca
from glucoloop.data.cleaning.series import bridged, latest_known, trailing
from glucoloop.data.glucose_levels import SENSOR_RANGE_MGDL
from glucoloop.data.signals import Observation
from glucoloop.data.units import STEPS_PER_DAY, BoolArray, FloatArray
from glucoloop.errors import InputError, require_known

PARTS = ("insulin", "outliers", "gaps", "smoothing")
_WEEK_STEPS = 7 * STEPS_PER_DAY
_LAGS = 37
_SMOOTHED_STEPS = 4
_CHUNK = 4000


class CleanedCgm(NamedTuple):
    cgm_mgdl: FloatArray
    is_rejected: BoolArray
    is_imputed: BoolArray


def chosen_parts(parts: Iterable[str]) -> frozenset[str]:
    chosen = frozenset([parts] if isinstance(parts, str) else parts)
    require_known("part", sorted(chosen), PARTS)
    return chosen


def clean_cgm(raw_mgdl: FloatArray, parts: frozenset[str]) -> CleanedCgm:
    """What a CausalCleaner would give at each step of one patient's series."""
    is_rejected = outliers.ends_in_outlier(trailing(raw_mgdl, outliers.CAUSAL_WINDOW))
    is_rejected &= "outliers" in parts
    kept_mgdl = np.where(is_rejected, np.nan, raw_mgdl)
    cgm_mgdl = kept_mgdl.copy()
    if "gaps" in parts:
        windows = trailing(kept_mgdl, _LAGS)
        refits = [step for step in range(0, len(raw_mgdl), STEPS_PER_DAY) if _is_refit(step)]
        for start, end in zip(refits, [*refits[1:], len(raw_mgdl)], strict=True):
            model = _GapModel(kept_mgdl[max(start - _WEEK_STEPS, 0) : start])
            cgm_mgdl[start:end] = model.latest(windows[start:end])
    is_imputed = np.isnan(kept_mgdl) & ~np.isnan(cgm_mgdl)
    if "smoothing" in parts:
        windows = trailing(cgm_mgdl, _SMOOTHED_STEPS)
        chunks = np.array_split(windows, -(-len(windows) // _CHUNK))
        cgm_mgdl = np.concatenate([_latest_smoothed(each) for each in chunks])
    return CleanedCgm(cgm_mgdl, is_rejected, is_imputed)


def clean_insulin(basal_u: FloatArray, bolus_u: FloatArray) -> tuple[FloatArray, FloatArray]:
    has_boluses = np.logical_or.accumulate(~np.isnan(bolus_u))
    basal_u = insulin.latest_basal(trailing(basal_u, insulin.CAUSAL_WINDOW))
    return basal_u, np.where(has_boluses & np.isnan(bolus_u), 0, bolus_u)


class CausalCleaner:
    """Clean a batch of `patients` step by step. Call `step` every 5 minutes, in gaps too.

    `parts` and the values are those of `clean(record, causal=True)`. After each step, `is_rejected`
    and `is_imputed` say whose reading was thrown out, and whose value is an estimate.
    """

    def __init__(self, patients: int = 1, parts: Iterable[str] = PARTS) -> None:
        self._parts = chosen_parts(parts)
        self._steps = 0
        self._raw_mgdl = _LastValues(patients, outliers.CAUSAL_WINDOW)
        self._kept_mgdl = _LastValues(patients, _WEEK_STEPS)
        self._filled_mgdl = _LastValues(patients, _SMOOTHED_STEPS)
        self._basal_u = _LastValues(patients, insulin.CAUSAL_WINDOW)
        self._models: list[_GapModel] = []
        self._has_boluses, self.is_rejected, self.is_imputed = np.zeros((3, patients), dtype=bool)

    def step(self, observation: Observation) -> Observation:
        """`observation` with its CGM and insulin cleaned."""
        if (shape := np.shape(observation.cgm_mgdl)) != self.is_rejected.shape:
            raise InputError(
                f"cgm_mgdl has the shape {shape} in a batch of {len(self.is_rejected)}"
            )
        observation = replace(observation, cgm_mgdl=self._cgm(observation.cgm_mgdl))
        self._steps += 1
        if "insulin" not in self._parts:
            return observation
        is_unknown = np.isnan(observation.last_bolus_u)
        self._has_boluses |= ~is_unknown
        return replace(
            observation,
            last_basal_u=insulin.latest_basal(self._basal_u.add(observation.last_basal_u)),
            last_bolus_u=np.where(self._has_boluses & is_unknown, 0, observation.last_bolus_u),
        )

    def _cgm(self, raw_mgdl: FloatArray) -> FloatArray:
        if "outliers" in self._parts:
            self.is_rejected = outliers.ends_in_outlier(self._raw_mgdl.add(raw_mgdl))
        cgm_mgdl = np.where(self.is_rejected, np.nan, raw_mgdl)
        is_missing = np.isnan(cgm_mgdl)
        if "gaps" in self._parts:
            if _is_refit(self._steps):
                past = self._kept_mgdl.window()[:, max(_WEEK_STEPS - self._steps, 0) :]
                self._models = [_GapModel(each) for each in past.copy()]
            windows = self._kept_mgdl.add(cgm_mgdl)[:, -_LAGS:]
            for patient in np.flatnonzero(is_missing):
                cgm_mgdl[patient] = self._models[patient].latest(windows[patient, None])[0]
        self.is_imputed = is_missing & ~np.isnan(cgm_mgdl)
        if "smoothing" in self._parts:
            return _latest_smoothed(self._filled_mgdl.add(cgm_mgdl))
        return cgm_mgdl


class _GapModel:
    """PPCA on a stretch of past readings, fitted when the first gap needs it."""

    def __init__(self, past_mgdl: FloatArray) -> None:
        self._past_mgdl = past_mgdl

    @cached_property
    def _ppca(self) -> Ppca | None:
        # A 15-minute sensor alone would leave the model no lags of 5 and 10 minutes to learn.
        return gaps.fit_lagged([bridged(self._past_mgdl, 3)], _LAGS)

    def latest(self, windows: FloatArray) -> FloatArray:
        """Each window's last value, or an estimate of it: the last reading if there is no model."""
        held_mgdl, age = latest_known(windows[:, -1 - gaps.LONGEST_GAP_STEPS :])
        is_gap = age > 0
        if is_gap.any() and self._ppca is not None:
            means, _ = self._ppca.reconstruct(windows[is_gap], slice(-1, None))
            held_mgdl[is_gap] = means[:, 0].clip(*SENSOR_RANGE_MGDL)
        return held_mgdl


class _LastValues:
    """The last `length` values of each patient, without moving them all at every step."""

    def __init__(self, patients: int, length: int) -> None:
        self._values = np.full((patients, 2 * length), np.nan)
        self._length = self._end = length

    def window(self) -> FloatArray:
        return self._values[:, self._end - self._length : self._end]

    def add(self, values: FloatArray) -> FloatArray:
        if self._end == 2 * self._length:
            self._values[:, : self._length] = self.window()
            self._end = self._length
        self._values[:, self._end] = values
        self._end += 1
        return self.window()


def _is_refit(step: int) -> bool:
    """Daily in the first week, then weekly."""
    return step % (STEPS_PER_DAY if step < _WEEK_STEPS else _WEEK_STEPS) == 0


def _latest_smoothed(windows: FloatArray) -> FloatArray:
    latest_mgdl, is_whole = windows[:, -1].copy(), ~np.isnan(windows).any(axis=1)
    latest_mgdl[is_whole] = smoothing.denoise(windows[is_whole])[:, -1]
    return latest_mgdl
