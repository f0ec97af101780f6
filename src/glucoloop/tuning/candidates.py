"""Run candidates, and keep their summaries so that a search that is cut off can resume."""

import io
import shutil
import zipfile
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucoloop.data.files import replacing
from glucoloop.errors import InputError, PluginError
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.parallel import map_shards
from glucoloop.runtime.provenance import Provenance
from glucoloop.trials.plan import PlannedArm
from glucoloop.trials.shards import Shard, run_shard

Tried = pd.DataFrame | str  # a candidate's summary, or why it failed


class _Made(NamedTuple):
    summary: pd.DataFrame
    provenances: list[str]


class Candidates:
    def __init__(self, folder: Path, workers: int) -> None:
        self._folder, self._workers = folder, workers

    def forget(self, arm: PlannedArm) -> None:
        """All candidates of the arm that `arm` is one of."""
        shutil.rmtree(self._file(arm).parent, ignore_errors=True)

    def check_unfollowed(self, given: PlannedArm, *, resumes: bool) -> None:
        """Where code may have changed unseen, only a resumed search that repeats itself goes on."""
        stored = self._read(given)
        if stored and not any(Provenance.from_json(each).unknown for each in stored.provenances):
            return
        again = _run(given.shards) if stored and resumes else ""
        if not (stored and isinstance(again, _Made) and again.summary.equals(stored.summary)):
            self.forget(given)

    def tried(self, arms: Sequence[PlannedArm | str]) -> Generator[Tried, None, None]:
        """In order. A text stands for a candidate that could not even be made."""
        stored = [each if isinstance(each, str) else self.current(each) for each in arms]
        missing = [
            a for a, s in zip(arms, stored, strict=True) if s is None and not isinstance(a, str)
        ]
        with closing(self._made(missing)) as made:
            for each in stored:
                yield next(made) if each is None else each

    def _made(self, arms: list[PlannedArm]) -> Generator[Tried, None, None]:
        while arms:
            try:
                with closing(
                    map_shards(_run, [each.shards for each in arms], self._workers)
                ) as outcomes:
                    for made in outcomes:
                        arm = arms.pop(0)
                        if isinstance(made, _Made):
                            self._write(arm, made)
                        yield made if isinstance(made, str) else made.summary
            except PluginError as error:  # it took its worker with it
                arms.pop(0)
                yield str(error)

    def current(self, arm: PlannedArm) -> pd.DataFrame | None:
        """The stored summary, if it still holds."""
        if not (stored := self._read(arm)):
            return None
        changes = (Provenance.from_json(each).change(arm.ready.code) for each in stored.provenances)
        return None if any(changes) else stored.summary

    def _read(self, arm: PlannedArm) -> _Made | None:
        damaged = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
        with damaged, np.load(self._file(arm)) as parts:
            summary = pd.read_parquet(io.BytesIO(parts["summary"].tobytes()))
            return _Made(summary, parts["provenances"].tolist())
        return None

    def _write(self, arm: PlannedArm, made: _Made) -> None:
        summary = np.frombuffer(made.summary.to_parquet(), np.uint8)
        with replacing(self._file(arm)) as partial, partial.open("wb") as file:
            np.savez_compressed(file, summary=summary, provenances=made.provenances)

    def _file(self, arm: PlannedArm) -> Path:
        return self._folder / digest_of(arm.name).value / f"{arm.key}.npz"


def _run(shards: Sequence[Shard]) -> _Made | str:
    try:
        outcomes = list(map(run_shard, shards))
    except (InputError, PluginError) as error:
        return str(error)
    summary = pd.concat([each.summary for each in outcomes], ignore_index=True)
    return _Made(summary, sorted({each.provenance.to_json() for each in outcomes}))
