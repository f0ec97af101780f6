"""Write a table of any length as Parquet or CSV, and read such a CSV back."""

from collections.abc import Collection, Iterable
from contextlib import ExitStack
from itertools import chain
from math import nan
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from glucoloop.data.files import replacing
from glucoloop.data.spreadsheet import guard_text, unguard_text


def to_arrow(table: pd.DataFrame, kind: str, version: int) -> pa.Table:
    """With the format version of its `kind`, such as "record"."""
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    return arrow.replace_schema_metadata({f"glucoloop.{kind}_format": str(version)})


def write_table(
    parts: Iterable[pd.DataFrame | pa.Table],
    path: Path,
    kind: str = "table",
    version: int = 1,
    *,
    rounds: bool = False,
    continuous: Collection[str] = (),
) -> int:
    """CSV if `path` ends in .csv. The file appears whole or not at all. Returns its rows.

    `rounds` keeps six digits in a CSV. Parquet tries no dictionary for `continuous` columns.
    """
    parts, rows, writer = iter(parts), 0, None
    first = next(parts)  # bad input shows here, before any folder is made
    with replacing(path) as partial, partial.open("wb") as file, ExitStack() as exits:
        for part in chain([first], parts):
            if path.suffix.lower() == ".csv":
                guard_text(part.to_pandas() if isinstance(part, pa.Table) else part).to_csv(
                    file,
                    header=not file.tell(),
                    index=False,
                    float_format="%.6g" if rounds else None,
                    date_format="%Y-%m-%d %H:%M:%S",
                )
            else:
                table = part if isinstance(part, pa.Table) else to_arrow(part, kind, version)
                repeating = [name for name in table.column_names if name not in continuous]
                writer = writer or exits.enter_context(
                    pq.ParquetWriter(
                        file, table.schema, compression="zstd", use_dictionary=repeating
                    )
                )
                writer.write_table(table)
            rows += len(part)
    return rows


def read_own_csv(path: Path, names: Collection[str]) -> pd.DataFrame:
    """One that `write_table` wrote. The columns `names` stay text: an arm may be "1" or "NA"."""
    options = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
    )
    read = pyarrow.csv.read_csv(path, convert_options=options)
    # pyarrow 18 would give objects, which would keep their guards.
    table = read.to_pandas(types_mapper={pa.string(): pd.StringDtype(na_value=nan)}.get)
    unknown = [name for name in table if table[name].isna().all()]
    return unguard_text(table.astype(dict.fromkeys(unknown, "float64")))
