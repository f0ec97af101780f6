"""Cut a trial into shards, and run one."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glucoloop.analysis.daily_profile import count_by_time_of_day
from glucoloop.analysis.glycaemia import metrics
from glucoloop.data import glucose_levels as levels
from glucoloop.data.record import COLUMNS, record_to_arrow
from glucoloop.data.units import STEPS_PER_DAY, IntArray
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.provenance import Code, Provenance
from glucoloop.runtime.reads import Watch
from glucoloop.scenarios.scenario import Scenario
from glucoloop.trials.arms import ReadyArm
from glucoloop.trials.loop import Run, close_loop

_WANTED_SHARDS = 16
_FEWEST_RUNS, _MOST_RUNS = 5, 64  # a smaller batch wastes time, and a larger one gains none
_MOST_PATIENT_DAYS = 1800  # bounds a worker's memory


@dataclass(frozen=True)
class Shard:
    arm: ReadyArm
    runs: Sequence[Run]
    scenario: Scenario
    days: int
    seed: int
    keeps_traces: bool


@dataclass(frozen=True)
class Outcome:
    summary: pd.DataFrame
    glucose_counts: IntArray  # by time of day
    traces: bytes | None  # a Parquet file: workers need not share a disk with the driver
    provenance: Provenance
    first_day_digest: str  # of the doses


@dataclass(frozen=True)
class PlannedArm:
    name: str
    key: str  # of the trial's and the arm's settings
    code: Code
    shards: Sequence[Shard]


def batches(runs: Sequence[Run], days: int) -> list[Sequence[Run]]:
    """The size depends on the trial alone, so that the number of workers cannot matter."""
    size = min(max(-(-len(runs) // _WANTED_SHARDS), _FEWEST_RUNS), _MOST_RUNS)
    size = max(min(size, _MOST_PATIENT_DAYS // days), 1)
    return [runs[start : start + size] for start in range(0, len(runs), size)]


def run_shard(shard: Shard) -> Outcome:
    arm = shard.arm
    with Watch(dict(arm.prepared.reads), arm.prepared.unknown) as watch:
        controller = arm.start([patient for patient, _ in shard.runs])
        traces = close_loop(
            controller, shard.scenario, shard.runs, days=shard.days, seed=shard.seed
        )
    steps = len(traces) // len(shard.runs)
    traces.insert(0, "arm", shard.arm.name)
    traces.insert(2, "replicate", pd.Index([each for _, each in shard.runs]).repeat(steps))

    summary = metrics(traces, "true_glucose_mgdl").drop(columns="readings")
    summary["life_threatening"] = (summary["min_mgdl"] < levels.LIFE_THREATENING_LOW_MGDL) | (
        summary["max_mgdl"] > levels.LIFE_THREATENING_HIGH_MGDL
    )
    summary["fallback_steps"] = _is_fallback(traces).to_numpy().reshape(-1, steps).sum(axis=1)
    counts = count_by_time_of_day(traces["time"], traces["true_glucose_mgdl"])
    doses_u = traces[["basal_u", "bolus_u"]].to_numpy().reshape(-1, steps, 2)
    return Outcome(
        summary,
        counts,
        _parquet(traces) if shard.keeps_traces else None,
        Provenance.of(arm.code, watch),
        digest_of(doses_u[:, :STEPS_PER_DAY]).value,
    )


def _is_fallback(traces: pd.DataFrame) -> pd.Series:
    """The steps in which the controller, or the safety layer, could not dose as designed."""
    is_fallback = pd.Series(False, traces.index)
    if "safety_limit" in traces:
        is_fallback |= traces["safety_limit"].eq("no_cgm")
    if "fallback" in traces:
        is_fallback |= traces["fallback"].notna() & ~traces["fallback"].isin([0, ""])
    return is_fallback


def _parquet(traces: pd.DataFrame) -> bytes:
    table = record_to_arrow(traces)
    for index, name in enumerate(table.column_names):
        # A diagnostic that was never given here may be a number or a text in another shard.
        is_text = traces[name].dtype == "str" and name not in COLUMNS
        if is_text and table[name].null_count == len(table):
            table = table.set_column(index, name, pa.nulls(len(table)))
    sink = pa.BufferOutputStream()
    # A dictionary suits a column whose first rows already repeat; on the others it wastes time.
    repeating = [name for name in traces if traces[name].head(100).nunique() < 50]
    pq.write_table(table, sink, compression="zstd", use_dictionary=repeating)
    return bytes(sink.getvalue().to_pybytes())
