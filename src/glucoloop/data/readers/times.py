"""Time stamps from text cells, however they are spelled.

Times are seconds since 1970 in two columns: `clock_s` as the local clock showed, and `utc_s`.
Either is NaN where the text does not tell.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glucoloop.data.readers.cells import is_blank, to_numbers
from glucoloop.data.readers.options import DAY_FIRST, MONTH_FIRST
from glucoloop.data.readers.table import Table, fold, shown
from glucoloop.data.units import FloatArray
from glucoloop.errors import InputError

DAY_S, HOUR_S = 86_400.0, 3600.0
_MOST_UNREADABLE = 0.1  # as a share of the rows; more is a spelling that we misunderstand
_SPREADSHEET_DAYS_AT_1970 = 25_569
_FIRST_YEAR, _LAST_YEAR = 1900, 2250
_LONGEST_NIGHT_S = 20 * HOUR_S
_TIME_OF_DAY = r"\d\d?([:.h]\d\d(:\d\d(\.\d+)?|\.\d\d)?)?\s*([ap]\.? ?m\.?|uhr|z|[+-][\d:]+)?"

# The starts of the months' names in English, German, French, Spanish, Italian, Dutch, Portuguese.
_MONTHS = (
    *("jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa|mae", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic"),
)
_RESPELLINGS = (
    ("[\\s\u00a0\u202f年月日]+", " "),
    (r"^'|^=\"|\"$| ?\(.*\)$| uhr$|\[.*\]$", ""),
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
    (r"^(\d\d?)([a-z]{3})(\d{4}|\d\d)\b", r"\1 \2 \3"),  # as SAS writes: 14MAY24:12:00:00
    (r"(\d)(st|nd|rd|th)\b", r"\1"),
    (r" (at|um|de|of|à|-) ", " "),
    (r"([ap])\.? ?m\b\.?", r"\1m"),
    (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5"),
    (r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (.*\d\d)$", r"\2 \1"),
    (r"^(\pL+ \d\d?) (\d\d:\d\d:\d\d(?: utc| gmt)?) (\d{4})$", r"\1 \3 \2"),
)
_STAMP = (
    r"^(?P<a>\d{1,4}|\pL+)(?P<mark>[-/., ]+)(?P<b>\d\d?|\pL+)[-/., ]+(?P<c>\d{4}|\d\d?)\.?"
    r"(?:[t ,_:]+(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d))?(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?)? ?$"
)


class DayOrderError(InputError):
    """A table's own dates do not tell day from month."""


def parse_times(table: Table, cells: pd.Series, usual_order: str | None = None) -> pd.DataFrame:
    """`usual_order` is the format's own order of day and month, where it has one."""
    times = pd.DataFrame(np.nan, index=cells.index, columns=["clock_s", "utc_s"])
    text = table.take(cells)[cells != ""]
    if text.empty:
        return times
    clock_s, utc_s = _from_iso(text) or _from_any(table, text, usual_order)
    first_s, last_s = ((year - 1970) * 365.25 * DAY_S for year in (_FIRST_YEAR, _LAST_YEAR))
    for name, seconds in (("clock_s", clock_s), ("utc_s", utc_s)):
        is_near = (seconds > first_s) & (seconds < last_s)
        times[name] = pd.Series(np.where(is_near, seconds, np.nan), index=text.index)
    unread = text[times.isna().all(axis="columns")]
    unread = unread[~is_blank(unread)]
    if len(unread) == len(text) or len(unread) > max(2, _MOST_UNREADABLE * len(text)):
        raise table.error(
            f"cannot read {shown(unread.iloc[0])} in the column {shown(cells.name)} as a date and "
            "time; write it like 2024-03-31 14:05, or name another column with --time-column"
        )
    return times


