"""Write the report of a results folder."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from glucoloop.errors import InputError
from glucoloop.scenarios.presets import PRESETS
from glucoloop.trials.results import REPORT, TRACES, Results

_KEYS = ["arm", "patient", "replicate"]
_Run = tuple[str, str, int]


def write_report(folder: str | Path) -> Path:
    """Write `report.html` from the tables and traces in a results `folder`; return its path."""
    from glucoloop.reports.trial_report import trial_page

    results = Results(folder)
    trial = results.manifest["trial"]
    page = trial_page(
        trial,
        _scenario_name(trial["scenario"]),
        results.summary,
        results.daily_profile,
        _TraceFiles(results.folder).read if trial["traces"] else None,
        results.manifest.get("sweeps", []),
    )
    page.write(results.folder / REPORT)
    return results.folder / REPORT


class _TraceFiles:
    """Reads a few runs out of many, and decodes only the row groups and columns that hold them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(
        self, runs: Collection[_Run], columns: Sequence[str] | None
    ) -> Iterator[tuple[_Run, pd.DataFrame]]:
        """Each of `runs`, in the order of the summary, with those of `columns` that exist."""
        try:
            if missing := set(runs).difference(*(rows for _, rows in self._files)):
                raise OSError("{1} in {0} is missing".format(*min(missing)))
            schema = self._dataset.schema
            names = [name for name in columns or schema.names if name in schema.names]
            for file, rows_of in self._files:
                if wanted := {run: rows for run, rows in rows_of.items() if run in runs}:
                    table = _take(file, schema, names, list(wanted.values()))
                    start = 0
                    for run, rows in wanted.items():
                        yield run, table.slice(start, len(rows)).to_pandas()
                        start += len(rows)
        except (pa.ArrowException, OSError, KeyError) as error:
            raise InputError(f"the traces in {self._folder} are damaged ({error})") from error

    @cached_property
    def _dataset(self) -> Any:
        return ds.dataset(self._folder / TRACES, format="parquet")

    @cached_property
    def _files(self) -> list[tuple[Any, dict[_Run, range]]]:
        return [(file, _rows_of_runs(file.path)) for file in self._dataset.get_fragments()]


def _rows_of_runs(path: str) -> dict[_Run, range]:
    with pq.ParquetFile(path, read_dictionary=_KEYS[:2]) as file:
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


def _scenario_name(settings: dict[str, Any]) -> str:
    # Results of an earlier version lack the settings that have been added since.
    rescue = {"trigger": "cgm", **settings.get("rescue", {})}
    trigger = rescue["trigger"]
    for name, preset in PRESETS.items():
        known = preset.model_dump(mode="json")
        known["rescue"]["trigger"] = trigger
        if _is_part({**settings, "rescue": rescue, "events": []}, known):
            change = "" if trigger == preset.rescue.trigger else f" (rescue.trigger: {trigger})"
            return f"scenario {name}{change}{' with events' if settings.get('events') else ''}"
    return "a custom scenario"


def _is_part(part: Any, whole: Any) -> bool:
    if not (isinstance(part, dict) and isinstance(whole, dict)):
        return bool(part == whole)
    return all(key in whole and _is_part(value, whole[key]) for key, value in part.items())
