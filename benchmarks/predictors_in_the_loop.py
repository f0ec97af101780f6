"""Predictors as a closed loop trains them: their accuracy, their intervals and their speed."""

import argparse
import os
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from peer import cpu_seconds, simglucose_patient_days_per_s
from threadpoolctl import threadpool_limits

import glucoloop
from glucoloop.controllers import ZoneMPC
from glucoloop.data.signals import OBSERVED_SIGNALS, Observation, Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY
from glucoloop.dosing.compensation import compensated_record
from glucoloop.dosing.personal import ModelSource, PersonalModels
from glucoloop.dosing.stack import ModelStage
from glucoloop.learning.history import history, observations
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
BATCH = 32
ACTIVE_BPM = 110


def adults(people: int) -> dict[str, Any]:
    return {"sample": people, "group": "adults", "seed": SEED}


def lives(scenario_name: str, people: int) -> Iterator[tuple[Therapy, pd.DataFrame, pd.DataFrame]]:
    """For each person: a trial's run-in, and other days of the scenario itself on usual therapy."""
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
    steps = np.array(HORIZONS_MIN) // STEP_MIN - 1
    forecast, cgm_mgdl = forecast_record(model, days), days["cgm_mgdl"].to_numpy()
    actual, expected = future_values(cgm_mgdl, 48)[:, steps], forecast.forecast_mgdl[:, steps]
    is_scored = ~np.isnan(actual.sum(axis=1) + cgm_mgdl) & (days.index >= STEPS_PER_DAY)
    is_meal = (days["carbs_g"] > 0).to_numpy()
    found = {
        "RMSE": np.sqrt(np.mean((actual - expected)[is_scored] ** 2, axis=0)),
        "RMSE at a meal": np.sqrt(np.mean((actual - expected)[is_scored & is_meal] ** 2, axis=0)),
    }
    if forecast.lower_mgdl is None:
        return found
    lower, upper = forecast.lower_mgdl[:, steps], forecast.upper_mgdl[:, steps]
    found["% above"] = 100 * (actual > upper)[is_scored].mean(axis=0)
    situations = {
        "": True,
        " at a meal": is_meal,
        " at night": (days["time"].dt.hour < 4).to_numpy(),
        " in exercise": (days["heart_rate_bpm"] > ACTIVE_BPM).to_numpy(),
    }
    for name, is_in in situations.items():
        if (rows := is_scored & is_in).any():
            found[f"% below{name}"] = 100 * (actual < lower)[rows].mean(axis=0)
            found[f"reach below{name}"] = (expected - lower)[rows].mean(axis=0)
    return found


def accuracy(name: str, people: int) -> None:
    """The form for the loop is also scored on closed-loop days, compensated as in a trial."""
    forms = {"last-value": ("last-value", {}), name: (name, {})}
    forms["for the loop"] = name, PREDICTORS.load(name, []).loop_options
    for scenario in SCENARIOS[name]:
        closed = simulate(ZoneMPC, preset(scenario), adults(people), days=SCORED_DAYS, seed=SEED)
        rows = []
        for therapy, *records in lives(scenario, people):
            response = PersonalModels.fit(None, records[0], therapy).response
            run_in, days, closed_days = (
                history(compensated_record(each, therapy, response))
                for each in (*records, closed[closed["patient"] == therapy.patient])
            )
            found = {}
            for form, (predictor, options) in forms.items():
                found[form] = scores(
                    model := fit_predictor(predictor, run_in, options=options), days
                )
            found["for the loop, under zone-mpc"] = scores(model, closed_days)
            rows += [(n, form, *each) for form in found for n, each in found[form].items()]
        table = pd.DataFrame(rows, columns=["score", "form", *HORIZONS_MIN])
        means = table.groupby(["score", "form"]).mean()
        print(f"{scenario}, mean of {people} adults\n{means.round(1).to_string()}")


def speed(name: str) -> None:
    model_class = PREDICTORS.load(name, [])
    source = ModelSource(model_class, model_class.loop_options)
    therapies, run_ins, days = zip(*lives("free-living", 4), strict=True)
    models = [PersonalModels.fit(source, *each) for each in zip(run_ins, therapies, strict=True)]
    fits = [partial(PersonalModels.fit, source, *e) for e in zip(run_ins, therapies, strict=True)]
    print(f"A fit on 120 days: {np.mean([cpu_seconds(each, 1) for each in fits]):.1f} s")

    copies = BATCH // len(models)
    stage = ModelStage(Therapy.stack(therapies * copies), models * copies)
    singles = (observations(history(each).iloc[: 3 * STEPS_PER_DAY]) for each in days)
    batches = [
        Observation(
            time=step[0].time,
            **{n: np.concatenate([getattr(e, n) for e in step * copies]) for n in OBSERVED_SIGNALS},
        )
        for step in zip(*singles, strict=True)
    ]
    seconds = cpu_seconds(lambda: all(map(stage.step, batches)), 5)
    print(
        f"The forecasting stage: {1e6 * seconds / len(batches) / BATCH:.1f} µs a patient and step"
    )

    peer = simglucose_patient_days_per_s()
    for predictor in (None, name):
        # A model's speed does not depend on the length of its run-in.
        arm = glucoloop.Arm("adaptive-mpc", predictor=predictor, run_in={"days": 14})
        trial = glucoloop.Trial(
            arms=[arm],
            days=14,
            patients=adults(BATCH),
            replicates=2,
            scenario="free-living",
            traces=False,
        )
        rate = 2 * BATCH * trial.days / cpu_seconds(partial(glucoloop.run_trial, trial, workers=1))
        print(f"adaptive-mpc, predictor {predictor}: {rate:.0f} patient-days/s", end=", ")
        print(f"{rate / peer:,.0f} times simglucose")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["accuracy", "speed"])
    parser.add_argument("predictor", choices=list(SCENARIOS))
    parser.add_argument("--people", type=int, default=5, help="in each scenario, for accuracy")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ["GLUCOLOOP_CACHE"] = cache
        if asked.measure == "speed":
            speed(asked.predictor)
        else:
            accuracy(asked.predictor, asked.people)


if __name__ == "__main__":
    main()
