"""Does a low normality index go with large errors, and with abnormal events (section 3.4)?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import ranksums

from glucoloop.data.units import STEPS_PER_HOUR, BoolArray
from glucoloop.learning.history import history, signals_of_history
from glucoloop.learning.trained import Trained
from glucoloop.predictors.seasonal.periods import find_periods
from glucoloop.predictors.seasonal.tracking import NORMALITY_THRESHOLD
from glucoloop.predictors.streaming import forecast_record

EVENTS = ("missed_bolus", "exercise")
_POSTPRANDIAL_STEPS = 4 * STEPS_PER_HOUR
_AFTER_EXERCISE_STEPS = 3 * STEPS_PER_HOUR
_QUANTILES = {"p5": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95}


def trace(trained: Trained, record: pd.DataFrame) -> pd.DataFrame:
    """For each row: the indices, the error of its 60-minute forecast, and the events under way.

    The columns of EVENTS number a patient's events from 1, and are 0 outside them.
    """
    parts = []
    for patient, rows in record.groupby("patient", sort=False):
        forecast = forecast_record(trained.model_for(str(patient)), rows)
        periods = find_periods(signals_of_history(history(rows)))
        is_within_period = np.zeros(len(rows), bool)
        for start, end in zip(periods.start, periods.end, strict=True):
            is_within_period[start : max(start, end - STEPS_PER_HOUR)] = True
        later_mgdl = rows["cgm_mgdl"].shift(-STEPS_PER_HOUR).where(is_within_period)
        is_exercising = (rows["true_exercise_intensity"] > 0).to_numpy()
        parts.append(
            rows[["patient", "time", "cgm_mgdl"]].assign(
                normality=forecast.normality,
                abnormal=forecast.abnormal,
                error_mgdl=(later_mgdl - forecast.forecast_mgdl[:, STEPS_PER_HOUR - 1]).abs(),
                missed_bolus=_numbered(rows["true_missed_bolus"].to_numpy(), _POSTPRANDIAL_STEPS),
                exercise=_numbered(is_exercising, _AFTER_EXERCISE_STEPS),
            )
        )
    return pd.concat(parts, ignore_index=True)


def errors_by_normality(trace: pd.DataFrame) -> pd.DataFrame:
    """For each threshold, the errors below it and from it on (Figures 7 and 8)."""
    trace, rows = trace.dropna(subset=["normality", "error_mgdl"]), []
    for threshold in np.arange(1, 10) / 10:
        is_low = trace["normality"] < threshold
        groups = {"low": trace["error_mgdl"][is_low], "high": trace["error_mgdl"][~is_low]}
        medians = [each.groupby(trace["patient"]).median() for each in groups.values()]
        row = {
            "threshold": threshold,
            "rank_sum_p": ranksums(*groups.values()).pvalue,
            "patients_with_larger_errors": (medians[0] - medians[1] > 0).sum(),
        }
        for side, errors in groups.items():
            row[f"{side}_forecasts"] = len(errors)
            row |= {f"{side}_{name}_mgdl": errors.quantile(q) for name, q in _QUANTILES.items()}
        rows.append(row)
    return pd.DataFrame(rows)


def flagged_shares(traces: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each event beside chance: the same hours of the normal set, in which nothing happened."""
    normal, abnormal = traces["normal"], traces["abnormal"]
    flags = {
        name: pd.DataFrame(
            {"low_pct": each["normality"] < NORMALITY_THRESHOLD, "warned_pct": each["abnormal"]}
        )
        for name, each in traces.items()
    }
    rows = []
    for event in EVENTS:
        during = abnormal[abnormal[event] > 0]
        for name in ("abnormal", "normal"):
            is_hit = flags[name].loc[during.index].groupby([during["patient"], during[event]]).any()
            rows.append({"what": event, "set": name, "count": len(is_hit), **100 * is_hit.mean()})
    is_uneventful = abnormal[list(EVENTS)].eq(0).all(axis=1) & abnormal["normality"].notna()
    for name, counts in (("normal", normal["normality"].notna()), ("abnormal", is_uneventful)):
        shares = 100 * flags[name][counts].mean()
        rows.append({"what": "normal_time", "set": name, "count": counts.sum(), **shares})
    return pd.DataFrame(rows)


def _numbered(is_on: BoolArray, steps_after: int) -> np.ndarray:
    is_within = np.convolve(is_on, np.ones(steps_after + 1))[: len(is_on)] > 0
    return np.asarray(np.cumsum(np.diff(is_on.astype(int), prepend=0) > 0) * is_within)
