"""Documents of JSON or XML as a table of text cells, taken in batches to keep memory small."""

import ast
import json
import re
from collections.abc import Iterator
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from glucoloop.data.readers.sections import MAX_COLUMNS, Cells, Parts
from glucoloop.data.readers.table import Table, fold
from glucoloop.data.readers.vocabulary import topic
from glucoloop.errors import InputError

_BATCH = 20_000
_RUN_CHARS = 200_000
_SEAM = re.compile(r"\}\s*,\s*\{")
_BETWEEN = re.compile(r"[\s,]*")
_WRAPPERS = ("data", "result", "results", "entries", "treatments", "profile", "profiles")
_LONGEST_LITERAL = 10_000


def split_json(path: Path, text: str, wanted: frozenset[str]) -> Parts:
    unknown: list[list[str]] = []
    try:
        return Parts([tabulate(_documents(text, unknown), wanted)], unknown)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}); export it again") from None


def tabulate(documents: Iterator[dict[str, Any]], wanted: frozenset[str]) -> Cells:
    """A row for each document, and a column for each key whose folded name is `wanted`.

    Keys that look like insulin, food or glucose get one too, so that they can be named.
    """
    headings: dict[str, str] = {}
    batches = []
    while batch := list(islice(documents, _BATCH)):
        columns: dict[str, pd.Series] = {}
        for key in sorted(set().union(*batch)):
            if (name := fold(key)) in wanted or (len(headings) < MAX_COLUMNS and topic(key)):
                headings.setdefault(name, key)
                cells = _texts(list(map(dict.get, batch, repeat(key))))
                columns[name] = columns[name].fillna(cells) if name in columns else cells
        batches.append(pd.DataFrame(columns, index=range(len(batch))).fillna(""))
    table = pd.concat(batches, ignore_index=True).fillna("") if batches else pd.DataFrame()
    return [headings[each] for each in table.columns], table.set_axis(range(table.shape[1]), axis=1)


def _documents(text: str, unknown: list[list[str]]) -> Iterator[dict[str, Any]]:
    """From arrays, from one document a line, or from an object that wraps arrays."""
    decode, position, depth = json.JSONDecoder(strict=False).raw_decode, 0, 0
    retry_from = 0
    while (gap := _BETWEEN.match(text, position)) and (position := gap.end()) < len(text):
        if text[position] in "[]":
            depth += 1 if text[position] == "[" else -1
            position += 1
            continue
        if depth and position >= retry_from:
            # A run of documents decodes faster at once. One that is cut inside a document fails.
            seam = _SEAM.search(text, position + _RUN_CHARS, position + 2 * _RUN_CHARS)
            retry_from = seam.start() + 1 if seam else position + _RUN_CHARS
            if seam and (run := _decode_run(text[position:retry_from])):
                yield from run
                position = retry_from
                continue
        document, position = decode(text, position)
        if not isinstance(document, dict):
            continue
        wrapped = [] if depth else [document.get(key) for key in _WRAPPERS]
        if arrays := [each for each in wrapped if isinstance(each, list)]:
            unknown += _other_sections(document)
            yield from (each for array in arrays for each in array if isinstance(each, dict))
        else:
            yield document
    if depth:
        raise ValueError("a bracket is never closed")


def _other_sections(wrapper: dict[str, Any]) -> list[list[str]]:
    """The name and the first keys of each further list or object."""
    sections = []
    for name, content in wrapper.items():
        is_read = name in _WRAPPERS and isinstance(content, list)
        if content and isinstance(content, list | dict) and not is_read:
            first = content[:100] if isinstance(content, list) else [content]
            sections.append([name, *(k for each in first if isinstance(each, dict) for k in each)])
    return sections


def _decode_run(text: str) -> list[dict[str, Any]]:
    try:
        return [each for each in json.loads(f"[{text}]") if isinstance(each, dict)]
    except ValueError:
        return []


def _texts(values: list[Any]) -> pd.Series:
    try:
        array = pa.array(values).cast(pa.large_string())
    except (pa.ArrowException, OverflowError, UnicodeError):
        array = pa.array(map(_text, values), pa.large_string())
    return pd.Series(array, dtype="str").str.strip()


def _text(value: Any) -> str | None:
    # MongoDB's exports wrap values, as in {"$numberLong": "17"}.
    while isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):
        (value,) = value.values()
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return None if value is None else json.dumps(value)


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

    flat, objects = (table.take(table.column(fold(each))) for each in ("".join(keys), keys[0]))
    found = objects[objects.str.startswith("{")].map(follow).astype("str")
    return flat.mask(flat == "", found.reindex(flat.index, fill_value="")).rename(".".join(keys))
