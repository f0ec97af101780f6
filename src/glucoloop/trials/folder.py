"""Write a results folder, so that a run that is cut off at any moment can be resumed.

A run gathers its shards out of sight. Earlier results are replaced only once all are there.
"""

import io
import os
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from glucoloop.data.files import make_folder, replacing, replacing_files
from glucoloop.data.tables import write_table
from glucoloop.errors import InputError
from glucoloop.trials.outputs import all_columns, joined_profile, joined_summary, manifest_text
from glucoloop.trials.plan import Plan, PlannedArm
from glucoloop.trials.results import (
    DAILY_PROFILE,
    MANIFEST,
    REPORT,
    SUMMARY,
    TRACES,
    read_manifest,
)
from glucoloop.trials.shards import Outcome

_UNFINISHED, _FINISHED = ".shards", ".finished"
_OVERWRITING = "overwriting"  # marks the shards of a run that was told to overwrite
# Readers take a folder's columns from its first file. This one has no rows and every arm's columns.
_COLUMNS_FILE = "columns.parquet"


class Stored(NamedTuple):
    number: int
    provenance: str
    first_day_digest: str


class ResultsFolder:
    """The folder of one trial. A shard's name holds the key of its arm's settings."""

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self._plan = path, plan
        self._trial, self._arms = plan.described, plan.arms

    def finished_arms(self) -> dict[str, str]:
        """The key of each arm of the finished trial that lies here, if one does."""
        manifest = read_manifest(self.path) or {}
        if not manifest.get("complete"):
            return {}
        return manifest.get("arm_keys") or {arm["name"]: "" for arm in manifest["trial"]["arms"]}

    def has_tables(self) -> bool:
        is_whole = all((self.path / name).exists() for name in (SUMMARY, DAILY_PROFILE))
        return is_whole and list(self.finished_arms().values()) == [arm.key for arm in self._arms]

    def foreign_file(self) -> Path | None:
        """One that a run would replace, though no trial wrote it."""
        names = (MANIFEST, SUMMARY, DAILY_PROFILE, REPORT, f"{TRACES}/{_COLUMNS_FILE}")
        found = (self.path / name for name in names if (self.path / name).exists())
        return None if read_manifest(self.path) else next(found, None)

    def finished(self, arm: PlannedArm) -> list[Stored]:
        return self._stored(_FINISHED, arm)

    def is_whole(self, arm: PlannedArm) -> bool:
        has_traces = not self._trial["traces"] or len(self._traces_of(arm)) == len(arm.shards)
        return has_traces and len(self.finished(arm)) == len(arm.shards)

    def unfinished(self, arm: PlannedArm) -> list[Stored]:
        return self._stored(_UNFINISHED, arm)

    def missing(self, arm: PlannedArm) -> list[int]:
        return sorted({*range(len(arm.shards))} - {each.number for each in self.unfinished(arm)})

    def unfinished_keys(self) -> set[str]:
        return {file.stem.partition("-")[0] for file in (self.path / _UNFINISHED).glob("*.npz")}

    def drop_unfinished(self, arm: PlannedArm) -> None:
        for file in sorted((self.path / _UNFINISHED).glob(f"{arm.key}-*")):
            file.unlink()

    def begin(self, *, overwrite: bool) -> None:
        traces, marker = self.path / TRACES, self.path / _UNFINISHED / _OVERWRITING
        if traces.is_file():
            raise InputError(f"{traces} is in the way; move it or choose another folder")
        for file in traces.glob("[!.]*"):
            if not (file.match("shard-*.parquet") or file.name == _COLUMNS_FILE):
                raise InputError(f"{file} is in the way; move it or choose another folder")
        if overwrite and not marker.exists():
            self._tidy()
            make_folder(marker.parent)
            marker.touch()
        if not self.finished_arms() and not self.foreign_file():
            self._write_manifest(complete=False)

    def take_over(self, arm: PlannedArm) -> None:
        """Count an arm of the finished trial among the shards of this run."""
        self.drop_unfinished(arm)
        for index, traces in enumerate(self._traces_of(arm)):
            _link(traces, self._shard(_UNFINISHED, arm, index, ".parquet"))
        for index in range(len(arm.shards)):
            _link(self._shard(_FINISHED, arm, index), self._shard(_UNFINISHED, arm, index))

    def keep(self, arm: PlannedArm, index: int, outcome: Outcome) -> None:
        if outcome.traces is not None:
            with replacing(self._shard(_UNFINISHED, arm, index, ".parquet")) as partial:
                partial.write_bytes(outcome.traces)
        with replacing(self._shard(_UNFINISHED, arm, index)) as partial, partial.open("wb") as file:
            np.savez_compressed(
                file,
                summary=np.frombuffer(outcome.summary.to_parquet(), np.uint8),
                glucose_counts=outcome.glucose_counts,
                provenance=outcome.provenance.to_json(),
                first_day_digest=outcome.first_day_digest,
            )

    def finish(self) -> None:
        """Join the shards, and put them in the place of whatever a trial wrote here before."""
        earlier = [*self.path.glob(f"{TRACES}/*.parquet"), *self.path.glob(f"{_FINISHED}/*")]
        files = [(arm, self._shard(_UNFINISHED, arm, number)) for arm, number in self._plan.shards]
        with replacing_files(self.path, obsolete=[*earlier, self.path / REPORT]) as new:
            summaries = [
                pd.read_parquet(io.BytesIO(_part(f, "summary").tobytes())) for _, f in files
            ]
            write_table([joined_summary(self._plan, summaries)], new / SUMMARY)
            counts = ((arm, _part(file, "glucose_counts")) for arm, file in files)
            write_table([joined_profile(counts)], new / DAILY_PROFILE)
            schemas = []
            for place, (arm, file) in enumerate(files):
                _link(file, new / _FINISHED / file.name)
                if self._trial["traces"]:
                    traces = new / TRACES / f"shard-{place:07d}-{arm.key}.parquet"
                    _link(file.with_suffix(".parquet"), traces)
                    schemas.append(pq.read_schema(traces))
            if schemas:
                pq.write_table(all_columns(schemas).empty_table(), new / TRACES / _COLUMNS_FILE)
            self._write_manifest(complete=False)  # until the last file is in its place
        self._write_manifest(complete=True)
        self._tidy()

    def _tidy(self) -> None:
        shutil.rmtree(self.path / _UNFINISHED, ignore_errors=True)
        for left in self.path.glob(".*.partial"):
            shutil.rmtree(left) if left.is_dir() else left.unlink()

    def _stored(self, place: str, arm: PlannedArm) -> list[Stored]:
        """A shard that is damaged counts as missing."""
        found = []
        for index in range(len(arm.shards)):
            file = self._shard(place, arm, index)
            with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                with np.load(file) as shard:
                    stored = Stored(index, str(shard["provenance"]), str(shard["first_day_digest"]))
                if place == _UNFINISHED and self._trial["traces"]:
                    pq.read_schema(file.with_suffix(".parquet"))
                found.append(stored)
        return found

    def _shard(self, place: str, arm: PlannedArm, index: int, suffix: str = ".npz") -> Path:
        return self.path / place / f"{arm.key}-{index:07d}{suffix}"

    def _traces_of(self, arm: PlannedArm) -> list[Path]:
        return sorted(self.path.glob(f"{TRACES}/shard-*-{arm.key}.parquet"))

    def _write_manifest(self, *, complete: bool) -> None:
        with replacing(self.path / MANIFEST) as partial:
            partial.write_text(manifest_text(self._plan, complete=complete), "utf-8")


def _part(shard: Path, name: str) -> Any:
    with np.load(shard) as parts:
        return parts[name]


def _link(file: Path, second_name: Path) -> None:
    make_folder(second_name.parent)
    try:
        os.link(file, second_name)
    except OSError:  # some file systems have no links
        with replacing(second_name) as partial:
            shutil.copyfile(file, partial)