def joined_stamps(dates: pd.Series, hours: pd.Series) -> pd.Series:
    """One column from a date's and a time's. `hours` alone, if it has whole stamps."""
    name = f"{dates.name}+{hours.name}"
    if dates.str.fullmatch(r"\d{5}|").all() and hours.str.fullmatch(r"0([.,]\d+)?|").all():
        return (dates + hours.str[1:]).rename(name)  # a spreadsheet's days and their fractions
    # A workbook gives a date its midnight, and may give a time of day a date long ago.
    hours = hours.str.replace(r"^(1899|1900|1904)-\d\d-\d\d[ T]", "", regex=True)
    if not hours.str.lower().str.fullmatch(_TIME_OF_DAY).any():
        return hours
    dates = dates.str.replace("[ T]0?0:00(:00)?$", "", regex=True)
    return (dates + " " + hours).str.strip().rename(name)


def as_utc(times: pd.DataFrame) -> pd.DataFrame:
    """For a column that is in UTC even where its cells do not say so."""
    is_bare = times["utc_s"].isna()
    return times.assign(
        utc_s=times["utc_s"].fillna(times["clock_s"]), clock_s=times["clock_s"].mask(is_bare)
    )


def moment_s(times: pd.DataFrame) -> pd.Series:
    """One number for each stamp, good for spacings within a file."""
    return times["utc_s"].fillna(times["clock_s"])


def until_next_min(times: pd.DataFrame) -> pd.Series:
    """From each stamp to the next later one; NaN for the last."""
    at_s = moment_s(times)
    later_s = np.append(np.unique(at_s.dropna()), np.nan)
    following = later_s[:-1].searchsorted(at_s, "right")
    return (pd.Series(later_s[following], index=at_s.index) - at_s) / 60


def _from_iso(text: pd.Series) -> tuple[FloatArray, FloatArray] | None:
    """The fast path: all cells in ISO 8601, either all bare or all in UTC."""
    is_utc = bool(text.str.endswith("Z").all())
    try:
        pa.array(text.iloc[:20]).cast(kind := pa.timestamp("us", "UTC" if is_utc else None))
        seconds = pa.array(text).cast(kind).cast(pa.int64()).to_numpy() / 1e6
    except pa.ArrowInvalid:
        return None
    unknown = np.full(len(text), np.nan)
    return (unknown, seconds) if is_utc else (seconds, unknown)


def _from_any(table: Table, text: pd.Series, order: str | None) -> tuple[FloatArray, FloatArray]:
    clock_s, utc_s = np.full((2, len(text)), np.nan)
    is_count = text.str.fullmatch(r"(\d{5}|\d{9,10}|\d{13}|\d\.\d+[eE]\+?\d+)([.,]\d+)?").to_numpy()
    count = to_numbers(text[is_count]).to_numpy()
    is_days = count < 1e5  # as a spreadsheet counts; the rest are Unix seconds or milliseconds
    days = np.where(is_days, count - _SPREADSHEET_DAYS_AT_1970, np.nan)
    clock_s[is_count] = (days * DAY_S).round()
    utc_s[is_count] = np.where(is_days, np.nan, np.where(count < 1e11, count, count / 1000))
    if not is_count.all():
        clock_s[~is_count], utc_s[~is_count] = _from_words(table, text[~is_count], order)
    return clock_s, utc_s


