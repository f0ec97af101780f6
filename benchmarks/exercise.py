"""Exercise in `real-life` under `usual-care`, beside T1DEXI (Riddell 2023). See docs/model.md.

With `--fit` it prints FITS of sim/exercise.py instead, found on other people and another seed.
"""

import argparse
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from glucoloop.controllers.usual_care import UsualCare
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.dosing.stack import DosingStack
from glucoloop.scenarios import preset
from glucoloop.sim import labels
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.exercise import FITS, TYPE_OF_KIND, Fit, Uptake
from glucoloop.sim.patients import Patient, select_patients
from glucoloop.trials.loop import batches, loop_history

# The mean and SD of the CGM's change over a bout, in mg/dL.
T1DEXI = {"aerobic": (-18, 39), "interval": (-14, 32), "resistance": (-9, 36)}
T1DEXI_GAIN_POINTS = 6  # in range in the 24 hours after a bout: 76%, against 70%
BOUT_STEPS = STEPS_PER_HOUR // 2
PEOPLE, DAYS, FIT_SEED, CHECK_SEED, ROUNDS = 512, 28, 700, 701, 3
FIELDS = ("cgm_mgdl", "true_exercise_intensity", "labels")


class Outcome(NamedTuple):
    changes_mgdl: dict[str, FloatArray]  # by type, of each bout
    gain_points: float
    night_change_mgdl: float


@cache
def people(model: str, seed: int) -> Sequence[Patient]:
    return select_patients({"sample": PEOPLE, "seed": seed, "model": model})


def live(model: str, seed: int, **changes: Any) -> FloatArray:
    """FIELDS, as [field, person, step]."""
    scenario, histories = preset("real-life", **changes), []
    for batch in batches(people(model, seed), days=7):
        cohort = Cohort.started(scenario, [(each, 0) for each in batch], seed)
        stack = DosingStack(UsualCare, cohort.therapy)
        histories.append(loop_history(cohort, stack, DAYS, fields=FIELDS).T)
    return np.concatenate(histories, axis=1)


def measure(lived: FloatArray, idle: FloatArray) -> Outcome:
    """Of the first 30 minutes of people's own workouts. `idle` is the same life without any."""
    cgm, intensity, packed = lived
    who, start = np.nonzero(np.diff(intensity[:, : -2 * STEPS_PER_DAY] > 0, prepend=False))
    is_long = (intensity[who, start] > 0) & (intensity[who, start + BOUT_STEPS - 1] > 0)
    who, start = who[is_long], start[is_long]
    kinds = labels.unpack(packed[who, start], ())["true_activity"]
    types = np.array([TYPE_OF_KIND[kind] for kind in kinds])
    change = cgm[who, start + BOUT_STEPS] - cgm[who, start]

    day_after = who[:, None], (start + BOUT_STEPS)[:, None] + np.arange(STEPS_PER_DAY)
    midnight = (start // STEPS_PER_DAY + 1) * STEPS_PER_DAY
    night = who[:, None], midnight[:, None] + np.arange(6 * STEPS_PER_HOUR)
    return Outcome(
        {name: change[(types == name) & ~np.isnan(change)] for name in T1DEXI},
        in_range_pct(cgm[day_after]) - in_range_pct(idle[0][day_after]),
        float(np.nanmean(cgm[night] - idle[0][night])),
    )


def in_range_pct(cgm: FloatArray) -> float:
    return float(100 * ((cgm >= 70) & (cgm <= 180)).sum() / (~np.isnan(cgm)).sum())


def check() -> None:
    print("| | Aerobic | Interval | Resistance | In range, next 24 h | Next night |")
    print("|---|--:|--:|--:|--:|--:|")
    cells = [f"{mean}±{sd}" for mean, sd in T1DEXI.values()]
    print("| T1DEXI |", " | ".join(cells), f"| +{T1DEXI_GAIN_POINTS} | |")
    for model in FITS:
        idle = live(model, CHECK_SEED, workouts={"per_week": 0})
        for exercise in ("t1dexi", "simple"):
            found = measure(live(model, CHECK_SEED, physiology={"exercise": exercise}), idle)
            cells = [f"{each.mean():.1f}±{each.std():.0f}" for each in found.changes_mgdl.values()]
            cells += [f"{found.gain_points:+.1f}", f"{found.night_change_mgdl:+.0f}"]
            print(f"| `{model}`, `{exercise}` |", " | ".join(cells), "|", flush=True)
    counts = [round(len(each), -2) for each in found.changes_mgdl.values()]
    print(f"\nEach mean is of {min(counts):,} to {max(counts):,} bouts.")


def fit(model: str) -> Fit:
    """Newton's method from the present values, with the slopes found once."""
    idle = live(model, FIT_SEED, workouts={"per_week": 0})
    means, sds = np.array(list(T1DEXI.values())).T
    targets = np.array([T1DEXI_GAIN_POINTS, *means, *sds**2])

    def as_fit(values: FloatArray) -> Fit:
        pairs = np.column_stack([values[1:4], np.sqrt(np.maximum(values[4:], 0))]).round(4)
        return Fit(round(float(values[0]), 2), *(Uptake(*pair) for pair in pairs.tolist()))

    def misses(values: FloatArray) -> FloatArray:
        FITS[model] = as_fit(values)
        found = measure(live(model, FIT_SEED), idle)
        moments = [f(each) for f in (np.mean, np.var) for each in found.changes_mgdl.values()]
        return np.array([found.gain_points, *moments]) - targets

    excess, *uptakes = FITS[model]
    values = np.array([excess, *(u.mean_per_min for u in uptakes), *(u[1] ** 2 for u in uptakes)])
    missed = misses(values)
    # A type's constants hardly move the other types' figures, so one run gives three slopes.
    slopes = np.zeros((7, 7))
    slopes[:, 0] = (misses(values + 0.2 * np.eye(7)[0]) - missed) / 0.2
    for columns, nudge in (([1, 2, 3], 0.005), ([4, 5, 6], 0.0005)):
        slope = (misses(values + nudge * np.isin(range(7), columns)) - missed) / nudge
        for place, column in enumerate(columns):
            slopes[[1 + place, 4 + place], column] = slope[[1 + place, 4 + place]]
    for _ in range(ROUNDS - 1):
        values -= np.linalg.solve(slopes, missed)
        missed = misses(values)
    return as_fit(values - np.linalg.solve(slopes, missed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", action="store_true")
    if parser.parse_args().fit:
        for name in FITS:
            print(f'"{name}": {fit(name)},', flush=True)
    else:
        check()
