"""The accuracy and the intervals of predictors, in the form that a trial trains."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from markdown_table import print_table

import glucoloop
from glucoloop.controllers import ZoneMPC
from glucoloop.data.signals import Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY
from glucoloop.dosing.compensation import compensated_record
from glucoloop.dosing.personal import PersonalModels
from glucoloop.learning.history import history
from glucoloop.learning.windows import future_values
from glucoloop.predictors import fit_predictor, forecast_record
from glucoloop.predictors.training import PREDICTORS
from glucoloop.scenarios.presets import preset
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.patients import select_patients
from glucoloop.trials.arms import prepare_arm
from glucoloop.trials.loop import simulate
from glucoloop.trials.run_in import Person, RunIn

HORIZONS_MIN = (30, 60, 120, 180, 240)
SCENARIOS = {"default": ("free-living", "real-life"), "seasonal": ("montaser-normal",)}
SEED = 2  # the forms were chosen on seeds from 100
SCORED_DAYS = 42
IN_A_TRIAL, CLOSED = "In a trial", "closed loop"
ACTIVE_BPM = 110


def adults(people: int) -> dict[str, Any]:
    return {"sample": people, "group": "adults", "seed": SEED}


def lives(scenario_name: str, people: int) -> Iterator[tuple[Therapy, pd.DataFrame, pd.DataFrame]]:
    """For each person: a trial's run-in, and other days of the scenario itself, dosed alike."""
    scenario = preset(scenario_name)
    patients = select_patients(adults(people))
    therapies = Cohort.started(scenario, [(each, 0) for each in patients], SEED).therapy.split()
    persons = list(map(Person, patients, therapies))
    records = []
    for run_in in (RunIn(), RunIn(days=SCORED_DAYS, scenario=scenario, seed=SEED)):
        planned = prepare_arm(glucoloop.Arm("pid", run_in=run_in), patients, scenario).run_in
        records.append(planned.records(persons))
    for each in therapies:
        yield each, records[0][each.patient], records[1][each.patient]


def scores(model: Any, days: pd.DataFrame) -> dict[str, np.ndarray]:
    """By horizon: the RMSE, and in each situation the % of readings below the interval."""
    steps = np.array(HORIZONS_MIN) // STEP_MIN - 1
    forecast, cgm_mgdl = forecast_record(model, days), days["cgm_mgdl"].to_numpy()
    actual, expected = future_values(cgm_mgdl, 48)[:, steps], forecast.forecast_mgdl[:, steps]
    is_scored = ~np.isnan(actual.sum(axis=1) + cgm_mgdl) & (days.index >= STEPS_PER_DAY)
    found = {"RMSE": np.sqrt(np.mean((actual - expected)[is_scored] ** 2, axis=0))}
    situations = {
        "of all forecasts": True,
        "of those at a meal": (days["carbs_g"] > 0).to_numpy(),
        "at night": (days["time"].dt.hour < 4).to_numpy(),
        "in exercise": (days["heart_rate_bpm"] > ACTIVE_BPM).to_numpy(),
    }
    for name, is_in in situations.items():
        if forecast.lower_mgdl is not None and (rows := is_scored & is_in).any():
            found[name] = 100 * (actual < forecast.lower_mgdl[:, steps])[rows].mean(axis=0)
    return found


def measure(name: str, scenario: str, people: int) -> Iterator[tuple[Any, ...]]:
    """The trial's form is also scored on closed-loop days, compensated as in a trial."""
    forms = {
        IN_A_TRIAL: (name, PREDICTORS.load(name, []).loop_options),
        "Default options": (name, {}),
        "`last-value`": ("last-value", {}),
    }
    closed = simulate(ZoneMPC, preset(scenario), adults(people), days=SCORED_DAYS, seed=SEED)
    for therapy, *records in lives(scenario, people):
        response = PersonalModels.fit(None, records[0], therapy).response
        run_in, days, closed_days = (
            history(compensated_record(each, therapy, response))
            for each in (*records, closed[closed["patient"] == therapy.patient])
        )
        models = {form: fit_predictor(n, run_in, options=o) for form, (n, o) in forms.items()}
        found = {form: scores(model, days) for form, model in models.items()}
        found[CLOSED] = scores(models[IN_A_TRIAL], closed_days)
        yield from ((n, scenario, f, *each) for f in found for n, each in found[f].items())


def main(name: str, people: int = 5) -> None:
    keys = ["score", "scenario", "form"]
    found = [row for scenario in SCENARIOS[name] for row in measure(name, scenario, people)]
    means = pd.DataFrame(found, columns=[*keys, *HORIZONS_MIN]).groupby(keys, sort=False).mean()
    rows = (
        [f"`{scenario}`", form, *(f"{each:.1f}" for each in errors)]
        for (score, scenario, form), *errors in means.itertuples()
        if score == "RMSE" and form != CLOSED
    )
    print_table(["Scenario", "Form", *(f"{each} min" for each in HORIZONS_MIN)], rows, labels=2)
    for form, therapy in ((IN_A_TRIAL, "Dosed as in the run-in"), (CLOSED, "Under `zone-mpc`")):
        below = means.xs(form, level="form").drop("RMSE").groupby("score", sort=False)
        ranges = (f"{e.min(axis=None):.1f}-{e.max(axis=None):.1f}% {where}" for where, e in below)
        print(f"{therapy}, the reading fell below the interval for {', '.join(ranges)}.")


if __name__ == "__main__":
    main(sys.argv[1])
