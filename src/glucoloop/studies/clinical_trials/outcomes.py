"""A run's outcomes as clinical trials report them: from the CGM, and by night and day."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glucoloop.analysis.daily_profile import count_by_time_of_day
from glucoloop.analysis.glycaemia import metrics
from glucoloop.data.units import STEP_MIN, IntArray
from glucoloop.sim.cohort import START_TIME, Cohort
from glucoloop.trials.loop import loop_history
from glucoloop.trials.shards import Shard

_NIGHT_ENDS_AT_H = 6  # the night begins at midnight, as in DCLP3
_KEPT = ("tir_pct", "below_70_pct", "below_54_pct", "mean_mgdl", "cv_pct", "gri")


class Outcomes(NamedTuple):
    people: pd.DataFrame  # a row for each
    cgm_counts: IntArray  # by time of day


def cgm_outcomes(shard: Shard) -> Outcomes:
    cohort = Cohort.started(shard.scenario, shard.runs, shard.seed)
    fields = ("cgm_mgdl", "true_rescue_g", "last_basal_u", "last_bolus_u")
    history = loop_history(cohort, shard.arm.start(cohort), shard.days, fields=fields).T
    cgm_mgdl, rescue_g = history[:2, :, :-1]
    basal_u, bolus_u = history[2:, :, 1:]
    count, steps = cgm_mgdl.shape
    record = pd.DataFrame(
        {
            "patient": np.arange(count).repeat(steps),
            "time": np.tile(pd.date_range(START_TIME, periods=steps, freq="5min"), count),
            "cgm_mgdl": cgm_mgdl.ravel(),
            "cgm_interval_min": float(STEP_MIN),
            "basal_u": basal_u.ravel(),
            "bolus_u": bolus_u.ravel(),
            "true_rescue_g": rescue_g.ravel(),
        }
    )
    whole = metrics(record)
    people = whole[[*_KEPT, "insulin_u_per_day", "rescue_g_per_day"]].assign(
        lows_per_week=7 * whole["hypo_episodes_per_day"],
        level2_lows_per_week=7 * whole["hypo_level2_episodes_per_day"],
    )
    is_night = record["time"].dt.hour < _NIGHT_ENDS_AT_H
    for name, rows in (("night", is_night), ("day", ~is_night)):
        part = metrics(record[rows])
        people[f"{name}_tir_pct"], people[f"{name}_mean_mgdl"] = part["tir_pct"], part["mean_mgdl"]
    for minutes in (30, 60):
        changes_mgdl = cgm_mgdl[:, minutes // STEP_MIN :] - cgm_mgdl[:, : -minutes // STEP_MIN]
        people[f"last_value_rmse_{minutes}_mgdl"] = np.sqrt(np.nanmean(changes_mgdl**2, axis=1))
    people.insert(0, "patient", [patient.name for patient in cohort.patients])
    return Outcomes(people, count_by_time_of_day(record["time"], record["cgm_mgdl"]))
