"""A simulated run's metrics by day and by night, and from its CGM.

They are compiled: computing each as `metrics` does would double the time of a quick trial.
"""

import numpy as np

from glucoloop.analysis.episodes import MAX_BRIDGED_GAP_MIN, MIN_DURATION_MIN
from glucoloop.analysis.glycaemia import management_indicator_pct, uncapped_risk_index
from glucoloop.data.glucose_levels import (
    HIGH_MGDL,
    LOW_MGDL,
    TIGHT_HIGH_MGDL,
    VERY_HIGH_MGDL,
    VERY_LOW_MGDL,
)
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray, IntArray
from glucoloop.runtime.compiled import compiled

NIGHT_HOURS = 6  # from midnight (Battelino 2023)
_NIGHT_STEPS = NIGHT_HOURS * STEPS_PER_HOUR
_PERIODS = ("night_", "day_")
_OF_GLUCOSE = (
    *("mean_mgdl", "sd_mgdl", "cv_pct", "tir_pct", "tight_range_pct", "below_70_pct"),
    *("below_54_pct", "above_180_pct", "above_250_pct", "gri"),
)
_EPISODES = tuple(
    f"{side}{level}_episodes_per_day" for side in ("hypo", "hyper") for level in ("", "_level2")
)
COLUMNS = (
    *(
        p + name
        for p in _PERIODS
        for name in (*_OF_GLUCOSE, "insulin_u_per_day", "rescue_g_per_day")
    ),
    *(f"cgm_{name}" for name in ("coverage_pct", *_OF_GLUCOSE, "gmi_pct", *_EPISODES)),
    *(f"cgm_{period}{name}" for period in _PERIODS for name in _OF_GLUCOSE),
)
_SUMS = 8
_ORIGIN_MGDL = 128.0  # sums of squares about a usual glucose lose fewer digits


def period_metrics(
    glucose_mgdl: FloatArray,
    cgm_mgdl: FloatArray,
    basal_u: FloatArray,
    bolus_u: FloatArray,
    rescue_g: FloatArray,
) -> dict[str, FloatArray]:
    """`COLUMNS`, for runs that are one in each row and have every step of whole days."""
    days = glucose_mgdl.shape[1] // STEPS_PER_DAY
    cgm_mgdl = np.ascontiguousarray(cgm_mgdl)
    true_sums, cgm_sums = _sums(np.ascontiguousarray(glucose_mgdl)), _sums(cgm_mgdl)
    insulin_u, eaten_g = _totals(basal_u + bolus_u), _totals(np.ascontiguousarray(rescue_g))
    parts = {}
    with np.errstate(divide="ignore", invalid="ignore"):  # a sensor may give no reading at all
        for place, period in enumerate(_PERIODS):
            parts[period] = _of_sums(true_sums[:, place]) | {
                "insulin_u_per_day": insulin_u[:, place] / days,
                "rescue_g_per_day": eaten_g[:, place] / days,
            }
            parts[f"cgm_{period}"] = _of_sums(cgm_sums[:, place])
        whole = parts["cgm_"] = _of_sums(cgm_sums[:, 0] + cgm_sums[:, 1])
        read_days = (cgm_sums[:, 0, 0] + cgm_sums[:, 1, 0]) / STEPS_PER_DAY
        whole["coverage_pct"] = 100 * read_days / days
        whole["gmi_pct"] = management_indicator_pct(whole["mean_mgdl"])
        whole |= zip(_EPISODES, _episode_counts(cgm_mgdl).T / read_days, strict=True)
    found = {p + name: values for p, part in parts.items() for name, values in part.items()}
    return {name: found[name] for name in COLUMNS}


