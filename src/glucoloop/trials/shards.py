"""Run one shard of a trial: a batch of one arm's runs."""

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
from glucoloop.runtime.provenance import Provenance
from glucoloop.runtime.reads import Watch
from glucoloop.scenarios.scenario import Scenario
from glucoloop.sim.cohort import Cohort
from glucoloop.trials.arms import ReadyArm
from glucoloop.trials.loop import Run, close_loop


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


def run_shard(shard: Shard) -> Outcome:
    arm = shard.arm
    with Watch(dict(arm.prepared.reads), arm.prepared.unknown) as watch:
        cohort = Cohort.started(shard.scenario, shard.runs, shard.seed)
        traces = close_loop(cohort, arm.start(cohort), shard.days)
    steps = len(traces) // len(shard.runs)
    traces.insert(0, "arm", shard.arm.name)
    traces.insert(2, "replicate", pd.Index([each for _, each in shard.runs]).repeat(steps))

    summary = metrics(traces, "true_glucose_mgdl").drop(columns="readings")
    summary["life_threatening"] = (summary["min_mgdl"] < levels.LIFE_THREATENING_LOW_MGDL) | (
        summary["max_mgdl"] > levels.LIFE_THREATENING_HIGH_MGDL
    )
    summary["fallback_steps"] = _is_fallback(traces).to_numpy().reshape(-1, steps).sum(axis=1)
    summary["oracle"] = arm.oracle is not None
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
