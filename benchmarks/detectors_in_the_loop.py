"""What the detectors add to the adaptive MPC: runs examples/detectors.toml into a folder.

python benchmarks/detectors_in_the_loop.py FOLDER [SCENARIO DAYS]

With a scenario, only the first and the last arm are run.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from glucoloop import load_trial, paired_differences, run_trial
from glucoloop.detectors.labels import steps_since

AFTER_START_STEPS = 48
SHOWN = ["tir_pct", "below_70_pct", "below_54_pct", "rescue_g_per_day"]


def lows_after_exercise(run: pd.DataFrame) -> pd.Series:
    """The rows in the 4 hours from the start of an unannounced bout, and those below 70."""
    is_active = run["true_exercise_intensity"].to_numpy() > 0
    starts = np.diff(is_active, prepend=False) & is_active & run["exercise_min"].eq(0).to_numpy()
    is_after = steps_since(starts) < AFTER_START_STEPS
    is_low = is_after & (run["true_glucose_mgdl"].to_numpy() < 70)
    return pd.Series({"bouts": starts.sum(), "rows": is_after.sum(), "low": is_low.sum()})


def main(folder: str, scenario: str = "", days: str = "") -> None:
    trial = load_trial(Path(__file__).parents[1] / "examples/detectors.toml")
    if scenario:
        ends = [trial.arms[0], trial.arms[-1]]
        trial = type(trial)(**dict(trial) | {"scenario": scenario, "days": int(days), "arms": ends})
    results = run_trial(trial, folder, workers=1)
    columns = ["arm", "patient", "true_exercise_intensity", "exercise_min", "true_glucose_mgdl"]
    runs = results.traces(columns=columns).groupby(["arm", "patient"], sort=False)
    counts = runs.apply(lows_after_exercise).groupby("arm", sort=False).sum()
    by_patient = results.summary.set_index(["arm", "patient"])[SHOWN]
    table = by_patient.groupby("arm", sort=False).mean()
    after_pct = 100 * counts["low"] / counts["rows"]
    print(table.assign(bouts=counts["bouts"], after_exercise_pct=after_pct).round(2).to_string())
    print(paired_differences(results.summary, metrics=SHOWN).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
