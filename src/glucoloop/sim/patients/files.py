"""Read descriptions of patients from TOML, from CSV, or from simglucose's parameter table."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path

import pandas as pd

from glucoloop.data.readers.cells import is_blank, to_numbers
from glucoloop.data.readers.delimited import split_text
from glucoloop.data.readers.notes import Note, Notes
from glucoloop.data.readers.table import fold
from glucoloop.data.readers.text import read_text
from glucoloop.data.spreadsheet import unguard_text
from glucoloop.data.toml import read_toml
from glucoloop.errors import InputError
from glucoloop.sim.patients import balance
from glucoloop.sim.patients.own import TEXT_KEYS
from glucoloop.sim.patients.patient import GROUPS, Row
from glucoloop.sim.physiologies.uva_padova import Absorption, Body

MAX_TABLE_BYTES = 100_000_000
_QUESTIONNAIRE = "Quest.csv"
# Any other unknown column is refused: a misspelt parameter would silently keep its old value.
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")
_BODY_SYMBOLS = "BW Vg k1 k2 kp1 kp2 kp3 ki Fsnc Vm0 Vmx Km0 p2u ke1 ke2 Vi Ib m1 m2 m30 m4 ksc"
_ABSORPTION_SYMBOLS = "kabs kmax kmin b d f kd ka1 ka2"
# simglucose's headings and our keys. Its other columns follow from these.
_SIMGLUCOSE = {
    "Name": "name",
    "Age": "age_years",
    "CR": "carb_ratio_g_per_u",
    "CF": "correction_mgdl_per_u",
    "TDI": "total_daily_u",
    "Gb": "basal_glucose_mgdl",
    "u2ss": balance.INFUSION,
    **dict(zip(_BODY_SYMBOLS.split(), Body._fields, strict=True)),
    **dict(zip(_ABSORPTION_SYMBOLS.split(), Absorption._fields, strict=True)),
}
_SIMGLUCOSE_BY_FOLDED = {fold(heading): key for heading, key in _SIMGLUCOSE.items()}
# What other code pages become when they are read as cp1252.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7fÀ-ÖØ-öø-ÿŠšŒœŽžŸ\xa0°±ªº\u2013\u2014\u2018\u2019“”]"  # a sign that no name holds
    r"|[À-ÿ]{4}"  # a run of accented letters
    r"|[a-z][À-ÖØ-ÞŠŒŽŸ]"  # an accented capital after a small letter
    r"|\w[“”]\w"
)

logger = logging.getLogger(__name__)


def read_descriptions(path: Path) -> list[Row]:
    if not path.is_file():
        raise InputError(f"there is no file of patients at {path}")
    rows = _from_toml(path) if path.suffix.lower() == ".toml" else _from_table(path)
    if not rows:
        raise InputError(f"{path} holds no patients")
    return rows


def _from_toml(path: Path) -> list[Row]:
    content = read_toml(path)
    rows = content.pop("patients", None)
    if content or not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{path} should hold a [[patients]] table for each patient, and no more")
    return rows


def _from_table(path: Path) -> list[Row]:
    columns = _read_columns(path)
    if not {"bw", "vmx"} <= {fold(heading) for heading in columns}:
        known: dict[str, str | None] = dict.fromkeys(_REMARKS)
        known |= {fold(key): key for key in (*TEXT_KEYS, *balance.limits())}
        return _rows(columns, lambda heading: known.get(fold(heading), heading))
    rows = _rows(columns, _simglucose_key)
    answers = {}
    if (beside := path.with_name(_QUESTIONNAIRE)).is_file():
        answers = {r.get("name"): r for r in _rows(_read_columns(beside), _simglucose_key)}
    for row in rows:
        row |= answers.get(row.get("name"), {}) | row
        if (group := str(row.get("name")).partition("#")[0]) in GROUPS.values():
            row["group"] = group
    if lacking := sum("carb_ratio_g_per_u" not in row for row in rows):
        _warn_once(f"{path}: derived {lacking} prescriptions that no {beside.name} beside it gives")
    return rows


def _simglucose_key(heading: str) -> str | None:
    return _SIMGLUCOSE_BY_FOLDED.get(fold(heading))


def _read_columns(path: Path) -> dict[str, pd.Series]:
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TABLE_BYTES:,} bytes")
    guesses: list[Note] = []
    found = split_text(path, read_text(path, None, Notes(str(path), guesses)), _fit)
    if found is None:
        raise InputError(f"{path} has no header with a column called name and a parameter's")
    headings, cells = found
    heading, times = Counter(fold(each) for each in headings if each).most_common(1)[0]
    if times > 1:
        raise InputError(f"{path} has {times} columns called {heading!r}; keep one")
    cells = unguard_text(cells.set_axis(list(map(str, cells.columns)), axis="columns"))
    if guesses:
        _check_legacy_names(path, cells.iloc[:, list(map(fold, headings)).index("name")])
    return {heading: cells.iloc[:, i] for i, heading in enumerate(headings) if heading}


def _check_legacy_names(path: Path, names: pd.Series) -> None:
    """A name seeds its patient's randomness, and a file does not say what its code page is."""
    cure = 'save the file as UTF-8 ("CSV UTF-8" in Excel)'
    doubtful = [name for name in names if not name.isascii()]
    for name in doubtful:
        if _NOT_WESTERN.search(name):
            raise InputError(f"{path} is not UTF-8, and the name {name!r:.60} is garbled; {cure}")
    if doubtful:
        _warn_once(
            f"{path} is not UTF-8, so names such as {doubtful[0]!r:.60} were read as Western "
            f"European (cp1252); if any is wrong, {cure}"
        )


def _fit(headings: Sequence[str]) -> int:
    return len(headings) if len(headings) > 1 and "name" in map(fold, headings) else 0


def _rows(columns: Mapping[str, pd.Series], key_of: Callable[[str], str | None]) -> list[Row]:
    """An empty cell is a key left out. Text among the numbers stays, to be refused by name."""
    rows: list[Row] = [{} for _ in next(iter(columns.values()))]
    for heading, cells in columns.items():
        if (key := key_of(heading)) is None:
            continue
        is_text = key in TEXT_KEYS
        numbers = to_numbers(cells)
        is_empty = cells == "" if is_text else is_blank(cells)
        for row, text, number, empty in zip(rows, cells, numbers, is_empty, strict=True):
            if not empty:
                row[key] = text if is_text or pd.isna(number) else number
    return rows


@cache
def _warn_once(message: str) -> None:
    logger.warning("%s", message)
