"""Read a few runs out of many, and decode only the row groups and columns that hold them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from glucoloop.errors import InputError

_KEYS = ["arm", "patient", "replicate"]
_Run = tuple[str, str, int]


class TraceFiles:
    """Those of one `scenario`, which is empty unless the trial lists its scenarios."""

    def __init__(self, open_dataset: Callable[[], Any], place: object, scenario: str = "") -> None:
        self._open, self._place, self._scenario = open_dataset, place, scenario

    def read(
        self, runs: Collection[_Run], columns: Sequence[str] | None
    ) -> Iterator[tuple[_Run, pd.DataFrame]]:
        """Each of `runs`, in the order of the files, with those of `columns` that exist."""
        try:
            if missing := set(runs).difference(*(rows for _, rows in self._files)):
                raise OSError("{1} in {0} is missing".format(*min(missing)))
            schema = self._dataset.schema
            names = [name for name in columns or schema.names if name in schema.names]
            for file, rows_of in self._files:
                if wanted := {run: rows for run, rows in rows_of.items() if run in runs}:
                    table = _take(file, schema, names, list(wanted.values())).to_pandas()
                    start = 0
                    for run, rows in wanted.items():
                        yield run, table.iloc[start : start + len(rows)].reset_index(drop=True)
                        start += len(rows)
        except (pa.ArrowException, OSError, KeyError) as error:
            raise InputError(f"the traces in {self._place} are damaged ({error})") from error

    @cached_property
    def _dataset(self) -> Any:
        return self._open()

    @cached_property
    def _files(self) -> list[tuple[Any, dict[_Run, range]]]:
        files = self._dataset.get_fragments()
        if self._scenario:  # a file holds one
            is_wanted = ds.field("scenario") == self._scenario
            files = [each for each in files if each.subset(is_wanted).num_row_groups]
        return [(file, _rows_of_runs(file)) for file in files]


def _rows_of_runs(fragment: Any) -> dict[_Run, range]:
    with fragment.open() as opened, pq.ParquetFile(opened, read_dictionary=_KEYS[:2]) as file:
        keys = file.read(_KEYS, use_threads=False).combine_chunks()
    if not len(keys):
        return {}
    arm, patient, replicate = (keys[name].chunk(0) for name in _KEYS)
    codes = [each.to_numpy() for each in (arm.indices, patient.indices, replicate)]
    changes = np.flatnonzero(np.any([each[1:] != each[:-1] for each in codes], axis=0)) + 1
    starts = [0, *changes.tolist()]
    runs = zip(*keys.take(starts).to_pydict().values(), strict=True)
    return dict(zip(runs, map(range, starts, [*starts[1:], len(keys)]), strict=True))


def _take(file: Any, schema: pa.Schema, columns: list[str], spans: Sequence[range]) -> pa.Table:
    rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    parts, start = [], 0
    for group in file.split_by_row_group():
        stop = start + group.row_groups[0].num_rows
        if len(here := rows[(start <= rows) & (rows < stop)] - start):
            table = group.to_table(schema, columns=columns, batch_size=stop, use_threads=False)
            parts.append(table.take(here))
        start = stop
    return pa.concat_tables(parts)
