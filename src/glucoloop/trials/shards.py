"""Run one shard of a trial: a batch of one arm's runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glucoloop.analysis.daily_profile import count_whole_days
from glucoloop.analysis.glycaemia import of_simulated_run
from glucoloop.analysis.periods import period_metrics
from glucoloop.data import glucose_levels as levels
from glucoloop.data.record import COLUMNS, record_to_arrow
from glucoloop.data.units import STEPS_PER_DAY, IntArray
from glucoloop.errors import PluginError
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.provenance import Provenance
from glucoloop.runtime.reads import Watch
from glucoloop.scenarios.scenario import Scenario
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.step import NOW_FIELDS
from glucoloop.trials.arms import ReadyArm
from glucoloop.trials.loop import Diagnostics, Run, loop_history, record_of
from glucoloop.trials.own_outcomes import Functions, own_outcomes

_SUMMARISED = ("true_glucose_mgdl", "cgm_mgdl", "true_rescue_g", "last_basal_u", "last_bolus_u")
# By diagnostic: the steps in which the controller, or the safety layer, could not dose as designed.
_IS_FALLBACK: Mapping[str, Any] = {
    "safety_limit": lambda values: values == "no_cgm",
    "fallback": lambda values: ~(pd.isna(values) | (values == 0) | (values == "")),
}


@dataclass(frozen=True)
class Shard:
    arm: ReadyArm
    runs: Sequence[Run]
    scenario: Scenario
    days: int
    seed: int
    keeps_traces: bool
    scenario_name: str  # empty unless the trial lists its scenarios
    outcomes: Functions


@dataclass(frozen=True)
class Outcome:
    summary: pd.DataFrame
    glucose_counts: IntArray  # by time of day
    traces: bytes | None  # a Parquet file: workers need not share a disk with the driver
    provenance: Provenance
    first_day_digest: str  # of the doses


def run_shard(shard: Shard) -> Outcome:
    arm, needs_record = shard.arm, shard.keeps_traces or bool(shard.outcomes)
    fields = NOW_FIELDS if needs_record else _SUMMARISED
    diagnostics = Diagnostics(shard.days, len(shard.runs), None if needs_record else _IS_FALLBACK)
    with Watch(dict(arm.prepared.reads), arm.prepared.unknown) as watch:
        cohort = Cohort.started(shard.scenario, shard.runs, shard.seed)
        history = loop_history(cohort, arm.start(cohort), shard.days, diagnostics, fields)
        traces = _keyed(shard, record_of(cohort, history, diagnostics)) if needs_record else None
        own = {} if traces is None else own_outcomes(shard.outcomes, traces, len(shard.runs))
    signals = [history.T[fields.index(name)] for name in _SUMMARISED]
    glucose_mgdl, cgm_mgdl, rescue_g = (each[:, :-1] for each in signals[:3])
    basal_u, bolus_u = (each[:, 1:] for each in signals[3:])  # known only after their step
    runs = zip(glucose_mgdl, basal_u, bolus_u, rescue_g, strict=True)
    rows = [
        ({"scenario": shard.scenario_name} if shard.scenario_name else {})
        | {"arm": arm.name, "patient": patient.name, "replicate": replicate}
        | (metrics := of_simulated_run(*run))
        | {
            "life_threatening": metrics["min_mgdl"] < levels.LIFE_THREATENING_LOW_MGDL
            or metrics["max_mgdl"] > levels.LIFE_THREATENING_HIGH_MGDL,
            "fallback_steps": fallback_steps,
            "oracle": arm.oracle is not None,
        }
        for (patient, replicate), run, fallback_steps in zip(
            shard.runs, runs, _fallback_steps(diagnostics), strict=True
        )
    ]
    further = period_metrics(glucose_mgdl, cgm_mgdl, basal_u, bolus_u, rescue_g) | own
    block = pd.DataFrame(np.column_stack(list(further.values())), columns=list(further))
    return Outcome(
        pd.concat([pd.DataFrame(rows), block], axis="columns"),
        count_whole_days(glucose_mgdl),
        _parquet(traces) if shard.keeps_traces and traces is not None else None,
        Provenance.of(arm.code, watch),
        digest_of((basal_u[:, :STEPS_PER_DAY], bolus_u[:, :STEPS_PER_DAY])).value,
    )


def _fallback_steps(diagnostics: Diagnostics) -> IntArray:
    is_fallback = np.zeros(diagnostics.shape, np.bool_)
    for name in _IS_FALLBACK.keys() & diagnostics.values.keys():
        values = diagnostics.values[name]
        is_given = values.astype(np.bool_)  # comparing all the objects would be slow
        is_fallback[is_given] |= _IS_FALLBACK[name](values[is_given])
    steps: IntArray = is_fallback.sum(axis=0)
    return steps


def _keyed(shard: Shard, traces: pd.DataFrame) -> pd.DataFrame:
    traces.insert(0, "arm", shard.arm.name)
    replicates = [each for _, each in shard.runs]
    traces.insert(2, "replicate", np.repeat(replicates, shard.days * STEPS_PER_DAY))
    if shard.scenario_name:
        if "scenario" in traces:
            raise PluginError("a diagnostic may not be called 'scenario'; choose another name")
        traces.insert(0, "scenario", shard.scenario_name)
    return traces


def _parquet(traces: pd.DataFrame) -> bytes:
    table, repeating = record_to_arrow(traces), []
    for index, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        # A diagnostic that was never given here may be a number or a text in another shard.
        is_text = pa.types.is_large_string(column.type) and name not in COLUMNS
        if is_text and column.null_count == len(table):
            table = table.set_column(index, name, pa.nulls(len(table)))
        # A dictionary suits a column whose first rows already repeat; on the others it wastes time.
        if len(column[:100].unique()) < 50:
            repeating.append(name)
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", use_dictionary=repeating)
    return bytes(sink.getvalue().to_pybytes())
