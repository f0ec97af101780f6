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
from glucoloop.detectors.askari.features import FEATURES, Body, FeatureStream, features_of
from glucoloop.detectors.askari.particle_filter import ParticleFilter, estimated_weight_kg
from glucoloop.dosing.stack import DosingStack
from glucoloop.learning.history import history, observations
from glucoloop.learning.keras_runtime import has_keras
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


def step_ms(stream: DetectionStream | FeatureStream, record: pd.DataFrame) -> float:
    first, *others = observations(history(record.iloc[: 3 * STEPS_PER_DAY]))
    stream.step(first)
    started = time.process_time()
    for each in others:
        stream.step(each)
    return 1000 * (time.process_time() - started) / len(others)


def main() -> None:
    correlations = insulin_correlations()
    low, mean, high = min(correlations), np.mean(correlations), max(correlations)
    print(f"plasma insulin: correlation {mean:.3f} ({low:.3f} to {high:.3f})")
    record = simulate(BasalBolus, preset("free-living"), "adult#002", days=120, seed=1)
    started, body = time.process_time(), Body.of(record)
    features_of(history(record), body)
    print(f"Askari's features for 120 days: {time.process_time() - started:.1f} s")
    print(f"a step of those features: {step_ms(FeatureStream([body]), record):.2f} ms")
    detectors: dict[str, dict[str, object]] = {"pulse": {}, "meal": {}, "activity": {}}
    if has_keras():
        detectors["askari-conv-lstm"] = {"features": FEATURES[-20:], "epochs": 1}
        detectors["denes-fazakas-lstm"] = {"epochs": 1}
    for name, options in detectors.items():
        model = fit_detector(name, record.iloc[: 14 * STEPS_PER_DAY], options=options)
        print(f"a step of {name}: {step_ms(DetectionStream([model]), record):.2f} ms", flush=True)


if __name__ == "__main__":
    main()
