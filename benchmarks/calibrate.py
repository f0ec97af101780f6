"""Fit `real-life` under `usual-care` to the control arm of DCLP3, on both physiologies at once.

It prints `_CALIBRATED` of scenarios/presets.py. Four figures cannot decide more settings than
four, so each setting is also drawn towards the value that it had before any fitting.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from glucoloop import Arm
from glucoloop.scenarios import preset
from glucoloop.studies.clinical_trials.experiment import CALIBRATION_SEED, PHYSIOLOGIES, shards_of
from glucoloop.studies.clinical_trials.outcomes import cgm_outcomes
from glucoloop.studies.clinical_trials.published import CALIBRATED, CLAIMS, CONTROL

PEOPLE, DAYS = 200, 14
# The lowest, the value before fitting, and the highest. docs/real-life.md gives their sources.
SETTINGS = {
    ("prescription", "basal_pct"): (70, 100, 110),
    ("prescription", "basal_cv_pct"): (0, 12, 25),
    ("prescription", "bolus_pct"): (65, 100, 110),
    ("prescription", "bolus_cv_pct"): (5, 15, 30),
    ("missed_boluses", "probability"): (0.075, 0.1, 0.3),
    ("variability", "drift_sd_pct"): (17, 22, 30),
    ("rescue", "below_mgdl"): (60, 70, 80),
}
TARGETS = np.array([59, 14, 2.25, 170])
MARGINS = np.array([4, 4, 1.15, 10])
PULL = 0.5  # a setting's whole range weighs as much as this many margins
LOWEST, FIRST, HIGHEST = np.array(list(SETTINGS.values())).T


def changes_of(shares: np.ndarray) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for (table, key), value in zip(SETTINGS, LOWEST + shares * (HIGHEST - LOWEST), strict=True):
        changes.setdefault(table, {})[key] = round(float(value), 3 if value < 1 else 1)
    return changes


def figures(changes: dict[str, Any], physiology: str) -> np.ndarray:
    scenario, sizes = preset("real-life", **changes), {"people": PEOPLE, "days": DAYS}
    shards = shards_of(Arm(CONTROL), scenario, physiology, **sizes, seed=CALIBRATION_SEED)
    people = pd.concat(cgm_outcomes(shard).people for shard in shards)
    return np.array([c.estimate(lambda _: people).value for c in CLAIMS if c.topic == CALIBRATED])


def main() -> None:
    start = (FIRST - LOWEST) / (HIGHEST - LOWEST)

    def misses(shifted: np.ndarray) -> np.ndarray:
        found = np.array([figures(changes_of(shifted - 1), each) for each in PHYSIOLOGIES])
        print(changes_of(shifted - 1), *found.round(2), flush=True)
        return np.append((found - TARGETS) / MARGINS, PULL * (shifted - 1 - start))

    # Shifted by 1, as SciPy's finite differences are relative. They are wide, to span the noise.
    best = least_squares(misses, start + 1, bounds=(1, 2), diff_step=0.06, max_nfev=4)
    print("\n_CALIBRATED =", changes_of(best.x - 1))


if __name__ == "__main__":
    main()
