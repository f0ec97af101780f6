"""What the exports of pumps have in common."""

import numpy as np
import pandas as pd

from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import DAY_S, moment_s, until_next_min
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN

_SECOND_TRY_S = 900
_LONGEST_HOLD_MIN = 7 * MINUTES_PER_DAY


def enter_basal_doses(
    table: Table, times: pd.DataFrame, doses: pd.Series, longest_pause_min: float, logbook: Logbook
) -> pd.Series:
    """Doses of five minutes each. Returns the minutes of each pause, in which none was given."""
    doses = doses.dropna()
    logbook.add(table, Kind.BASAL_DOSE, times, doses, duration_min=STEP_MIN)
    pause_min = until_next_min(times.loc[doses.index]) - STEP_MIN
    pause_min = pause_min[(pause_min > 0) & (pause_min <= longest_pause_min)]
    logbook.add(
        table, Kind.BASAL_DOSE, times + STEP_MIN * 60, 0 * pause_min, duration_min=pause_min
    )
    return pause_min


def enter_calculator_carbs(
    table: Table, times: pd.DataFrame, carbs: pd.Series, is_undelivered: pd.Series, logbook: Logbook
) -> None:
    """A meal whose bolus failed or was called off is often entered again."""
    meals = pd.DataFrame({"at_s": moment_s(times), "carbs": carbs})[carbs > 0].sort_values("at_s")
    following = meals.shift(-1) - meals
    is_open = is_undelivered[meals.index]
    is_redone = is_open & (following["carbs"] == 0) & (following["at_s"] <= _SECOND_TRY_S)
    table.notes.count("merged", is_redone.sum(), "carb entries that were made again for the bolus")
    what = "carb entries to have been eaten, although no bolus followed"
    table.notes.count("assumed", (is_open & ~is_redone).sum(), what)
    logbook.add(table, Kind.CARBS, times, carbs.drop(meals.index[is_redone]))


def while_in_use_min(at_s: pd.Series, seen_s: pd.Series) -> pd.Series:
    """From each moment to the last row, of those `seen_s`, before a day without any."""
    rows_s = np.unique(pd.concat([seen_s, at_s]).dropna())
    ends_s = np.append(rows_s[np.diff(rows_s, append=np.inf) > DAY_S + 3600], np.nan)
    end_s = pd.Series(ends_s[ends_s[:-1].searchsorted(at_s)], index=at_s.index)
    return ((end_s - at_s) / 60).clip(upper=_LONGEST_HOLD_MIN)
