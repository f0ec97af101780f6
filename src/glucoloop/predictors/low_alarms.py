"""How well forecasts warn of hypoglycaemia."""

from typing import Any

import numpy as np
import pandas as pd

from glucoloop.analysis.episodes import find_episodes
from glucoloop.data.answers import Forecast
from glucoloop.data.glucose_levels import LOW_MGDL
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, BoolArray, FloatArray
from glucoloop.learning.windows import spaced_rows

_LOOK_AHEAD_STEPS = 30 // STEP_MIN
_ALARM_LASTS_STEPS = 60 // STEP_MIN
_NEARLY_LOW_MGDL = 75
BASELINE = f"CGM under {_NEARLY_LOW_MGDL}"
RULE = (
    "An alarm is raised when the next 30 minutes' forecast goes below 70 mg/dL; a forecast with an "
    f"interval is read midway to its lower bound. The baseline '{BASELINE}' needs no forecast."
)


def foresees_low(forecast: Forecast) -> BoolArray:
    """For each row, whether the next 30 minutes' forecast goes low.

    A best guess is seldom a low, so a forecast with an interval is read midway to its lower bound.
    """
    mgdl = forecast.forecast_mgdl[:, :_LOOK_AHEAD_STEPS]
    if forecast.lower_mgdl is not None:
        mgdl = np.fmin(mgdl, (mgdl + forecast.lower_mgdl[:, :_LOOK_AHEAD_STEPS]) / 2)
    return np.asarray((mgdl < LOW_MGDL).any(axis=1))


def is_nearly_low(cgm_mgdl: FloatArray) -> BoolArray:
    """The alarm that a forecast has to beat."""
    return cgm_mgdl < _NEARLY_LOW_MGDL


def alarm_counts(
    is_foreseen: BoolArray, cgm_mgdl: FloatArray, interval_min: FloatArray
) -> dict[str, Any]:
    """An alarm is raised when the CGM is not low but a low is foreseen.

    It stands for an hour, in which no other is raised. It is false if that hour has readings and
    none is low. An episode is warned of if it starts while an alarm stands.
    """
    is_read, is_low = ~np.isnan(cgm_mgdl), cgm_mgdl < LOW_MGDL
    alarms = spaced_rows(is_foreseen & is_read & ~is_low, _ALARM_LASTS_STEPS)
    hours = [slice(row + 1, row + 1 + _ALARM_LASTS_STEPS) for row in alarms]

    rows = np.flatnonzero(is_read)
    episodes = find_episodes((rows * STEP_MIN).astype(float), is_low[rows], interval_min[rows])
    starts = np.array([each.start_min / STEP_MIN for each in episodes])
    leads = starts - np.array([-np.inf, *alarms])[np.searchsorted(alarms, starts)]
    leads = leads[leads <= _ALARM_LASTS_STEPS]
    return {
        "days": interval_min[rows].sum() / MINUTES_PER_DAY,
        "episodes": len(episodes),
        "warned": len(leads),
        "false_alarms": sum(bool(is_read[hour].any() and not is_low[hour].any()) for hour in hours),
        "total_lead_min": leads.sum() * STEP_MIN,
    }


def alarm_rates(counts: pd.DataFrame) -> pd.DataFrame:
    """From rows of `alarm_counts`, or sums of them."""
    return counts.drop(columns="total_lead_min").assign(
        sensitivity_pct=100 * counts["warned"] / counts["episodes"],
        false_alarms_per_day=counts["false_alarms"] / counts["days"],
        mean_lead_min=counts["total_lead_min"] / counts["warned"],
    )
