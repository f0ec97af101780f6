"""Generate a data set of any size into one file, a few patients at a time."""

import json
from collections.abc import Mapping
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

import glucoloop
from glucoloop.data.files import refuse_existing, replacing
from glucoloop.data.record import record_to_arrow
from glucoloop.data.spreadsheet import guard_text
from glucoloop.data.toml import read_toml
from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.errors import InputError
from glucoloop.runtime.parallel import Progress, choose_workers, map_shards
from glucoloop.runtime.versions import library_versions
from glucoloop.scenarios.presets import as_scenario
from glucoloop.scenarios.scenario import Scenario
from glucoloop.sim.cohort import MAX_DAYS, START_TIME
from glucoloop.sim.patients import select_patients
from glucoloop.sim.recorder import to_record
from glucoloop.trials.arms import prepare_arm
from glucoloop.trials.cache import CacheUse
from glucoloop.trials.loop import loop_history
from glucoloop.trials.run import is_long, shared_settings
from glucoloop.trials.shards import Shard
from glucoloop.trials.trial import Arm, Trial, errors_in

FORMAT_VERSION = 1
MAX_PATIENT_DAYS = 50_000_000
# These bound the memory, however many patients and days there are: what is simulated at once, and
# what is turned into a table at once.
_SHARD_PATIENT_DAYS = MAX_DAYS
_PIECE_PATIENT_DAYS = 366
# The other columns have few distinct values, and so suit a dictionary.
_CONTINUOUS = ("cgm_mgdl", "true_glucose_mgdl", "true_sensitivity")


def write_dataset(
    scenario: str | Path | Mapping[str, Any] | Scenario,
    out: str | Path,
    *,
    patients: Any = "adults",
    days: int = 30,
    seed: int = 1,
    controller: str | type | Arm = "basal-bolus",
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Write the record of `patients` to `out`, as Parquet or CSV, and a manifest beside it.

    `scenario` and `patients` are as in a trial; `scenario` may also be a TOML file. `progress` is
    called with the patients done and their total. Returns the path of the record.
    """
    out = Path(out)
    if out.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"{out} should be a file name that ends in .parquet or .csv")
    manifest = out.with_name(f"{out.name}.manifest.json")
    for path in (out, manifest):
        refuse_existing(path, overwrite=overwrite)
    arm = controller if isinstance(controller, Arm) else Arm(controller=controller)
    trial = Trial(seed=seed, days=days, patients=patients, scenario=_resolved(scenario), arms=[arm])
    shards = _shards(trial, CacheUse(renews=overwrite))
    workers = choose_workers(workers, worth_starting_ray=is_long(shards))
    total, done = sum(len(shard.runs) for shard in shards), 0
    description = {
        "format_version": FORMAT_VERSION,
        "package_version": glucoloop.__version__,
        "library_versions": library_versions(),
        "rows": total * trial.days * STEPS_PER_DAY,
        "trial": {**shared_settings(trial), "arms": [shards[0].arm.described]},
    }
    report = progress or (lambda done, total: None)

    with replacing(manifest) as partial_manifest, replacing(out) as partial:
        partial_manifest.write_text(json.dumps(description, indent=2, default=str) + "\n", "utf-8")
        writing = _CsvFile if out.suffix.lower() == ".csv" else _ParquetFile
        with closing(writing(partial)) as file, closing(map_shards(_run, shards, workers)) as parts:
            report(done, total)
            for shard, pieces in zip(shards, parts, strict=True):
                while pieces:
                    file.append(pa.ipc.open_stream(pieces.pop(0)).read_all())
                done += len(shard.runs)
                report(done, total)
    return out


def _resolved(scenario: str | Path | Mapping[str, Any] | Scenario) -> Any:
    if not isinstance(scenario, str | Path) or Path(scenario).suffix.lower() != ".toml":
        return scenario
    table = read_toml(Path(scenario))
    with errors_in(Path(scenario)):
        return as_scenario(table["scenario"] if list(table) == ["scenario"] else table)


def _shards(trial: Trial, cache: CacheUse) -> list[Shard]:
    runs = [(patient, 0) for patient in select_patients(trial.patients)]
    if len(runs) * trial.days > MAX_PATIENT_DAYS:
        raise InputError(
            f"patients x days is {len(runs) * trial.days:,}, over the limit of {MAX_PATIENT_DAYS:,}"
        )
    if trial.arms[0].sweep:
        raise InputError("a data set has one arm, and so no sweep")
    arm = prepare_arm(trial.arms[0], [patient for patient, _ in runs], trial.scenario, cache)
    size = max(_SHARD_PATIENT_DAYS // max(trial.days, 7), 1)  # a week is laid out in any case
    return [
        Shard(
            arm.for_patients([p for p, _ in batch]),
            batch,
            trial.scenario,
            trial.days,
            trial.seed,
            True,
        )
        for batch in (runs[start : start + size] for start in range(0, len(runs), size))
    ]


def _run(shard: Shard) -> list[bytes]:
    """The record, as compressed Arrow streams: workers need not share a disk with the driver."""
    patients = [patient for patient, _ in shard.runs]
    controller, scenario = shard.arm.start(patients), shard.scenario
    history = loop_history(controller, scenario, shard.runs, days=shard.days, seed=shard.seed)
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
    sink, options = (
        pa.BufferOutputStream(),
        pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False),
    )
    with pa.ipc.new_stream(sink, table.schema, options=options) as stream:
        stream.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


class _ParquetFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer: pq.ParquetWriter | None = None

    def append(self, table: pa.Table) -> None:
        if self._writer is None:
            repetitive = [name for name in table.column_names if name not in _CONTINUOUS]
            self._writer = pq.ParquetWriter(
                self._path, table.schema, compression="zstd", use_dictionary=repetitive
            )
        self._writer.write_table(table)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


class _CsvFile:
    def __init__(self, path: Path) -> None:
        self._file = path.open("w", encoding="utf-8", newline="")

    def append(self, table: pa.Table) -> None:
        guard_text(table.to_pandas()).to_csv(self._file, index=False, header=not self._file.tell())

    def close(self) -> None:
        self._file.close()
