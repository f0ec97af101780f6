"""Run the arms of published trials on `real-life`, on both physiologies."""

import logging
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from glucoloop.analysis.daily_profile import daily_profile
from glucoloop.data.units import IntArray
from glucoloop.errors import InputError
from glucoloop.runtime.parallel import Progress, choose_workers
from glucoloop.scenarios.presets import preset
from glucoloop.scenarios.scenario import Scenario
from glucoloop.studies.clinical_trials.outcomes import cgm_outcomes
from glucoloop.studies.clinical_trials.page import TABLES, ClinicalResults, clinical_page
from glucoloop.studies.clinical_trials.published import (
    CONTROL,
    LOOPS,
    SUSPEND,
    compare,
    unannounced,
)
from glucoloop.studies.reproduction import check_request, run_jobs, write_results
from glucoloop.trials.plan import is_long, plan_trial
from glucoloop.trials.shards import Shard
from glucoloop.trials.trial import Arm, Trial

PHYSIOLOGIES = ("uva-padova", "hovorka")
PEOPLE = 200
CALIBRATION_SEED = 500  # of the people and the days that `real-life` was fitted on
_ARMS = {
    "real-life": [Arm(name) for name in (CONTROL, SUSPEND, *LOOPS)],
    "real-life-unannounced": [Arm(name, name=unannounced(name)) for name in LOOPS],
}

logger = logging.getLogger(__name__)


class _Job(NamedTuple):
    physiology: str
    arm: str
    shard: Shard


def reproduce_clinical_trials(
    out: str | Path,
    seed: int = 1,
    *,
    people: int = PEOPLE,
    oref_people: int = 20,
    days: int = 14,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> ClinicalResults:
    """Write report.html and its tables into the folder `out`.

    `seed` decides the `people` of each physiology and their `days`. The slow `oref` gets the first
    `oref_people` of them, and is left out if it is not installed. `workers`, `overwrite` and
    `progress` are as in `run_trial`.
    """
    check_request(Path(out), TABLES, seed, workers, overwrite=overwrite)
    if seed == CALIBRATION_SEED:
        raise InputError(f"real-life was calibrated on seed {seed}; choose another")
    oref_people = min(oref_people, people)
    if oref_people:
        try:
            plan_trial(Trial(scenario=preset("nominal"), arms=[Arm("oref")]), renews_cache=False)
        except InputError as error:
            logger.warning("leaving out oref: %s", getattr(error, "problem", error))
            oref_people = 0
    jobs = [
        _Job(physiology, arm.label, shard)
        for physiology in PHYSIOLOGIES
        for scenario, arms in _ARMS.items()
        for arm in arms
        if (count := oref_people if arm.controller == "oref" else people)
        for shard in shards_of(
            arm, preset(scenario), physiology, people=count, days=days, seed=seed
        )
    ]
    shards = [job.shard for job in jobs]
    workers = choose_workers(workers, worth_starting_ray=is_long(shards))
    tables = []
    counts: dict[tuple[str, str], IntArray] = {}
    for job, found in zip(jobs, run_jobs(cgm_outcomes, shards, workers, progress), strict=True):
        tables.append(found.people.assign(physiology=job.physiology, arm=job.arm))
        counts[job[:2]] = found.cgm_counts + counts.get(job[:2], 0)
    everyone = pd.concat(tables).set_index(["physiology", "arm"]).reset_index()
    profiles = pd.concat(
        daily_profile(each).assign(physiology=physiology, arm=arm)
        for (physiology, arm), each in counts.items()
    )
    by_oref = f"oref has {oref_people} of them" if oref_people else "oref was left out"
    source = (
        f"{people} sampled adults of each physiology for {days} days of real-life, seed {seed}; "
        f"{by_oref}. All figures are of the CGM, and all controllers have their defaults."
    )
    results = ClinicalResults(source, compare(everyone), everyone, profiles)
    write_results(Path(out), results, TABLES, clinical_page(results))
    return results


def shards_of(
    arm: Arm, scenario: Scenario, physiology: str, *, people: int, days: int, seed: int
) -> list[Shard]:
    patients = {"sample": people, "seed": seed, "model": physiology}
    trial = Trial(
        seed=seed, days=days, patients=patients, scenario=scenario, traces=False, arms=[arm]
    )
    return list(plan_trial(trial, renews_cache=False).arms[0].shards)
