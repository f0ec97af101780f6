"""Turn a cohort's steps into the record."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from glucoloop.data.record import as_record, event_names
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.scenarios.scenario import Scenario
from glucoloop.sim import labels
from glucoloop.sim.faults import has_faults
from glucoloop.sim.step import NOW_FIELDS

_PAST = "last_"


def to_record(
    history: FloatArray, patients: Sequence[str], start: datetime, scenario: Scenario
) -> pd.DataFrame:
    """The record of `history`: Cohort.now_table before each step, and once after the last."""
    steps = len(history) - 1
    left_out = _idle_columns(scenario)
    columns = {}
    for field, name in enumerate(NOW_FIELDS):
        if name.removeprefix(_PAST) in left_out:
            continue
        # A step's insulin is known only afterwards, but belongs on the row where it began.
        rows = history[1:] if name.startswith(_PAST) else history[:-1]
        values = rows[:, :, field].T.ravel()
        columns[name.removeprefix(_PAST)] = event_names(values) if "event" in name else values
    columns |= labels.unpack(columns.pop("labels"), left_out)
    times = np.datetime64(start, "us") + np.arange(steps) * np.timedelta64(STEP_MIN, "m")
    names = pd.array(list(patients), dtype="str").take(np.arange(len(patients)).repeat(steps))
    table = pd.DataFrame(
        {"patient": names, "time": np.tile(times, len(patients)), **columns}, copy=False
    )
    return as_record(table.assign(cgm_interval_min=float(STEP_MIN)))


def _idle_columns(scenario: Scenario) -> set[str]:
    """The columns of truth that belong to a part of the simulator which `scenario` leaves off."""
    variability, has_breaks = scenario.variability, scenario.routine_breaks.probability
    is_faulty, is_scripted = has_faults(scenario), has_breaks or scenario.events
    varies = variability.dawn_pct or variability.drift_sd_pct or variability.illnesses_per_year
    varies = varies or scenario.physiology.slow_meal_probability
    parts = {
        ("true_bolus_delay_min",): any(vars(scenario.bolus_timing).values()) or is_scripted,
        ("true_sensitivity", "true_sick"): varies or is_scripted,
        ("true_unreported_exercise",): scenario.workouts.per_week or is_faulty or is_scripted,
        ("true_activity", "true_off_wrist"): scenario.wearable.enabled,
        ("true_insulin_u", *labels.FAULT_FLAGS): is_faulty,
        ("true_routine_break",): has_breaks,
    }
    return {name for names, is_on in parts.items() if not is_on for name in names}
