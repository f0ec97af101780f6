"""Plan a trial: check its arms, and cut their runs into shards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from glucoloop.dosing.personal import ModelSource
from glucoloop.learning.models import is_batched
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.provenance import settings_key
from glucoloop.runtime.versions import library_versions
from glucoloop.settings import SettingError, errors_at
from glucoloop.sim.cohort import check_physiology
from glucoloop.sim.patients import portable_selection, select_patients
from glucoloop.trials.arm_models import warn_of_seen_days
from glucoloop.trials.arms import ReadyArm, prepare_arm
from glucoloop.trials.cache import CacheUse
from glucoloop.trials.loading import errors_in
from glucoloop.trials.loop import Run, batches
from glucoloop.trials.own_outcomes import OUTCOMES, find_outcomes
from glucoloop.trials.shards import Shard
from glucoloop.trials.trial import Trial

_WANTED_SHARDS = 16  # of a slow arm, for progress and to share out
_FEWEST_RUNS, _MOST_RUNS = 5, 64
_MOST_QUICK_RUNS = 256  # a quick arm's time goes on each step's Python, which a batch shares
_TRACED_DAY_IN_PLAIN_DAYS = 4  # by their memory
# Rough speeds on one core, for progress and to judge whether a job repays the start of Ray.
_BATCHED_PATIENT_DAYS_PER_S = 600
_PLAIN_PATIENT_DAYS_PER_S = 100
_TRAINING_S = 1.5
_WORTH_RAY_S = 20


@dataclass(frozen=True)
class PlannedArm:
    ready: ReadyArm
    settings_digest: str  # of the trial's and the arm's
    shards: Sequence[Shard]
    swept: Mapping[str, Any]  # its values, by the summary's column
    scenario: str  # empty unless the trial lists its scenarios

    @cached_property
    def key(self) -> str:
        return settings_key(self.settings_digest)

    @property
    def name(self) -> str:
        return self.ready.name

    @property
    def label(self) -> str:
        return f"{self.name} [{self.scenario}]" if self.scenario else self.name


@dataclass(frozen=True)
class Plan:
    described: dict[str, Any]  # the trial, with every default filled in
    arms: Sequence[PlannedArm]
    sweeps: list[dict[str, Any]]  # for the manifest

    @property
    def shards(self) -> list[tuple[PlannedArm, int]]:
        return [(arm, number) for arm in self.arms for number in range(len(arm.shards))]

    @property
    def oracle_arms(self) -> list[str]:
        return list(dict.fromkeys(each.name for each in self.arms if each.ready.oracle))

    @property
    def library_versions(self) -> dict[str, str]:
        programs = (each for arm in self.arms for each in arm.ready.programs.items())
        return library_versions() | dict(programs)


def plan_trial(
    trial: Trial, *, renews_cache: bool, file: Path | None = None, batch_runs: int = 0
) -> Plan:
    """A shard's size is `batch_runs` or follows from the trial, and never from the workers."""
    patients, cache = select_patients(trial.patients), CacheUse(renews=renews_cache)
    runs = [(patient, replicate) for patient in patients for replicate in range(trial.replicates)]
    with errors_in(file):
        outcomes = find_outcomes(trial.outcomes, [Path.cwd()])
    apart = {"arms", "patients", "tuning", "scenario", "scenarios", "outcomes"}
    shared = trial.model_dump(mode="json", exclude=apart)
    shared["patients"] = portable_selection(trial.patients)
    if outcomes:
        shared["outcomes"] = {name: OUTCOMES.name_of(each) for name, each in outcomes.items()}
    taken = {*outcomes, *(["scenario"] if trial.scenarios else [])}
    arms, sweeps, scenarios = [], {}, {}
    for name, scenario in (trial.scenarios or {"": trial.scenario}).items():
        with errors_in(file), errors_at(*(("scenarios", name) if name else ("scenario",))):
            check_physiology(scenario, patients)
        scenarios[name] = scenario.model_dump(mode="json")
        shared_digest = digest_of((shared, name, scenarios[name])).value
        settings = scenario, trial.days, trial.seed, trial.traces, name, outcomes
        for index, given in enumerate(trial.arms):
            with errors_in(file), errors_at("arms", index):
                variants = [
                    (prepare_arm(arm, patients, scenario, cache, [*outcomes.values()]), swept)
                    for arm, swept in given._variants()
                ]
                for column in sorted(taken.intersection(variants[0][1])):
                    raise SettingError(f"the summary has a column {column!r} already", ["sweep"])
            for ready, swept in variants:
                if ready.run_in:
                    warn_of_seen_days(ready.name, ready.run_in, trial, scenario, patients[0])
                shards = [
                    Shard(ready.for_patients([patient for patient, _ in batch]), batch, *settings)
                    for batch in _batches(runs, ready, trial, batch_runs)
                ]
                digest = digest_of((shared_digest, ready.described, ready.programs)).value
                arms.append(PlannedArm(ready, digest, shards, swept, name))
            if given.sweep:
                columns, names = list(variants[0][1]), [ready.name for ready, _ in variants]
                sweeps[index] = {"name": given.label, "columns": columns, "arms": names}
    shared |= {"scenarios": scenarios} if trial.scenarios else {"scenario": scenarios[""]}
    return Plan({**shared, "arms": _described_arms(arms)}, arms, list(sweeps.values()))


