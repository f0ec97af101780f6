"""Values inside cells that hold a whole JSON object."""

import ast
import json
from typing import Any

import pandas as pd

from glucoloop.data.readers.table import Table, fold

_LONGEST_LITERAL = 10_000


def parse_object(text: str) -> Any:
    """JSON, or the Python spelling of it that pandas writes; None if it is neither."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        try:
            return ast.literal_eval(text[:_LONGEST_LITERAL])
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return None


def nested(table: Table, *keys: str) -> pd.Series:
    """The text at a path of keys, from a flattened column or from the object in the first key's."""

    def follow(text: str) -> str:
        value = parse_object(text)
        for key in keys[1:]:
            value = value.get(key) if isinstance(value, dict) else None
        return "" if value is None else str(value)

    flat, objects = table.column(fold("".join(keys))), table.column(fold(keys[0]))
    found = objects[objects.str.startswith("{")].map(follow).astype("str")
    return flat.mask(flat == "", found.reindex(flat.index, fill_value="")).rename(".".join(keys))
