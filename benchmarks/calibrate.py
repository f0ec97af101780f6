"""Fit `real-life` under `usual-care` to the control arm of DCLP3, on both physiologies at once.

Behaviour is the same on both. The prescription's errors are not, as UVA/Padova forgives far more.

It prints `_CALIBRATED` of scenarios/presets.py. Eight figures cannot decide eleven settings,
so each setting is also drawn towards the value that it had before any fitting.
"""

import json
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from glucoloop import Arm
from glucoloop.scenarios import preset
from glucoloop.studies.clinical_trials.experiment import CALIBRATION_SEED, PHYSIOLOGIES, shards_of
from glucoloop.studies.clinical_trials.outcomes import cgm_outcomes
from glucoloop.studies.clinical_trials.published import CALIBRATED, CLAIMS, CONTROL

PEOPLE, DAYS = 160, 14
# The lowest, the value before fitting, and the highest. docs/real-life.md gives their sources.
SETTINGS = {
    **{("prescription", "basal_pct", each): (60, 100, 110) for each in PHYSIOLOGIES},
    **{("prescription", "basal_cv_pct", each): (0, 12, 25) for each in PHYSIOLOGIES},
    **{("prescription", "bolus_pct", each): (60, 100, 110) for each in PHYSIOLOGIES},
    **{("prescription", "bolus_cv_pct", each): (5, 15, 30) for each in PHYSIOLOGIES},
    ("missed_boluses", "probability"): (0.075, 0.1, 0.2),
    ("variability", "drift_sd_pct"): (17, 22, 30),
    ("rescue", "below_mgdl"): (60, 70, 80),
}
TARGETS = np.array([59, 14, 2.25, 170])
MARGINS = np.log([63 / 59, 18 / 14, 2.25 / 1.3, 180 / 170])  # misses are ratios
PULL = 0.4  # a setting's whole range weighs as much as this many margins
LOWEST, FIRST, HIGHEST = np.array(list(SETTINGS.values())).T


def changes_of(shares: np.ndarray, only: str | None = None) -> dict[str, Any]:
    """For all physiologies, or `only` for one."""
    changes: dict[str, Any] = {}
    values = LOWEST + shares * (HIGHEST - LOWEST)
    for (table, key, *model), exact in zip(SETTINGS, values.tolist(), strict=True):
        own, value = changes.setdefault(table, {}), round(exact, 3 if exact < 1 else 1)
        if model and not only:
            own.setdefault(key, {})[model[0]] = value
        elif model in ([], [only]):
            own[key] = value
    return changes


@cache
def figures(changes_json: str, physiology: str) -> np.ndarray:
    scenario = preset("real-life", **json.loads(changes_json))
    sizes = {"people": PEOPLE, "days": DAYS}
    shards = shards_of(Arm(CONTROL), scenario, physiology, **sizes, seed=CALIBRATION_SEED)
    people = pd.concat(cgm_outcomes(shard).people for shard in shards)
    return np.array([c.estimate(lambda _: people).value for c in CLAIMS if c.topic == CALIBRATED])


def main() -> None:
    start = (FIRST - LOWEST) / (HIGHEST - LOWEST)

    def misses(shifted: np.ndarray) -> np.ndarray:
        found = np.array([figures(json.dumps(changes_of(shifted - 1, p)), p) for p in PHYSIOLOGIES])
        print(*found.round(2), flush=True)
        return np.append(np.log(found / TARGETS) / MARGINS, PULL * (shifted - 1 - start))

    # Shifted by 1, as SciPy's finite differences are relative. They are wide, to span the noise.
    best = least_squares(
        misses, start + 1, bounds=(1, 2), method="dogbox", diff_step=0.06, max_nfev=6
    )
    print("\nIn range, its SD, below 70 and the mean, at the best settings:")
    misses(best.x)
    print("\n_CALIBRATED =", changes_of(best.x - 1))


if __name__ == "__main__":
    main()
