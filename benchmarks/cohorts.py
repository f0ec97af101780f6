"""The figures of docs/cohorts.md: sampled patients beside the published ones."""

import pandas as pd
from markdown_table import print_table

import glucoloop
from glucoloop.sim.patients import GROUPS, select_patients
from glucoloop.sim.patients.patient import Draw, published_rows
from glucoloop.sim.patients.prescription import PRESCRIPTION, prescribed
from glucoloop.sim.patients.sampling import plausible_candidates

SAMPLE, DRAWS = 300, 1000
COLUMNS = {
    "Daily dose, U": "total_daily_u",
    "Correction, mg/dL/U": "correction_mgdl_per_u",
    "In range %": "tir_pct",
    "Below 70 %": "below_70_pct",
}


def people(patients: object) -> pd.DataFrame:
    arms = [glucoloop.Arm(controller="basal-bolus")]
    trial = glucoloop.Trial(patients=patients, scenario="free-living", traces=False, arms=arms)
    summary = glucoloop.run_trial(trial, workers=1).summary
    return summary.merge(pd.DataFrame([each.therapy for each in select_patients(patients)]))


def rejected(group: str, model: str = "uva-padova") -> str:
    draws = [Draw(group, 1, number, model) for number in range(1, DRAWS + 1)]
    return f"{1 - len(plausible_candidates(draws, 0)) / DRAWS:.0%}"


def main() -> None:
    cohorts: dict[str, object] = {}
    for group in GROUPS:
        cohorts[f"published {group}"] = group
        cohorts[f"sampled {group}"] = {"sample": SAMPLE, "group": group}
    cohorts["Hovorka adults"] = {"sample": SAMPLE, "model": "hovorka"}
    rows = []
    for name, patients in cohorts.items():
        table = people(patients)
        cells = (f"{table[c].mean():.1f} ({table[c].std():.1f})" for c in COLUMNS.values())
        rows.append([f"{len(table)} {name}", *cells])
    print_table(["Patients", *COLUMNS], rows)
    shares = ", ".join(f"{rejected(one)} of {many}" for many, one in GROUPS.items())
    print(f"Sampling rejects {shares}, and {rejected('adult', 'hovorka')} of Hovorka adults.")
    known = list(published_rows().values())
    derived = prescribed([{k: v for k, v in e.items() if k not in PRESCRIPTION} for e in known])
    keys = ["carb_ratio_g_per_u", "correction_mgdl_per_u", "total_daily_u"]
    errors = (pd.DataFrame(derived)[keys] / pd.DataFrame(known)[keys] - 1).abs().median()
    print("For the published patients, the derived carb ratio, correction factor and daily dose")
    print("are off by a median of {:.0%}, {:.0%} and {:.0%}.".format(*errors))


if __name__ == "__main__":
    main()
