"""Clean a record, and mark every value that was changed."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.cleaning import causal as causal_form
from glucoloop.data.cleaning import gaps, insulin, outliers, smoothing
from glucoloop.data.cleaning.causal import PARTS, CleanedCgm, chosen_parts
from glucoloop.data.cleaning.lows import smoothing_warning
from glucoloop.data.cleaning.series import bridged, in_gap, neighbours
from glucoloop.data.loading import Data, load_record
from glucoloop.data.record import as_record, run_keys
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray, IntArray
from glucoloop.errors import InputError

# Each column that may be filled in, and the column that marks where.
MARKS = {
    "basal_u": "basal_imputed",
    "bolus_u": "bolus_imputed",
    "carbs_g": "carbs_imputed",
    "exercise_min": "exercise_imputed",
}
CGM_CHANGES = ("replaced", "rejected", "imputed", "smoothed")
_READ = ("cgm_mgdl", "cgm_interval_min", *MARKS, "fingerstick_mgdl", "energy_kcal")
_LONGEST_BREAK_STEPS = 2 * STEPS_PER_DAY  # nothing is filled from further back
_Series = dict[str, FloatArray]

logger = logging.getLogger(__name__)


def clean(record: Data, *, causal: bool = False, parts: Iterable[str] = PARTS) -> pd.DataFrame:
    """A copy of `record` with insulin filled in, spikes rejected, gaps filled and CGM smoothed.

    `parts` chooses among "insulin", "outliers", "gaps" and "smoothing". With `causal`, each row
    depends only on earlier ones, and never on carbs or exercise. The readings stay in
    `cgm_raw_mgdl`; `cgm_change` and the columns that end in `_imputed` mark what was changed.
    Smoothing can erase lows, and a warning counts them.
    """
    chosen, record = chosen_parts(parts), load_record(record)
    if "cgm_raw_mgdl" in record:
        raise InputError("this record has been cleaned already; start from the imported one")
    record = as_record(record)
    raw = {name: record[name].to_numpy(np.float64) for name in _READ if name in record}
    cleaned = {name: raw[name].copy() for name in ("cgm_mgdl", *MARKS)}
    is_rejected, is_imputed = np.zeros((2, len(record)), dtype=bool)
    for rows in record.groupby(run_keys(record), sort=False, dropna=False).indices.values():
        steps = _steps(record.iloc[rows])
        series = {name: np.full(steps.max() + 1, np.nan) for name in _READ}
        for name, values in raw.items():
            series[name][steps] = np.where(np.isinf(values[rows]), np.nan, values[rows])
        cgm, filled = (_causal if causal else _offline)(series, chosen)
        is_rejected[rows], is_imputed[rows] = cgm.is_rejected[steps], cgm.is_imputed[steps]
        for name, values in {"cgm_mgdl": cgm.cgm_mgdl, **filled}.items():
            cleaned[name][rows] = values[steps]

    is_moved = np.abs(cleaned["cgm_mgdl"] - raw["cgm_mgdl"]) > 0
    changes = [is_rejected & is_imputed, is_rejected, is_imputed, is_moved]
    codes = np.select(changes, list(range(len(CGM_CHANGES))), -1)
    columns: dict[str, Any] = cleaned | {
        "cgm_raw_mgdl": raw["cgm_mgdl"],
        "cgm_change": pd.array(CGM_CHANGES, dtype="str").take(codes, allow_fill=True),
        **{mark: np.isnan(raw[name]) & ~np.isnan(cleaned[name]) for name, mark in MARKS.items()},
    }
    if causal and "gaps" in chosen:
        columns["cgm_interval_min"] = float(STEP_MIN)  # a slower sensor's empty rows are filled too
    record = record.assign(**columns)
    if warning := smoothing_warning(record):
        logger.warning("%s", warning)
    return record


def _steps(run: pd.DataFrame) -> IntArray:
    """Each row's place in a series without holes."""
    offset = pd.to_timedelta(run["utc_offset_min"].ffill().bfill().fillna(0), "min")
    moments = (run["time"] - offset).to_numpy()
    order = np.argsort(moments, kind="stable")
    elapsed = np.diff(moments[order]) / np.timedelta64(STEP_MIN, "m")
    if not ((elapsed > 0) & (elapsed % 1 == 0)).all():
        raise InputError(
            f"the rows of {run['patient'].iloc[0]} repeat a time or are off the 5-minute grid; "
            "make a record with 'glucoloop import'"
        )
    steps = np.zeros(len(run), dtype=np.int64)
    steps[order[1:]] = np.minimum(elapsed, _LONGEST_BREAK_STEPS).cumsum()
    return steps


def _causal(series: _Series, parts: frozenset[str]) -> tuple[CleanedCgm, _Series]:
    filled = {}
    if "insulin" in parts:
        amounts_u = causal_form.clean_insulin(series["basal_u"], series["bolus_u"])
        filled["basal_u"], filled["bolus_u"] = amounts_u
    return causal_form.clean_cgm(series["cgm_mgdl"], parts), filled


def _offline(series: _Series, parts: frozenset[str]) -> tuple[CleanedCgm, _Series]:
    filled = {name: insulin.fill_sparse(series[name]) for name in MARKS if name != "basal_u"}
    filled["basal_u"] = insulin.fill_basal(series["basal_u"])
    interval_min = pd.Series(series["cgm_interval_min"]).ffill().bfill().fillna(STEP_MIN)
    period = np.rint(interval_min.to_numpy() / STEP_MIN).clip(1).astype(np.int64)
    steps = np.arange(len(period))
    bout_ends = steps + np.nan_to_num(series["exercise_min"]) / STEP_MIN
    is_active = np.maximum.accumulate(bout_ends) > steps
    is_rejected = outliers.find_outliers(
        series["cgm_mgdl"],
        period,
        carbs_g=series["carbs_g"],
        bolus_u=series["bolus_u"],
        is_active=is_active,
        fingerstick_mgdl=series["fingerstick_mgdl"],
    )
    is_rejected &= "outliers" in parts
    kept_mgdl = np.where(is_rejected, np.nan, series["cgm_mgdl"])

    # A slow sensor's empty rows are no gaps. They are bridged for the models, and emptied again.
    usual_void = np.where(period > 1, period, 0)
    cgm_mgdl = bridged(kept_mgdl, usual_void)
    before, after = neighbours(kept_mgdl)
    is_due = ((steps - before) % period == 0) & (after - steps > period // 2)
    is_due &= ~in_gap(kept_mgdl, usual_void)
    if "gaps" in parts:
        insulin_u = _or_median(filled["basal_u"]) + _or_median(filled["bolus_u"])
        others = (filled["carbs_g"], series["energy_kcal"], is_active.astype(np.float64))
        cgm_mgdl = gaps.fill_gaps(cgm_mgdl, [insulin_u, *map(_or_median, others)])
    is_imputed = np.isnan(kept_mgdl) & is_due & ~np.isnan(cgm_mgdl)
    if "smoothing" in parts:
        cgm_mgdl = smoothing.smooth(cgm_mgdl)
    cgm_mgdl[np.isnan(kept_mgdl) & ~is_imputed] = np.nan
    return CleanedCgm(cgm_mgdl, is_rejected, is_imputed), filled if "insulin" in parts else {}


def _or_median(values: FloatArray) -> FloatArray:
    return np.nan_to_num(insulin.fill_sparse(values))
