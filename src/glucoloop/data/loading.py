"""Let a function take a record, or the path of one."""

from pathlib import Path

import pandas as pd

Data = pd.DataFrame | str | Path


def load_record(data: Data) -> pd.DataFrame:
    """`data` itself if it is a table, and otherwise what `glucoloop.read` finds there."""
    if isinstance(data, pd.DataFrame):
        return data
    from glucoloop.data.readers import read  # slow to import, and most callers have a table

    return read(data)