def _described_arms(arms: Sequence[PlannedArm]) -> list[dict[str, Any]]:
    """Each once. A run-in that follows the scenario names none, so that it will follow again."""
    described: dict[str, dict[str, Any]] = {}
    for arm in arms:
        first = described.setdefault(arm.name, dict(arm.ready.described))
        if first.get("run_in") != arm.ready.described.get("run_in"):
            first["run_in"] = {k: v for k, v in first["run_in"].items() if k != "scenario"}
    return list(described.values())


def _batches(runs: list[Run], arm: ReadyArm, trial: Trial, size: int) -> list[Sequence[Run]]:
    """Of even size."""
    held_days = 1 if size else -(-trial.days // (1 if trial.traces else _TRACED_DAY_IN_PLAIN_DAYS))
    if trial.outcomes:  # they need the whole record
        held_days = trial.days
    if arm.run_in and arm.learns:
        held_days = max(held_days, arm.run_in.usual.days)
    if size:
        return batches(runs, held_days, size)
    size = min(max(-(-len(runs) // _WANTED_SHARDS), _FEWEST_RUNS), _MOST_RUNS)
    if _is_quick(arm) and len(runs) > 4 * _FEWEST_RUNS:
        has_models = arm.run_in and arm.run_in.sources()
        size = min(-(-len(runs) // 2), _MOST_RUNS if has_models else _MOST_QUICK_RUNS)
    return batches(runs, held_days, -(-len(runs) // len(batches(runs, held_days, size))))


def _is_quick(arm: ReadyArm) -> bool:
    is_fast = _patient_days_per_s(arm) >= _BATCHED_PATIENT_DAYS_PER_S
    if not (is_fast and arm.run_in):
        return is_fast
    source = arm.run_in.predictor or ModelSource()
    predictors = [source.model_class] if source.model_class else source.trained.values()
    return not arm.run_in.detectors and all(map(is_batched, predictors))


def _patient_days_per_s(arm: ReadyArm) -> float:
    usual = _BATCHED_PATIENT_DAYS_PER_S if is_batched(arm.controller) else _PLAIN_PATIENT_DAYS_PER_S
    return getattr(arm.controller, "_patient_days_per_s", usual)


def rough_duration_s(shard: Shard) -> float:
    sources = shard.arm.run_in.sources() if shard.arm.run_in else []
    fits = sum(not each.trained for each in sources)
    return len(shard.runs) * (shard.days / _patient_days_per_s(shard.arm) + fits * _TRAINING_S)


def is_long(shards: Sequence[Shard]) -> bool:
    return sum(map(rough_duration_s, shards)) > _WORTH_RAY_S
