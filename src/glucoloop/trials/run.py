"""Run a trial into a results folder."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Any

from glucoloop.runtime.parallel import Progress, choose_workers, map_shards
from glucoloop.sim.patients import portable_selection, select_patients
from glucoloop.trials.arms import ReadyArm, prepare_arm
from glucoloop.trials.fingerprint import fingerprint
from glucoloop.trials.folder import ResultsFolder
from glucoloop.trials.report import write_report
from glucoloop.trials.results import REPORT, Results
from glucoloop.trials.shards import Shard, batches, run_shard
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

    A run that was cut off resumes. `progress` is called with the runs done and their total.
    """
    file = None if isinstance(trial, Trial) else Path(trial)
    trial = trial if isinstance(trial, Trial) else load_trial(trial)
    arms, patients = [], select_patients(trial.patients)
    for index, arm in trial.variants():
        with errors_in(file), errors_at("arms", index):
            arms.append(prepare_arm(arm, patients, trial.scenario))
    shared = shared_settings(trial)
    shards = _named_shards(trial, arms, shared)
    workers = choose_workers(workers, worth_starting_ray=is_long(list(shards.values())))
    described = {**shared, "arms": [arm.described for arm in arms]}
    folder = ResultsFolder(Path(out), described, fingerprint(list(shards)), list(shards))

    with folder.locked():
        if not overwrite and folder.holds_finished_trial():
            logger.warning(
                "%s holds this trial's results already; pass --overwrite to run it again", out
            )
        else:
            folder.begin(overwrite=overwrite)
            _run_missing(shards, folder, workers, progress or (lambda done, total: None))
            folder.finish()
        folder.tidy()
        if not (folder.path / REPORT).exists():
            write_report(folder.path)
    return Results(folder.path)


def shared_settings(trial: Trial) -> dict[str, Any]:
    settings = trial.model_dump(mode="json", exclude={"arms", "patients"})
    return {**settings, "patients": portable_selection(trial.patients)}


def _named_shards(trial: Trial, arms: list[ReadyArm], shared: dict[str, Any]) -> dict[str, Shard]:
    patients = select_patients(trial.patients)
    runs = [(patient, replicate) for patient in patients for replicate in range(trial.replicates)]
    shards: dict[str, Shard] = {}
    for arm in arms:
        digest = fingerprint([shared, arm.digest])
        for batch in batches(runs, trial.days):
            own_arm = arm.for_patients([patient for patient, _ in batch])
            shard = Shard(own_arm, batch, trial.scenario, trial.days, trial.seed, trial.traces)
            shards[f"shard-{len(shards):07d}-{digest}"] = shard
    return shards


def is_long(shards: list[Shard]) -> bool:
    def seconds(shard: Shard) -> float:
        is_batched = getattr(shard.arm.controller, "batched", False)
        speed = _BATCHED_PATIENT_DAYS_PER_S if is_batched else _PLAIN_PATIENT_DAYS_PER_S
        is_training = shard.arm.learning is not None and shard.arm.learning.predictor is not None
        models = is_training + (len(shard.arm.detecting.wanted) if shard.arm.detecting else 0)
        return len(shard.runs) * (shard.days / speed + models * _TRAINING_S)

    return sum(map(seconds, shards)) > _WORTH_RAY_S


def _run_missing(
    shards: dict[str, Shard], folder: ResultsFolder, workers: int, progress: Progress
) -> None:
    missing = {name: shard for name, shard in shards.items() if not folder.has(name)}
    total = sum(len(shard.runs) for shard in shards.values())
    done = total - sum(len(shard.runs) for shard in missing.values())
    progress(done, total)
    with closing(map_shards(run_shard, list(missing.values()), workers)) as outcomes:
        for name, outcome in zip(missing, outcomes, strict=True):
            folder.keep(name, outcome)
            done += len(outcome.summary)
            progress(done, total)
