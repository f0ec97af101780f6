"""The short account that ends an import."""

import math
import os
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from glucoloop.data.daily import per_day
from glucoloop.data.readers.notes import Note
from glucoloop.data.readers.vocabulary import topic

_AMOUNTS = {
    "basal_u": ("basal", "U"),
    "bolus_u": ("bolus", "U"),
    "long_acting_u": ("long-acting", "U"),
    "carbs_g": ("carbs", "g"),
}
_MOST_PATIENTS = 10


def account(record: pd.DataFrame, notes: list[Note]) -> str:
    """What was read of each person, with daily totals, and what was left out."""
    lines = []
    people = record.groupby("patient", sort=False).indices
    for name in list(people)[:_MOST_PATIENTS]:
        lines += _of_one(str(name), record.iloc[people[name]])
    if len(people) > _MOST_PATIENTS:
        lines.append(f"Read {len(people) - _MOST_PATIENTS:,} more people.")
    needless = [each for each in notes if each.action == "skipped" and topic(each.what)]
    losses = [each for each in notes if each.action == "dropped"]
    if needless:
        lines += ["Not needed:", *map(_line, gathered(needless))]
    lines += ["Left out:", *map(_line, gathered(losses))] if losses else ["Nothing else left out."]
    return "\n".join(lines)


def warnings(notes: list[Note]) -> list[Note]:
    """Each kind once, however many files it is about, and the losses last."""
    found = gathered(each for each in notes if each.is_warning)
    return sorted(found, key=lambda each: each.action == "dropped")


def gathered(notes: Iterable[Note]) -> list[Note]:
    """One note for all that differ only in their source, count and example."""
    alike: dict[tuple[str, str], list[Note]] = {}
    for each in notes:
        kind = re.sub(r", such as [^;]*|(?<=decimal point): .*", "", each.what)
        alike.setdefault((each.action, kind), []).append(each)
    merged = []
    for first, *others in alike.values():
        more = len({each.source for each in others} - {first.source})
        count = first.count and first.count + sum(each.count or 0 for each in others)
        source = f"{first.source} and {more:,} more" if more else first.source
        merged.append(Note(source, first.action, count, first.what))
    return merged


def _line(note: Note) -> str:
    what = str(note).removeprefix(f"{note.source}: {note.action} ").partition("; ")[0]
    return f"  {what} ({note.source.rpartition(os.sep)[2]})"


def _of_one(name: str, rows: pd.DataFrame) -> list[str]:
    first, last = (f"{rows['time'].iloc[i]:%Y-%m-%d %H:%M}" for i in (0, -1))
    glucose = rows["cgm_mgdl"].dropna()
    mean = f", with a mean of {glucose.mean():.1f} mg/dL" if len(glucose) else ""
    lines = [
        f"Read for {name!r}, from {first} to {last}:",
        f"  {'sensor':12}{len(glucose):,} readings{mean}",
    ]
    for column, (label, unit) in _AMOUNTS.items():
        if column in rows:
            lines.append(f"  {label:12}{_amount(rows[column].to_numpy(np.float64), unit)}")
    return lines


def _amount(amounts: np.ndarray, unit: str) -> str:
    known_pct = 100 * np.mean(~np.isnan(amounts))
    if not known_pct:
        return "not recorded"
    daily = per_day(amounts)
    a_day = "too little for a daily figure" if math.isnan(daily) else f"{daily:,.1f} {unit} a day"
    share = "" if known_pct > 99 else f"; known for {known_pct:.2g}% of the time"
    return f"{np.nansum(amounts):,.2f} {unit}, {a_day}{share}"
