"""Write a results folder, so that a run that is cut off at any moment can be resumed."""

import io
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import glucoloop
from glucoloop.analysis.daily_profile import daily_profile
from glucoloop.data.files import make_folder, replacing
from glucoloop.data.spreadsheet import guard_text
from glucoloop.errors import InputError
from glucoloop.trials.results import (
    DAILY_PROFILE,
    FORMAT_VERSION,
    MANIFEST,
    REPORT,
    SUMMARY,
    TRACES,
    read_manifest,
)
from glucoloop.trials.shards import Outcome

_FINISHED_SHARDS = ".shards"
_TABLES_AND_REPORT = (SUMMARY, DAILY_PROFILE, REPORT)
# Readers take a folder's columns from its first file. This one has no rows and every arm's columns.
_COLUMNS_FILE = "columns.parquet"


class ResultsFolder:
    """The folder of one trial. A shard's name holds a digest of all that decides its result."""

    def __init__(
        self, path: Path, trial: dict[str, Any], digest: str, shards: Sequence[str]
    ) -> None:
        self.path = path
        self._trial, self._digest, self._shards = trial, digest, shards

    @contextmanager
    def locked(self) -> Iterator[None]:
        make_folder(self.path)
        try:
            lock = filelock.FileLock(self.path / ".lock").acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"another run is writing to {self.path}; wait for it or choose another folder"
            ) from None
        with lock:
            try:
                yield
            except OSError as error:
                raise InputError(
                    f"cannot write the results in {self.path} ({error}); mend that, and the "
                    "same command will resume"
                ) from error

    def holds_finished_trial(self) -> bool:
        manifest = read_manifest(self.path) or {}
        is_whole = all((self.path / name).exists() for name in (SUMMARY, DAILY_PROFILE))
        is_same = manifest.get("fingerprint") == self._digest
        return is_whole and is_same and bool(manifest.get("complete"))

    def begin(self, *, overwrite: bool) -> None:
        """Keep the shards that this trial can use, and refuse to destroy anything else unasked."""
        traces = self.path / TRACES
        if traces.is_file():
            raise InputError(f"{traces} is in the way; move it or choose another folder")
        for file in traces.glob("[!.]*"):
            if not (file.match("shard-*.parquet") or file.name == _COLUMNS_FILE):
                raise InputError(f"{file} is in the way; move it or choose another folder")
        finished = {file.stem for file in (self.path / _FINISHED_SHARDS).glob("*.npz")}
        if not overwrite:
            self._refuse_other_work(finished)
        kept = set() if overwrite else finished
        self._write_manifest(complete=False)
        for file in [*traces.glob("*.parquet"), *(self.path / _FINISHED_SHARDS).glob("*.npz")]:
            if file.stem not in kept:
                file.unlink()
        for file in [*self.path.glob(".*.partial"), *traces.glob(".*.partial")]:
            file.unlink()
        for name in _TABLES_AND_REPORT:
            (self.path / name).unlink(missing_ok=True)

    def has(self, shard: str) -> bool:
        has_traces = not self._trial["traces"] or self._traces_of(shard).exists()
        return has_traces and self._outcome_of(shard).exists()

    def keep(self, shard: str, outcome: Outcome) -> None:
        if outcome.traces is not None:
            with replacing(self._traces_of(shard)) as partial:
                partial.write_bytes(outcome.traces)
        summary = np.frombuffer(outcome.summary.to_parquet(), np.uint8)
        with replacing(self._outcome_of(shard)) as partial, partial.open("wb") as file:
            np.savez_compressed(file, summary=summary, glucose_counts=outcome.glucose_counts)

    def finish(self) -> None:
        """Join the shards' summaries."""
        summaries, counts = [], dict[str, Any]()
        for shard in self._shards:
            with np.load(self._outcome_of(shard)) as outcome:
                summaries.append(pd.read_parquet(io.BytesIO(outcome["summary"].tobytes())))
                arm = summaries[-1]["arm"].iloc[0]
                counts[arm] = counts.get(arm, 0) + outcome["glucose_counts"]
        profiles = {arm: daily_profile(each) for arm, each in counts.items()}
        self._write_table(SUMMARY, pd.concat(summaries))
        self._write_table(DAILY_PROFILE, pd.concat(profiles, names=["arm"]).reset_index("arm"))
        if self._trial["traces"]:
            columns = _all_columns([pq.read_schema(self._traces_of(s)) for s in self._shards])
            with replacing(self.path / TRACES / _COLUMNS_FILE) as partial:
                pq.write_table(columns.empty_table(), partial)
        self._write_manifest(complete=True)

    def tidy(self) -> None:
        shutil.rmtree(self.path / _FINISHED_SHARDS, ignore_errors=True)

    def _refuse_other_work(self, finished: set[str]) -> None:
        manifest = read_manifest(self.path)
        cure = "choose another folder or pass --overwrite"
        if manifest is None:
            for name in (MANIFEST, *_TABLES_AND_REPORT, f"{TRACES}/{_COLUMNS_FILE}"):
                if (self.path / name).exists():
                    raise InputError(f"{self.path / name} exists already; {cure}")
        elif manifest.get("complete") and manifest.get("fingerprint") != self._digest:
            raise InputError(f"{self.path} holds results of other settings or code; {cure}")
        if finished - set(self._shards):
            raise InputError(f"{self.path} holds part of a run of other settings or code; {cure}")

    def _write_manifest(self, *, complete: bool) -> None:
        manifest = {
            "format_version": FORMAT_VERSION,
            "package_version": glucoloop.__version__,
            "complete": complete,
            "fingerprint": self._digest,
            "trial": self._trial,
        }
        with replacing(self.path / MANIFEST) as partial:
            partial.write_text(json.dumps(manifest, indent=2, default=str) + "\n", "utf-8")

    def _write_table(self, name: str, table: pd.DataFrame) -> None:
        with replacing(self.path / name) as partial:
            guard_text(table).to_csv(partial, index=False)

    def _traces_of(self, shard: str) -> Path:
        return self.path / TRACES / f"{shard}.parquet"

    def _outcome_of(self, shard: str) -> Path:
        return self.path / _FINISHED_SHARDS / f"{shard}.npz"


def _all_columns(schemas: Sequence[pa.Schema]) -> pa.Schema:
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
