"""The figures of docs/cohorts.md: sampled patients beside the published ones."""

import tempfile

import numpy as np
import pandas as pd

import glucoloop
from glucoloop.sim.patients import GROUPS, select_patients
from glucoloop.sim.patients.patient import Draw, published_rows
from glucoloop.sim.patients.prescription import PRESCRIPTION, prescribed
from glucoloop.sim.patients.sampling import plausible_candidates

SAMPLE = 300
COLUMNS = {
    "Weight, kg": "weight_kg",
    "Daily dose, U": "total_daily_u",
    "Carb ratio, g/U": "carb_ratio_g_per_u",
    "Correction, mg/dL/U": "correction_mgdl_per_u",
    "Mean, mg/dL": "mean_mgdl",
    "In range %": "tir_pct",
    "Below 70 %": "below_70_pct",
}


def people(patients: object) -> pd.DataFrame:
    arms = [glucoloop.Arm(controller="basal-bolus")]
    trial = glucoloop.Trial(patients=patients, scenario="free-living", traces=False, arms=arms)
    with tempfile.TemporaryDirectory() as out:
        summary = glucoloop.run_trial(trial, out, workers=1).summary
    return summary.merge(pd.DataFrame([each.therapy for each in select_patients(patients)]))


def main() -> None:
    print("| Patients |", " | ".join(COLUMNS), "|\n|---" + "|--:" * len(COLUMNS) + "|")
    cohorts: dict[str, object] = {}
    for group in GROUPS:
        cohorts[f"published {group}"] = group
        cohorts[f"sampled {group}"] = {"sample": SAMPLE, "group": group}
    cohorts["Hovorka adults"] = {"sample": SAMPLE, "model": "hovorka"}
    for name, patients in cohorts.items():
        table = people(patients)
        cells = (f"{table[c].mean():.1f} ({table[c].std():.1f})" for c in COLUMNS.values())
        print(f"| {len(table)} {name} |", " | ".join(cells), "|")
    for model, group in [*(("uva-padova", each) for each in GROUPS.values()), ("hovorka", "adult")]:
        draws = [Draw(group, 1, number, model) for number in range(1, 1001)]
        print(f"Rejected, {model} {group}: {1 - len(plausible_candidates(draws, 0)) / 1000:.0%}")
    rows = list(published_rows().values())
    derived = prescribed([{k: v for k, v in row.items() if k not in PRESCRIPTION} for row in rows])
    for key in PRESCRIPTION:
        error = np.abs(pd.DataFrame(derived)[key] / pd.DataFrame(rows)[key] - 1)
        print(f"{key}: off by {error.median():.0%} in the median, {error.max():.0%} at most")


if __name__ == "__main__":
    main()
