"""Keep users' text from being run as a formula when a spreadsheet opens a CSV file."""

from collections.abc import Callable

import pandas as pd

# Text that already looks guarded is guarded again, so that reading it back is exact.
_FORMULA = r"'*(?:\s*[=+\-@]|[\t\r\n])"


def guard_text(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with an apostrophe before each text or heading that starts like a formula."""
    return _map_text(table, lambda text: text.mask(text.str.match(_FORMULA), "'" + text))


def unguard_text(table: pd.DataFrame) -> pd.DataFrame:
    """The reverse of `guard_text`."""
    return _map_text(table, lambda text: text.mask(text.str.match("'" + _FORMULA), text.str[1:]))


def _map_text(table: pd.DataFrame, change: Callable[[pd.Series], pd.Series]) -> pd.DataFrame:
    texts = {str(name): change(table[name]) for name in table if table[name].dtype == "str"}
    headings = change(pd.Series(table.columns, dtype="str"))
    return table.assign(**texts).set_axis(list(headings), axis="columns")
