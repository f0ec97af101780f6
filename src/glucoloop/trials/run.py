"""Run a trial into a results folder."""

import logging
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from glucoloop.runtime.parallel import Progress, choose_workers, map_shards
from glucoloop.runtime.provenance import running, settings_key
from glucoloop.sim.patients import portable_selection, select_patients
from glucoloop.trials.arms import ReadyArm, prepare_arm
from glucoloop.trials.cache import CacheUse
from glucoloop.trials.folder import ResultsFolder
from glucoloop.trials.report import write_report
from glucoloop.trials.results import REPORT, Results
from glucoloop.trials.reuse import drop_outdated_shards, refuse_other_work, unchanged_arms
from glucoloop.trials.shards import PlannedArm, Shard, batches, run_shard
from glucoloop.trials.trial import Trial, errors_at, errors_in, load_trial

# Rough speeds on one core, only to judge whether a job repays the start of Ray.
_BATCHED_PATIENT_DAYS_PER_S = 300
_PLAIN_PATIENT_DAYS_PER_S = 100
_TRAINING_S = 1.5
_WORTH_RAY_S = 20

logger = logging.getLogger(__name__)


def run_trial(
    trial: Trial | str | Path,
    out: str | Path,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Run a Trial, or a trial file, and write its results and report into the folder `out`.

    A run that was cut off resumes, and finished arms that are unchanged are kept. `overwrite` lets
    it replace other results, once it has succeeded. `progress` is called with the runs done and
    their total.
    """
    file = None if isinstance(trial, Trial) else Path(trial)
    trial = trial if isinstance(trial, Trial) else load_trial(trial)
    ready, patients, cache = [], select_patients(trial.patients), CacheUse(renews=overwrite)
    for index, arm in trial.variants():
        with errors_in(file), errors_at("arms", index):
            ready.append(prepare_arm(arm, patients, trial.scenario, cache))
    shared = shared_settings(trial)
    arms = _planned(trial, ready, shared)
    choose_workers(workers, worth_starting_ray=False)
    described = {**shared, "arms": [arm.described for arm in ready]}
    folder = ResultsFolder(Path(out), described, arms)

    with folder.locked(), running([arm.plugins for arm in ready]):
        kept = unchanged_arms(folder, arms, overwrite=overwrite)
        if len(kept) == len(arms) and folder.has_tables():
            logger.warning(
                "%s holds this trial's results already; pass overwrite=True to run it again", out
            )
        else:
            if not overwrite:
                refuse_other_work(folder, arms)
            folder.begin(overwrite=overwrite)
            for each in kept:
                folder.take_over(each)
            try:
                _run_missing(arms, folder, workers, progress or (lambda done, total: None))
                folder.finish()
            except KeyboardInterrupt:
                logger.warning("interrupted; start the same run into %s again to resume it", out)
                raise
            folder.tidy()
        if not (folder.path / REPORT).exists():
            write_report(folder.path)
    return Results(folder.path)


def shared_settings(trial: Trial) -> dict[str, Any]:
    settings = trial.model_dump(mode="json", exclude={"arms", "patients"})
    return {**settings, "patients": portable_selection(trial.patients)}


def _planned(trial: Trial, arms: list[ReadyArm], shared: dict[str, Any]) -> list[PlannedArm]:
    patients = select_patients(trial.patients)
    runs = [(patient, replicate) for patient in patients for replicate in range(trial.replicates)]
    shared_key, planned = settings_key(shared), []
    for arm in arms:
        shards = []
        for batch in batches(runs, trial.days):
            own_arm = arm.for_patients([patient for patient, _ in batch])
            shards += [Shard(own_arm, batch, trial.scenario, trial.days, trial.seed, trial.traces)]
        planned.append(
            PlannedArm(arm.name, settings_key(shared_key, arm.described), arm.code, shards)
        )
    return planned


def is_long(shards: list[Shard]) -> bool:
    def seconds(shard: Shard) -> float:
        is_batched = getattr(shard.arm.controller, "batched", False)
        speed = _BATCHED_PATIENT_DAYS_PER_S if is_batched else _PLAIN_PATIENT_DAYS_PER_S
        is_training = shard.arm.learning is not None and shard.arm.learning.predictor is not None
        models = is_training + (len(shard.arm.detecting.wanted) if shard.arm.detecting else 0)
        return len(shard.runs) * (shard.days / speed + models * _TRAINING_S)

    return sum(map(seconds, shards)) > _WORTH_RAY_S


def _run_missing(
    arms: Sequence[PlannedArm], folder: ResultsFolder, workers: int | None, progress: Progress
) -> None:
    drop_outdated_shards(folder, arms, choose_workers(workers, worth_starting_ray=False))
    missing = [
        (arm, index)
        for arm in arms
        for index in sorted({*range(len(arm.shards))} - {s.number for s in folder.unfinished(arm)})
    ]
    shards = [arm.shards[index] for arm, index in missing]
    workers = choose_workers(workers, worth_starting_ray=is_long(shards))
    total = sum(len(shard.runs) for arm in arms for shard in arm.shards)
    done = total - sum(len(shard.runs) for shard in shards)
    progress(done, total)
    with closing(map_shards(run_shard, shards, workers)) as outcomes:
        for (arm, index), outcome in zip(missing, outcomes, strict=True):
            folder.keep(arm, index, outcome)
            done += len(outcome.summary)
            progress(done, total)