def _from_words(table: Table, text: pd.Series, order: str | None) -> tuple[FloatArray, FloatArray]:
    lower = pc.utf8_lower(pa.array(text))
    parts = pc.extract_regex(lower, _STAMP)
    if parts.null_count:
        for pattern, replacement in _RESPELLINGS:
            lower = pc.replace_substring_regex(lower, pattern, replacement)
        parts = pc.extract_regex(lower, _STAMP)

    def part(name: str) -> pd.Series:
        return pd.Series(pc.struct_field(parts, name), dtype="str").fillna("")

    def number(name: str) -> FloatArray:
        codes, distinct = part(name).factorize()
        return np.asarray(to_numbers(pd.Series(distinct)).to_numpy()[codes])

    hour, minute, second = (np.nan_to_num(number(name)) for name in ("hour", "minute", "second"))
    half = part("half")
    is_valid = (hour <= np.where(half == "", 24, 12)) & (minute < 60) & (second < 61)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    of_day_s = np.where(is_valid, hour * HOUR_S + minute * 60 + second, np.nan)

    a, b, c = number("a"), number("b"), number("c")
    named_a, named_b = _month_numbers(part("a")), _month_numbers(part("b"))
    year = np.where(c < 100, c + np.where(c < 69, 2000, 1900), c)
    settled_s = of_day_s + np.select(
        [a > 31, named_a > 0, named_b > 0],
        [_date_s(a, np.fmax(b, named_b), c), _date_s(year, named_a, b), _date_s(year, named_b, a)],
        np.nan,
    )
    choices = {
        DAY_FIRST: _date_s(year, b, a) + of_day_s,
        MONTH_FIRST: _date_s(year, a, b) + of_day_s,
    }
    is_dotted = bool(part("mark").str.startswith(".").any())
    written_s = np.fmax(settled_s, choices[_day_order(table, text, choices, order, is_dotted)])

    offset_s = number("zone_hour") * HOUR_S + np.nan_to_num(number("zone_minute")) * 60
    offset_s = np.where(part("sign") == "-", -offset_s, offset_s)
    is_utc = (part("utc") != "").to_numpy() & np.isnan(offset_s)
    # +00:00 throughout is how programs write UTC. Beside other offsets it is a local winter.
    if not np.nan_to_num(offset_s).any():
        is_utc |= offset_s == 0
    return np.where(is_utc, np.nan, written_s), written_s - np.where(is_utc, 0, offset_s)


def _month_numbers(words: pd.Series) -> FloatArray:
    codes, distinct = words.factorize()
    months = [
        next((i for i, start in enumerate(_MONTHS, 1) if re.match(start, fold(word))), np.nan)
        for word in distinct
    ]
    return np.array(months, dtype=np.float64).take(codes)


def _date_s(year: FloatArray, month: FloatArray, day: FloatArray) -> FloatArray:
    """NaN where there is no such date."""
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(float) for each in (months, months + 1))
    exists = (year > 99) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(exists, (first + day - 1) * DAY_S, np.nan)


def _day_order(
    table: Table, text: pd.Series, choices: dict[str, Any], usual: str | None, is_dotted: bool
) -> str:
    is_date = {order: ~np.isnan(seconds) for order, seconds in choices.items()}
    is_either = is_date[DAY_FIRST] | is_date[MONTH_FIRST]
    against = {order: text[is_either & ~is_date[order]] for order in choices}
    possible = [order for order in choices if against[order].empty]
    if not possible:
        examples = " and ".join(shown(each.iloc[0]) for each in against.values())
        raise table.error(f"the dates mix orders of day and month, as in {examples}; use one order")
    if chosen := table.options.day_order:
        if chosen not in possible:
            raise table.error(
                f"{shown(against[chosen].iloc[0])} is not {chosen}; check --day-order"
            )
        return chosen
    differs = is_either & (choices[DAY_FIRST] != choices[MONTH_FIRST])
    if len(possible) == 1:
        table.day_orders.update(possible)
    if len(possible) == 1 or not differs.any():
        return possible[0]
    if usual:
        return usual
    unbroken = _unbroken_orders({each: np.sort(choices[each][is_either]) for each in choices})
    if len(table.day_orders) == 1:
        (order,), why = table.day_orders, "the export's other dates are"
    elif len(unbroken) == 1:
        order, why = unbroken[0], "only then do they run on unbroken"
        table.day_orders.add(order)
    elif is_dotted:
        order, why = DAY_FIRST, "they have dots"
    else:
        raise DayOrderError(
            f"{table.notes.source}: cannot tell day from month in {shown(text[differs].iloc[0])}; "
            f"pass --day-order {DAY_FIRST} or --day-order {MONTH_FIRST}"
        )
    table.notes.say("assumed", f"{order} dates, since {why}; --day-order overrides this")
    return order


def _unbroken_orders(sorted_s: dict[str, FloatArray]) -> list[str]:
    """In the wrong order, days that follow each other lie a month apart."""
    through_midnight = [
        order
        for order, at_s in sorted_s.items()
        if ((np.diff(at_s) <= HOUR_S) & (np.diff(at_s // DAY_S) > 0)).any()
    ]
    if len(through_midnight) == 1:
        return through_midnight
    return [o for o, at_s in sorted_s.items() if np.diff(at_s).max(initial=0) <= _LONGEST_NIGHT_S]
