"""Generate a data set of any size into one file, a few patients at a time."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa

import glucoloop
from glucoloop.data.files import refuse_existing, replacing
from glucoloop.data.record import record_to_arrow
from glucoloop.data.tables import write_table
from glucoloop.data.toml import read_toml
from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.errors import InputError
from glucoloop.runtime.notebook import shows_progress
from glucoloop.runtime.parallel import Progress, choose_workers, map_shards
from glucoloop.scenarios.presets import as_scenario
from glucoloop.scenarios.scenario import Scenario
from glucoloop.sim.cohort import MAX_DAYS, START_TIME, Cohort
from glucoloop.sim.patients import select_patients
from glucoloop.sim.recorder import to_record
from glucoloop.trials.loading import errors_in
from glucoloop.trials.loop import loop_history
from glucoloop.trials.plan import Plan, is_long, plan_trial
from glucoloop.trials.shards import Shard
from glucoloop.trials.trial import Arm, Trial

FORMAT_VERSION = 1
MAX_PATIENT_DAYS = 50_000_000
# These bound the memory, however many patients and days there are: what is simulated at once, and
# what is turned into a table at once.
_SHARD_PATIENT_DAYS = MAX_DAYS
_PIECE_PATIENT_DAYS = 366
# The other columns have few distinct values, and so suit a dictionary.
_CONTINUOUS = ("cgm_mgdl", "true_glucose_mgdl", "true_sensitivity")


@shows_progress("Simulating")
def write_dataset(
    scenario: str | Path | Mapping[str, Any] | Scenario,
    out: str | Path,
    *,
    patients: Any = "adults",
    days: int = 30,
    seed: int = 1,
    controller: Any = "basal-bolus",
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Write the record of `patients` to `out`, as Parquet or CSV, and a manifest beside it.

    `scenario`, `patients`, `days`, `seed` and `controller` are as in a trial; `scenario` may also
    be a TOML file. `workers`, `overwrite` and `progress` are as in `run_trial`. Returns `out`.
    """
    out = Path(out)
    if out.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"{out} should be a file name that ends in .parquet or .csv")
    manifest = out.with_name(f"{out.name}.manifest.json")
    for path in (out, manifest):
        refuse_existing(path, overwrite=overwrite)
    arm = controller if isinstance(controller, Arm) else Arm(controller=controller)
    trial = Trial(seed=seed, days=days, patients=patients, scenario=_resolved(scenario), arms=[arm])
    plan = _plan(trial, overwrite)
    shards = plan.arms[0].shards
    workers = choose_workers(workers, worth_starting_ray=is_long(shards))
    total = sum(len(shard.runs) for shard in shards)
    description = {
        "format_version": FORMAT_VERSION,
        "package_version": glucoloop.__version__,
        "library_versions": plan.library_versions,
        "rows": total * trial.days * STEPS_PER_DAY,
        "oracle_arms": plan.oracle_arms,
        "trial": plan.described,
    }
    report = progress or (lambda done, total: None)

    def pieces(outcomes: Iterable[list[bytes]]) -> Iterator[pa.Table]:
        report(done := 0, total)
        for shard, packed in zip(shards, outcomes, strict=True):
            while packed:
                yield pa.ipc.open_stream(packed.pop(0)).read_all()
            report(done := done + len(shard.runs), total)

    with replacing(manifest) as partial, closing(map_shards(_run, shards, workers)) as outcomes:
        partial.write_text(json.dumps(description, indent=2, default=str) + "\n", "utf-8")
        write_table(pieces(outcomes), out, continuous=_CONTINUOUS)
    return out


def _resolved(scenario: str | Path | Mapping[str, Any] | Scenario) -> Any:
    if not isinstance(scenario, str | Path) or Path(scenario).suffix.lower() != ".toml":
        return scenario
    table = read_toml(Path(scenario))
    with errors_in(Path(scenario)):
        return as_scenario(table["scenario"] if list(table) == ["scenario"] else table)


def _plan(trial: Trial, overwrite: bool) -> Plan:
    if (patient_days := len(select_patients(trial.patients)) * trial.days) > MAX_PATIENT_DAYS:
        raise InputError(
            f"patients x days is {patient_days:,}, over the limit of {MAX_PATIENT_DAYS:,}"
        )
    if trial.arms[0].sweep:
        raise InputError("a data set has one arm, and so no sweep")
    size = max(_SHARD_PATIENT_DAYS // max(trial.days, 7), 1)  # a week is laid out in any case
    return plan_trial(trial, renews_cache=overwrite, batch_runs=size)


def _run(shard: Shard) -> list[bytes]:
    """The record, as compressed Arrow streams: workers need not share a disk with the driver."""
    cohort = Cohort.started(shard.scenario, shard.runs, shard.seed)
    patients, scenario = cohort.patients, shard.scenario
    history = loop_history(cohort, shard.arm.start(cohort), shard.days)
    size = max(_PIECE_PATIENT_DAYS // shard.days, 1)
    pieces = []
    for first in range(0, len(patients), size):
        names = [patient.name for patient in patients[first : first + size]]
        for day in range(0, shard.days, _PIECE_PATIENT_DAYS):
            steps = slice(day * STEPS_PER_DAY, (day + _PIECE_PATIENT_DAYS) * STEPS_PER_DAY + 1)
            start = START_TIME + timedelta(days=day)
            record = to_record(history[steps, first : first + size], names, start, scenario)
            pieces.append(_packed(record_to_arrow(record)))
    return pieces


def _packed(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as stream:
        stream.write_table(table)
    return bytes(sink.getvalue().to_pybytes())
