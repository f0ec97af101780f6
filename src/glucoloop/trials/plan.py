"""Plan a trial: check its arms, and cut their runs into shards."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from glucoloop.runtime.provenance import settings_key
from glucoloop.sim.patients import portable_selection, select_patients
from glucoloop.trials.arm_models import warn_of_seen_days
from glucoloop.trials.arms import ReadyArm, prepare_arm
from glucoloop.trials.cache import CacheUse
from glucoloop.trials.loop import batches
from glucoloop.trials.shards import Shard
from glucoloop.trials.trial import Trial, errors_at, errors_in

_WANTED_SHARDS = 16
_FEWEST_RUNS, _MOST_RUNS = 5, 64  # a smaller batch wastes time, and a larger one gains none
# Rough speeds on one core, only to judge whether a job repays the start of Ray.
_BATCHED_PATIENT_DAYS_PER_S = 300
_PLAIN_PATIENT_DAYS_PER_S = 100
_TRAINING_S = 1.5
_WORTH_RAY_S = 20


@dataclass(frozen=True)
class PlannedArm:
    ready: ReadyArm
    key: str  # of the trial's and the arm's settings
    shards: Sequence[Shard]

    @property
    def name(self) -> str:
        return self.ready.name


@dataclass(frozen=True)
class Plan:
    described: dict[str, Any]  # the trial, with every default filled in
    arms: Sequence[PlannedArm]

    @property
    def oracle_arms(self) -> list[str]:
        return [each.name for each in self.arms if each.ready.oracle]


def plan_trial(
    trial: Trial, *, renews_cache: bool, file: Path | None = None, batch_runs: int = 0
) -> Plan:
    """A shard's size is `batch_runs` or follows from the trial, and never from the workers."""
    patients, cache = select_patients(trial.patients), CacheUse(renews=renews_cache)
    runs = [(patient, replicate) for patient in patients for replicate in range(trial.replicates)]
    shared = trial.model_dump(mode="json", exclude={"arms", "patients"})
    shared["patients"] = portable_selection(trial.patients)
    shared_key, arms = settings_key(shared), []
    most_runs = min(max(-(-len(runs) // _WANTED_SHARDS), _FEWEST_RUNS), _MOST_RUNS)
    for index, arm in trial.variants():
        with errors_in(file), errors_at("arms", index):
            ready = prepare_arm(arm, patients, trial.scenario, cache)
        if ready.run_in:
            warn_of_seen_days(ready.name, ready.run_in, trial, patients[0])
        held_days = 1 if batch_runs else trial.days
        if ready.run_in and ready.learns:
            held_days = max(held_days, ready.run_in.usual.days)
        settings = trial.scenario, trial.days, trial.seed, trial.traces
        shards = [
            Shard(ready.for_patients([patient for patient, _ in batch]), batch, *settings)
            for batch in batches(runs, held_days, batch_runs or most_runs)
        ]
        arms.append(PlannedArm(ready, settings_key(shared_key, ready.described), shards))
    return Plan({**shared, "arms": [each.ready.described for each in arms]}, arms)


def is_long(shards: Sequence[Shard]) -> bool:
    def seconds(shard: Shard) -> float:
        is_batched = getattr(shard.arm.controller, "batched", False)
        speed = _BATCHED_PATIENT_DAYS_PER_S if is_batched else _PLAIN_PATIENT_DAYS_PER_S
        sources = shard.arm.run_in.sources() if shard.arm.run_in else []
        fits = sum(not each.trained for each in sources)
        return len(shard.runs) * (shard.days / speed + fits * _TRAINING_S)

    return sum(map(seconds, shards)) > _WORTH_RAY_S
