"""What a trial's shards add up to: its tables, the columns of its traces, and its manifest."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

import glucoloop
from glucoloop.analysis.daily_profile import daily_profile
from glucoloop.data.units import IntArray
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.versions import PACKAGE_DIGEST
from glucoloop.trials.plan import Plan, PlannedArm
from glucoloop.trials.results import FORMAT_VERSION


def joined_summary(plan: Plan, summaries: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """With a column for each swept key, empty in the arms that do not sweep it."""
    summary = pd.concat(summaries, ignore_index=True)
    for column in dict.fromkeys(key for arm in plan.arms for key in arm.swept):
        values = {arm.name: arm.swept[column] for arm in plan.arms if column in arm.swept}
        if len({isinstance(each, str) for each in values.values()}) > 1:
            values = {name: str(each) for name, each in values.items()}
        summary[column] = summary["arm"].map(values)
    return summary


def joined_profile(counts: Iterable[tuple[PlannedArm, IntArray]]) -> pd.DataFrame:
    """`counts` are those of each shard, with its arm."""
    totals: dict[tuple[str, str], Any] = {}
    for arm, each in counts:
        totals[arm.scenario, arm.name] = totals.get((arm.scenario, arm.name), 0) + each
    by_arm = {key: daily_profile(each) for key, each in totals.items()}
    keys = ["scenario", "arm"]
    profiles = pd.concat(by_arm, names=keys).reset_index(keys).reset_index(drop=True)
    return profiles if any(name for name, _ in totals) else profiles.drop(columns="scenario")


def all_columns(schemas: Sequence[pa.Schema]) -> pa.Schema:
    """A diagnostic that is a number in one arm and a text in another is read as text."""
    types: dict[str, set[pa.DataType]] = {}
    for schema in schemas:
        for field in schema:
            types.setdefault(field.name, set()).update({field.type} - {pa.null()})
    fields = [
        (name, found.pop() if len(found) == 1 else pa.large_string())
        for name, found in types.items()
    ]
    return pa.schema(fields, schemas[0].metadata)


def manifest_text(plan: Plan, *, complete: bool) -> str:
    manifest = {
        # Release 0.1.0 would pool the scenarios, and so has to refuse them.
        "format_version": FORMAT_VERSION if "scenarios" in plan.described else 1,
        "package_version": glucoloop.__version__,
        "source_digest": PACKAGE_DIGEST,
        "library_versions": plan.library_versions,
        "complete": complete,
        "fingerprint": digest_of([(arm.key, arm.ready.code.digest) for arm in plan.arms]).value,
        "arm_keys": {arm.label: arm.key for arm in plan.arms},
        "oracle_arms": plan.oracle_arms,
        "sweeps": plan.sweeps,
        "trial": plan.described,
    }
    return json.dumps(manifest, indent=2, default=str) + "\n"
