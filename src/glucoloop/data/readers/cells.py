"""Numbers and glucose values from text cells."""

import numpy as np
import pandas as pd

from glucoloop.data.glucose_levels import HIGH_BORDERS_MMOL, MGDL_PER_MMOL
from glucoloop.data.readers.options import MGDL, MMOL, unit_in
from glucoloop.data.readers.table import Table, fold_cells, shown

LOW_MGDL, HIGH_MGDL = 40.0, 400.0  # what a sensor's "Low" and "High" are counted as

_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?"
_UNIT_SUFFIX = r"(?i)\s*(mg ?/? ?dl|mmol ?/? ?l?|u/hr?|i?u|units?|g|grams?|min|bpm)$"
_MISSING = "|na|nan|nat|n/a|#n/a|null|none|nil|[-\u2013\u2014.?]+"
_LOW = (
    r"lo|low|niedrig|tief|bass?[aeo]?|faible|baj[ao]|baix[ao]|laag|lagt?|lavt?|matala|nis?z?k[aiy]"
)
_HIGH = r"hi|high|hoch|haute?|elevee?|alt[ao]|hoog|h[oø][gjy]t?|korkea|[vw]ysok[aiy]"
_MGDL_MEDIAN_FROM, _MMOL_MEDIAN_TO = 36.0, 25.0
_HIGHEST_MMOL = 33.4  # that any meter shows
_ROUND_TRIP_MGDL = 0.01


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
    values = to_numbers(table.take(cells))
    _report_unreadable(table, cells, values)
    return values


def counts(table: Table, cells: pd.Series) -> pd.Series:
    """As `numbers`, for whole numbers: 1,234 is over a thousand."""
    return numbers(table, cells.str.replace(r"^([1-9]\d{0,2})[.,](\d{3})$", r"\1\2", regex=True))


def glucose_mgdl(table: Table, cells: pd.Series, unit: str | None = None) -> pd.Series:
    """Glucose in mg/dL. `unit` is the one that the format states, if the heading names none."""
    if (cells == "").all():
        return to_numbers(cells)
    if cells.str.contains("(?i)mmol").any() and cells.str.contains("(?i)mg").any():
        return glucose_by_unit(table, cells, cells.str.extract("(?i)(mmol|mg.*)")[0].fillna(""))
    return _glucose_mgdl(table, cells, unit_in(str(cells.name)) or unit)


def _glucose_mgdl(table: Table, cells: pd.Series, unit: str | None) -> pd.Series:
    values = to_numbers(table.take(cells))
    words = cells[values.isna() & (cells != "")]
    is_astray = pd.Series(False, index=values.index)
    if values.notna().any() and _unit_of(table, cells, values, unit) == MMOL:
        values *= MGDL_PER_MMOL
        # Tidepool and Apple store 180 mg/dL as 9.9913 mmol/L, which would come back as 180.004.
        for border_mgdl in HIGH_BORDERS_MMOL:
            values = values.mask((values - border_mgdl).abs() < _ROUND_TRIP_MGDL, border_mgdl)
        table.notes.count("converted", values.count(), "glucose values from mmol/L to mg/dL")
    else:
        is_astray = _is_mmol_among_mgdl(table, values)
    folded = fold_cells(words)
    for name, pattern, sign, level_mgdl in (
        ("Low", _LOW, "<", LOW_MGDL),
        ("High", _HIGH, ">", HIGH_MGDL),
    ):
        rows = words.index[folded.str.fullmatch(pattern) | words.str.startswith(sign)]
        values[rows] = level_mgdl
        table.notes.count("converted", len(rows), f'"{name}" readings to {level_mgdl:.0f} mg/dL')
    _report_unreadable(table, cells, values)
    return values.mask(is_astray)


def glucose_by_unit(table: Table, cells: pd.Series, units: pd.Series) -> pd.Series:
    """As `glucose_mgdl`, where each row names its own unit."""
    values = pd.Series(np.nan, index=cells.index)
    for unit, group in cells.groupby(units):
        stated = unit_in(str(unit))
        if stated and table.options.unit and len(set(map(unit_in, units.unique())) - {None}) > 1:
            raise table.error("its rows state their own units, which differ; leave out --unit")
        values[group.index] = (
            _glucose_mgdl(table, group, stated) if stated else glucose_mgdl(table, group)
        )
    return values


def minutes(cells: pd.Series) -> pd.Series:
    """From durations such as 1:30:00, which a spreadsheet may have taken for times of day."""
    text = cells[cells != ""].str.lower()
    parts = text.str.extract(r"(?:(\d+) days?, )?(\d+):(\d\d)(?::(\d\d))?").astype(float)
    hours = parts[1].mask(text.str.endswith("m"), parts[1] % 12 + 12 * text.str.endswith("pm"))
    total = (parts[0].fillna(0) * 24 + hours) * 60 + parts[2] + parts[3].fillna(0) / 60
    return total.reindex(cells.index)


def _is_mmol_among_mgdl(table: Table, values: pd.Series) -> pd.Series:
    """A true low comes on by degrees, and has no decimals where the other readings have none."""
    known = values[values > 1]
    is_small = known < _HIGHEST_MMOL
    if not is_small.any() or is_small.all():
        return pd.Series(False, index=values.index)
    usual, run = known[~is_small], (is_small != is_small.shift()).cumsum()
    beside = known.mask(is_small)
    leap = pd.concat([beside.shift(), beside.shift(-1)], axis="columns").min(axis="columns") / known
    is_apart = (leap.groupby(run).transform("min") > 3) & (run.groupby(run).transform("size") > 2)
    has_decimals = (known % 1 > 0).groupby(run).transform("any") & ((usual % 1 > 0).mean() < 0.05)
    is_astray = is_small & (is_apart | has_decimals)
    what = (
        f"values of about {known[is_astray].median():.0f} that look like mmol/L among values of "
        f"about {usual.median():.0f} mg/dL; to keep them, give each row's unit in a column"
    )
    table.notes.count("dropped", is_astray.sum(), what)
    return is_astray.reindex(values.index, fill_value=False)


def _unit_of(table: Table, cells: pd.Series, values: pd.Series, stated: str | None) -> str:
    if chosen := unit_in(table.options.unit or ""):
        return chosen
    stated = unit_in(cells[values.notna()].iloc[0]) or stated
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