def _of_sums(sums: FloatArray) -> dict[str, FloatArray]:
    count, total, squares, very_low, low, above_tight, high, very_high = sums.T
    mean_mgdl = _ORIGIN_MGDL + total / count
    sd_mgdl = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
    beyond_pct = [100 * (each / count) for each in (very_low, low, high, very_high)]
    values = (
        *(mean_mgdl, sd_mgdl, 100 * sd_mgdl / mean_mgdl),
        *(100 * ((count - low - above) / count) for above in (high, above_tight)),
        *(beyond_pct[1], beyond_pct[0], *beyond_pct[2:]),
        np.minimum(uncapped_risk_index(*beyond_pct), 100.0),
    )
    return dict(zip(_OF_GLUCOSE, values, strict=True))


@compiled
def _sums(glucose_mgdl: FloatArray) -> FloatArray:
    """As [run, period, sum], in the order that `_of_sums` unpacks."""
    sums = np.zeros((len(glucose_mgdl), 2, _SUMS))
    for run in range(len(glucose_mgdl)):
        for first in range(0, glucose_mgdl.shape[1], _NIGHT_STEPS):
            total = squares = 0.0
            count = very_low = low = above_tight = high = very_high = 0
            for value in glucose_mgdl[run, first : first + _NIGHT_STEPS]:
                if not np.isnan(value):
                    count += 1
                    total += value - _ORIGIN_MGDL
                    squares += (value - _ORIGIN_MGDL) * (value - _ORIGIN_MGDL)
                    very_low += value < VERY_LOW_MGDL
                    low += value < LOW_MGDL
                    above_tight += value > TIGHT_HIGH_MGDL
                    high += value > HIGH_MGDL
                    very_high += value > VERY_HIGH_MGDL
            own = sums[run, 1 if first % STEPS_PER_DAY else 0]
            own[0] += count
            own[1] += total
            own[2] += squares
            own[3] += very_low
            own[4] += low
            own[5] += above_tight
            own[6] += high
            own[7] += very_high
    return sums


@compiled
def _totals(amounts: FloatArray) -> FloatArray:
    """As [run, period]."""
    totals = np.zeros((len(amounts), 2))
    for run in range(len(amounts)):
        for first in range(0, amounts.shape[1], _NIGHT_STEPS):
            total = 0.0
            for amount in amounts[run, first : first + _NIGHT_STEPS]:
                total += amount
            totals[run, 1 if first % STEPS_PER_DAY else 0] += total
    return totals


@compiled
def _episode_counts(cgm_mgdl: FloatArray) -> FloatArray:
    """As [run, one of _EPISODES]."""
    counts = np.zeros((len(cgm_mgdl), 4))
    starts, severe = np.zeros(cgm_mgdl.shape[1], np.int64), np.zeros(cgm_mgdl.shape[1], np.int64)
    for run in range(len(cgm_mgdl)):
        for side in range(2):
            sign = 1.0 if side else -1.0
            found = _find(cgm_mgdl[run], sign, HIGH_MGDL if side else LOW_MGDL, starts)
            counts[run, 2 * side] = found
            begun, counted = 0, -1
            level_mgdl = VERY_HIGH_MGDL if side else VERY_LOW_MGDL
            for place in range(_find(cgm_mgdl[run], sign, level_mgdl, severe) if found else 0):
                while begun < found and starts[begun] <= severe[place]:
                    begun += 1
                counts[run, 2 * side + 1] += begun != counted
                counted = begun
    return counts


@compiled
def _find(cgm_mgdl: FloatArray, sign: float, level_mgdl: float, starts: IntArray) -> int:
    """The number of episodes, as `find_episodes` sees them. Fills `starts` with their steps."""
    found, first, last, was_out, is_open = 0, 0, -STEPS_PER_DAY, False, False
    for step in range(len(cgm_mgdl)):
        if np.isnan(cgm_mgdl[step]):
            continue
        is_out = sign * cgm_mgdl[step] > sign * level_mgdl
        if (step - last) * STEP_MIN > MAX_BRIDGED_GAP_MIN:
            first, is_open = step, False
        elif is_out != was_out:
            first = step
        last, was_out = step, is_out
        if is_out != is_open and (step + 1 - first) * STEP_MIN >= MIN_DURATION_MIN:
            is_open = is_out
            if is_out:
                starts[found] = first
                found += 1
    return found
