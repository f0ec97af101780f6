"""Numbers and glucose values from text cells."""

import numpy as np
import pandas as pd

from glucoloop.data.readers.options import MGDL, MMOL, unit_in
from glucoloop.data.readers.table import Table, fold_cells, shown

MGDL_PER_MMOL = 18.016
LOW_MGDL, HIGH_MGDL = 40.0, 400.0  # what a sensor's "Low" and "High" are counted as

_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?"
_UNIT_SUFFIX = r"(?i)\s*(mg ?/? ?dl|mmol ?/? ?l?|u/hr?|i?u|units?|g|grams?|min|bpm)$"
_MISSING = "|na|nan|nat|n/a|#n/a|null|none|nil|[-\u2013\u2014.?]+"
_LOW = (
    r"lo|low|niedrig|tief|bass?[aeo]?|faible|baj[ao]|baix[ao]|laag|lagt?|lavt?|matala|nis?z?k[aiy]"
)
_HIGH = r"hi|high|hoch|haute?|elevee?|alt[ao]|hoog|h[oø][gjy]t?|korkea|[vw]ysok[aiy]"
_MGDL_MEDIAN_FROM, _MMOL_MEDIAN_TO = 36.0, 25.0


def is_blank(cells: pd.Series) -> pd.Series:
    return cells.str.lower().str.fullmatch(_MISSING)


def to_numbers(cells: pd.Series) -> pd.Series:
    """NaN for whatever is no number. A lone comma is a decimal comma."""
    values = pd.Series(np.nan, index=cells.index)
    text = cells[cells != ""]
    if text.empty:
        return values
    if not (is_number := text.str.fullmatch(_NUMBER)).all():
        text = text.mask(~is_number, text[~is_number].str.normalize("NFKC"))
        text = text.str.replace(_UNIT_SUFFIX, "", regex=True).str.replace("\u2212", "-")
        text = text.str.replace("[ \u00a0\u202f'\u2019]([0-9]{3})", r"\1", regex=True)
        text = text.str.replace(r"^'|^=\"|\"$", "", regex=True)
        text = text.mask(text.str.contains(r",.*\."), text.str.replace(",", ""))
        text = text.mask(text.str.contains(r"\..*,"), text.str.replace(".", ""))
        text = text.str.replace(",", ".")
        is_number = text.str.fullmatch(_NUMBER)
    text = text[is_number].str.removeprefix("+")
    numeric = text.astype("float64[pyarrow]").to_numpy(np.float64)
    return pd.Series(numeric, index=text.index, copy=True).reindex(cells.index)


def numbers(table: Table, cells: pd.Series) -> pd.Series:
    """As `to_numbers`, and cells that hold something else are reported."""
    values = to_numbers(cells)
    _report_unreadable(table, cells, values)
    return values


def counts(table: Table, cells: pd.Series) -> pd.Series:
    """As `numbers`, for whole numbers: 1,234 is over a thousand."""
    return numbers(table, cells.str.replace(r"^([1-9]\d{0,2})[.,](\d{3})$", r"\1\2", regex=True))


def glucose_mgdl(table: Table, cells: pd.Series, unit: str | None = None) -> pd.Series:
    """Glucose in mg/dL. `unit` is the one that the format states, if the heading names none."""
    values = to_numbers(cells)
    if values.notna().any() and _unit_of(table, cells, values, unit) == MMOL:
        values *= MGDL_PER_MMOL
        table.notes.count("converted", values.count(), "glucose values from mmol/L to mg/dL")
    words = cells[values.isna() & (cells != "")]
    folded = fold_cells(words)
    for name, pattern, sign, level_mgdl in (
        ("Low", _LOW, "<", LOW_MGDL),
        ("High", _HIGH, ">", HIGH_MGDL),
    ):
        rows = words.index[folded.str.fullmatch(pattern) | words.str.startswith(sign)]
        values[rows] = level_mgdl
        table.notes.count("converted", len(rows), f'"{name}" readings to {level_mgdl:.0f} mg/dL')
    _report_unreadable(table, cells, values)
    return values


def glucose_by_unit(table: Table, cells: pd.Series, units: pd.Series) -> pd.Series:
    """As `glucose_mgdl`, where each row names its own unit."""
    values = pd.Series(np.nan, index=cells.index)
    for unit, group in cells.groupby(units):
        values[group.index] = glucose_mgdl(table, group, unit_in(str(unit)))
    return values


def _unit_of(table: Table, cells: pd.Series, values: pd.Series, stated: str | None) -> str:
    if chosen := unit_in(table.options.unit or ""):
        return chosen
    stated = unit_in(str(cells.name)) or unit_in(cells[values.notna()].iloc[0]) or stated
    median = values[values > 0].median()
    seeming = MGDL if median >= _MGDL_MEDIAN_FROM else MMOL if median <= _MMOL_MEDIAN_TO else None
    # A few wild values are implausible ones. Many are in another unit than the stated one.
    if stated and (seeming in (stated, None) or values.count() < 3):
        return stated
    if stated or seeming is None:
        problem = f"is marked {stated}" if stated else "names no unit"
        raise table.error(
            f"the column {shown(cells.name)} {problem} and its values are around {median:g}; "
            "pass --unit mg/dL or --unit mmol/L"
        )
    table.notes.say("assumed", f"{seeming} from the size of the values; --unit overrides this")
    return seeming


def _report_unreadable(table: Table, cells: pd.Series, values: pd.Series) -> None:
    others = cells[values.isna() & (cells != "")]
    if len(others) and len(unreadable := others[~is_blank(others)]):
        what = (
            f"cells of {shown(cells.name)} that are no number, such as {shown(unreadable.iloc[0])}"
        )
        table.notes.count("dropped", len(unreadable), what)
