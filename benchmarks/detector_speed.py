"""The detectors' speed in CPU time, and how well the particle filter follows plasma insulin."""

import time
from datetime import timedelta

import numpy as np
import pandas as pd

from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.controllers.basal_bolus import BasalBolus
from glucoloop.data.signals import Therapy
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY
from glucoloop.detectors import DetectionStream, fit_detector
from glucoloop.detectors.askari.features import FEATURES, Body, features_of
from glucoloop.detectors.askari.particle_filter import ParticleFilter, estimated_weight_kg
from glucoloop.dosing.stack import DosingStack
from glucoloop.learning.history import history, observations
from glucoloop.scenarios.presets import preset
from glucoloop.sim.cohort import START_TIME, Cohort
from glucoloop.sim.lanes import LANES
from glucoloop.sim.patients import select_patients
from glucoloop.sim.physiologies.seam import STATE
from glucoloop.sim.physiologies.uva_padova import State
from glucoloop.trials.loop import simulate

PLASMA_INSULIN = STATE + State._fields.index("plasma_insulin_pmol_per_kg")


def insulin_correlations(days: int = 14) -> list[float]:
    runs = [(patient, 0) for patient in select_patients("adults")]
    cohort = Cohort.started(preset("free-living"), runs, 1)
    therapy = Therapy.stack([patient.therapy for patient in cohort.patients])
    stack, rows = DosingStack(AdaptiveMPC, therapy), []
    for step in range(days * STEPS_PER_DAY):
        seen = cohort.observe(START_TIME + timedelta(minutes=STEP_MIN * step))
        plasma = cohort.blocks.reshape(len(cohort.blocks), -1, LANES)[:, PLASMA_INSULIN].flatten()
        rows.append([seen.last_basal_u + seen.last_bolus_u, seen.cgm_mgdl, plasma[: len(runs)]])
        dose = stack.decide(seen)
        cohort.step(dose.basal_u_per_h, dose.bolus_u)
    correlations = []
    for insulin_u, cgm_mgdl, plasma in np.array(rows).T.copy():
        own = ParticleFilter(estimated_weight_kg(insulin_u), float(np.median(insulin_u)))
        correlations.append(np.corrcoef(own.follow(insulin_u, cgm_mgdl)[:, 0], plasma)[0, 1])
    return correlations


def step_ms(stream: DetectionStream, record: pd.DataFrame) -> float:
    first, *others = observations(history(record.iloc[: 3 * STEPS_PER_DAY]))
    stream.step(first)
    started = time.process_time()
    for each in others:
        stream.step(each)
    return 1000 * (time.process_time() - started) / len(others)


def main(days: int = 120) -> None:
    correlations = insulin_correlations()
    record = simulate(BasalBolus, preset("free-living"), "adult#002", days=days, seed=1)
    started = time.process_time()
    features_of(history(record), Body.of(record))
    features_s = time.process_time() - started
    detectors = {
        "meal": {},
        "activity": {},
        "denes-fazakas-lstm": {"epochs": 1},
        "askari-conv-lstm": {"features": FEATURES[-20:], "epochs": 1},
    }
    steps = []
    for name, options in detectors.items():
        model = fit_detector(name, record.iloc[: 14 * STEPS_PER_DAY], options=options)
        steps.append(f"{step_ms(DetectionStream([model]), record):.2f} ms for `{name}`")
    print(f"A detector's step takes {', '.join(steps)}.")
    print(
        f"Askari's features for {days} days take {features_s:.1f} s. In closed loop, their "
        f"estimate of plasma insulin has a correlation of {min(correlations):.2f} to "
        f"{max(correlations):.2f} with the simulator's, over the ten adults."
    )


if __name__ == "__main__":
    main()
