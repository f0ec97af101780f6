"""What is synthetic data worth to a forecaster of real people?

    python benchmarks/synthetic_training.py AZT1D_FOLDER T1D_UOM_FOLDER

The last 20% of each person is scored. Their three days are those before it.
"""

import copy
import sys

import numpy as np
import pandas as pd
from markdown_table import print_table

import glucoloop
from glucoloop.analysis.paired import mean_interval
from glucoloop.controllers import ZoneMPC
from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.learning.windows import future_values
from glucoloop.predictors import fit_predictor
from glucoloop.predictors.streaming import forecast_record
from glucoloop.scenarios import preset
from glucoloop.studies.leaderboard import Person, split_at_share, without_hourly_basal
from glucoloop.trials.loop import simulate

SCENARIOS = ("free-living", "real-life")
PEOPLE, DAYS, SEED = 24, 14, 100
AMOUNTS = ["basal_u", "bolus_u", "carbs_g"]
NO_WATCH = {"heart_rate_bpm": np.nan, "steps": np.nan}  # AZT1D has none, and T1D-UOM's is off
STEPS = {30: 6, 60: 12}


def pooled(scenario: str) -> pd.DataFrame:
    """Everyone as one long record, with their doses and meals scaled to the same means."""
    patients = {"sample": PEOPLE, "seed": SEED}
    record = simulate(ZoneMPC, preset(scenario), patients, days=DAYS, seed=SEED)
    people = record.groupby("patient", sort=False)
    record[AMOUNTS] *= record[AMOUNTS].mean() / people[AMOUNTS].transform("mean")
    apart = pd.to_timedelta(people.ngroup() * (DAYS + 1), unit="D")
    return record.assign(patient="everyone", time=record["time"] + apart, **NO_WATCH)


def errors(person: Person, synthetic: dict[str, object]) -> list[dict[str, object]]:
    test = person.tests["test"]
    own = fit_predictor("default", person.training.tail(3 * STEPS_PER_DAY))

    def forecast(model: object) -> np.ndarray:
        return forecast_record(model, test).forecast_mgdl[:, : max(STEPS.values())]

    cgm_mgdl = test["cgm_mgdl"].to_numpy(copy=True)
    cgm_mgdl[: person.lead_in] = np.nan
    forecasts = {"Last value": cgm_mgdl[:, None], "Three real days alone": forecast(own)}
    for name, model in synthetic.items():
        scaled = copy.copy(model)
        scaled.usual = {key: own.usual[key] if mean else 0.0 for key, mean in model.usual.items()}
        forecasts[f"`{name}` alone"] = forecast(model)
        forecasts[f"`{name}` and three real days"] = (forecast(scaled) + forecast(own)) / 2
    truth_mgdl = future_values(cgm_mgdl, max(STEPS.values()))
    misses = {name: each - truth_mgdl for name, each in forecasts.items()}
    is_scored = ~np.isnan(sum(misses.values()))
    return [
        {"patient": person.name, "training": name, "horizon_min": minutes}
        | {"rmse": np.sqrt(np.mean(miss[is_scored[:, steps - 1], steps - 1] ** 2))}
        for name, miss in misses.items()
        for minutes, steps in STEPS.items()
    ]


def gap(rmse: pd.DataFrame, name: str) -> str:
    reference = "`real-life` and three real days" if "real days" in name else "`real-life` alone"
    if name == reference:
        return ""
    changes = (rmse[name] - rmse[reference]).to_numpy()
    low, high, _ = mean_interval(changes)
    return f"{changes.mean():+.1f} [{low:+.1f}, {high:+.1f}]"


def main(*folders: str) -> None:
    real = pd.concat([glucoloop.read(each) for each in folders], ignore_index=True)
    people = split_at_share(without_hourly_basal(real).assign(**NO_WATCH))
    synthetic = {name: fit_predictor("default", pooled(name)) for name in SCENARIOS}
    scores = pd.DataFrame([row for person in people for row in errors(person, synthetic)])
    rmse = scores.pivot_table("rmse", ["horizon_min", "patient"], "training", sort=False)
    means = rmse.groupby("horizon_min").mean()
    print_table(
        ["Trained on", "RMSE, 30 min", "60 min", "60 min, less `real-life` with as many real days"],
        (
            [name, *(f"{each:.1f}" for each in own), gap(rmse.loc[60], name)]
            for name, own in means.items()
        ),
    )
    print(f"Means over {len(people)} people, in mg/dL, with 95% intervals of paired differences.")


if __name__ == "__main__":
    main(*sys.argv[1:])
