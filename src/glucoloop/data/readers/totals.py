"""Hold one patient's totals against what the export states, and against what a person can have."""

import numpy as np
import pandas as pd

from glucoloop.data.daily import per_day
from glucoloop.data.readers.logbook import Entries
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.times import DAY_S
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR

# A day's amounts that are taken for a person's. Our own bounds, and wide ones.
_USUAL_PER_DAY = {
    "basal_u": ("basal", "U", 2.4, 200),
    "bolus_u": ("boluses", "U", 1, 300),
    "long_acting_u": ("long-acting insulin", "U", 0, 300),
    "carbs_g": ("carbs", "g", 0, 1000),
}
_LARGEST_IN_SERVINGS = 15
_FEWEST_MEALS = 5
_TOLERANCE, _TOLERANCE_U = 0.05, 1.0


def doubt_units(rows: pd.DataFrame, notes: Notes) -> None:
    for column, (name, unit, least, most) in _USUAL_PER_DAY.items():
        if column not in rows:
            continue
        amount = per_day(rows[column].to_numpy())
        # A rate shows its size in much less than a day.
        if column == "basal_u" and np.isnan(amount) and (rows[column] > 0).sum() >= STEPS_PER_HOUR:
            amount = rows[column][rows[column] > 0].mean() * STEPS_PER_DAY
        if 0 < amount < least or amount > most:
            notes.say(
                "assumed",
                f"{amount:.3g} {unit} of {name} a day to be right, which hardly a person has; "
                "check the file's units, and that it is complete",
            )
    meals_g = rows["carbs_g"][rows["carbs_g"] > 0] if "carbs_g" in rows else pd.Series()
    if len(meals_g) >= _FEWEST_MEALS and meals_g.max() < _LARGEST_IN_SERVINGS:
        notes.say(
            "assumed",
            f"carbs to be in g, although no meal is over {meals_g.max():.3g}; if they are "
            "servings or g/min, convert them",
        )


def check_stated(stated: Entries, rows: pd.DataFrame, notes: Notes) -> None:
    days = rows["time"].to_numpy().astype("datetime64[D]").astype(np.float64)
    for kind, each in stated.items():
        # A day that was uploaded twice has a total so far, and a later one.
        by_pump = each.groupby([each["clock_s"] // DAY_S, "tag"])["value"].max()
        is_stated = np.isin(days, by_pump.index.get_level_values(0))
        stated_u = by_pump.sum()
        read_u = rows[kind.column][is_stated].sum() if kind.column in rows else 0.0
        if abs(stated_u - read_u) > max(_TOLERANCE * stated_u, _TOLERANCE_U):
            name = _USUAL_PER_DAY[kind.column][0]
            sums = f"{read_u:,.1f} U, but the export's daily totals come to {stated_u:,.1f} U"
            if read_u < stated_u:
                notes.say("dropped", f"{name} that no row gives a time for: the rows hold {sums}")
            else:
                notes.say("assumed", f"the rows of {name} to be right: they hold {sums}")
