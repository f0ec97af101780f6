"""What the detectors add to the adaptive MPC, from examples/detectors.toml."""

from pathlib import Path

import numpy as np
import pandas as pd
from markdown_table import print_table

from glucoloop import load_trial, run_trial
from glucoloop.detectors.labels import steps_since

AFTER_START_STEPS = 48
SHOWN = ["tir_pct", "below_70_pct", "rescue_g_per_day"]
TRIAL = load_trial(Path(__file__).parents[1] / "examples/detectors.toml")


def lows_after_exercise(run: pd.DataFrame) -> pd.Series:
    """The rows in the 4 hours from the start of an unannounced bout, and those below 70."""
    is_active = run["true_exercise_intensity"].to_numpy() > 0
    starts = np.diff(is_active, prepend=False) & is_active & run["exercise_min"].eq(0).to_numpy()
    is_after = steps_since(starts) < AFTER_START_STEPS
    is_low = is_after & (run["true_glucose_mgdl"].to_numpy() < 70)
    return pd.Series({"rows": is_after.sum(), "low": is_low.sum()})


def main() -> None:
    results = run_trial(TRIAL, workers=1)
    columns = ["arm", "patient", "true_exercise_intensity", "exercise_min", "true_glucose_mgdl"]
    runs = results.traces(columns=columns).groupby(["arm", "patient"], sort=False)
    counts = runs.apply(lows_after_exercise).groupby("arm", sort=False).sum()
    means = results.summary.groupby("arm", sort=False)[SHOWN].mean()
    means = means.assign(after_exercise_pct=100 * counts["low"] / counts["rows"])
    print_table(
        ["Detectors", "In range, %", "Below 70, %", "Rescue, g/day", "Below 70 after exercise, %"],
        (
            [arm, *map(format, values, (".1f", ".2f", ".1f", ".2f"))]
            for arm, *values in means.itertuples()
        ),
    )
    both = results.comparison().query("arm == 'both'").set_index("metric")
    tir, low = (
        "{:+.2f} ({:+.2f} to {:+.2f})".format(*both.loc[name, ["difference", "ci_low", "ci_high"]])
        for name in SHOWN[:2]
    )
    print(f"With 95% intervals, both together change time in range by {tir} points,")
    print(f"and time below 70 by {low}.")


if __name__ == "__main__":
    main()
