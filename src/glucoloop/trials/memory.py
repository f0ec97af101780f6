"""The results of a trial that was run without a folder."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from glucoloop.data.files import locked
from glucoloop.trials.folder import ResultsFolder
from glucoloop.trials.outputs import all_columns, joined_profile, joined_summary, manifest_text
from glucoloop.trials.plan import Plan
from glucoloop.trials.results import Results
from glucoloop.trials.shards import Outcome


class ResultsInMemory(Results):
    def __init__(self, plan: Plan, outcomes: Sequence[Outcome]) -> None:
        self._plan, self._outcomes = plan, outcomes
        self.folder = None  # type: ignore[assignment]

    @cached_property
    def manifest(self) -> dict[str, Any]:  # type: ignore[override]
        return dict(json.loads(manifest_text(self._plan, complete=True)))

    @cached_property
    def summary(self) -> pd.DataFrame:
        return joined_summary(self._plan, [each.summary for each in self._outcomes])

    @cached_property
    def daily_profile(self) -> pd.DataFrame:
        arms = [arm for arm, _ in self._plan.shards]
        counts = [each.glucose_counts for each in self._outcomes]
        return joined_profile(zip(arms, counts, strict=True))

    def _dataset(self) -> Any:
        files = [pa.py_buffer(each.traces) for each in self._outcomes]
        parquet, columns = ds.ParquetFileFormat(), all_columns(list(map(pq.read_schema, files)))
        return ds.FileSystemDataset(list(map(parquet.make_fragment, files)), columns, parquet)

    def _write(self, path: Path) -> None:
        folder = ResultsFolder(path, self._plan)
        with locked(path):
            folder.begin(overwrite=True)
            for (arm, number), outcome in zip(self._plan.shards, self._outcomes, strict=True):
                folder.keep(arm, number, outcome)
            folder.finish()
