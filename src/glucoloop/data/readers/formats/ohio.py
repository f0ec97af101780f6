"""OhioT1DM (Marling and Bunescu 2020): an XML file for each patient's training and test period."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from glucoloop.data.readers.cells import glucose_mgdl, numbers
from glucoloop.data.readers.leftovers import name_rows
from glucoloop.data.readers.logbook import UNNAMED, Kind, Logbook, meal_codes
from glucoloop.data.readers.markup import Element
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.options import DAY_FIRST, MGDL
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import moment_s, parse_times
from glucoloop.data.signals import Event

NAME = "OhioT1DM"
_PLAIN_SECTIONS = {
    "basis_heart_rate": (Kind.HEART_RATE, "value"),
    "basis_steps": (Kind.STEPS, "value"),
    "exercise": (Kind.EXERCISE, "duration"),
}
_OTHER_SECTIONS = ("glucose_level", "finger_stick", "basal", "temp_basal", "bolus", "meal")
_ATTRIBUTES = ("ts", "tsbegin", "tsend", "value", "type", "dose", "carbs", "duration")
FIELDS = frozenset({"ohiopatient", "ohiosection", *_ATTRIBUTES, "bwzcarbinput"})


def recognises(names: Sequence[str]) -> bool:
    return "ohiosection" in names


def enter(table: Table, logbook: Logbook) -> None:
    number = table.column("ohiopatient").iloc[0]
    is_used = table.column("ohiosection").isin([*_PLAIN_SECTIONS, *_OTHER_SECTIONS])
    name_rows(table.notes, table.column("ohiosection")[~is_used], "events")
    table = table.where(is_used)
    stamps = table.column("ts")
    times = parse_times(table, stamps.mask(stamps == "", table.column("tsbegin")), DAY_FIRST)
    ends = parse_times(table, table.column("tsend"), DAY_FIRST)
    length_min = (moment_s(ends) - moment_s(times)) / 60
    add = partial(logbook.add, table, patient=f"ohio-{number}" if number.isdigit() else UNNAMED)

    def cells(section: str, attribute: str) -> pd.Series:
        return table.column(attribute)[table.column("ohiosection") == section]

    def amounts(section: str, attribute: str = "value") -> pd.Series:
        return numbers(table, cells(section, attribute))

    add(Kind.CGM, times, glucose_mgdl(table, cells("glucose_level", "value"), MGDL))
    add(Kind.FINGERSTICK, times, glucose_mgdl(table, cells("finger_stick", "value"), MGDL))
    add(Kind.BASAL, times, amounts("basal"), duration_min=np.inf)
    add(Kind.TEMP_BASAL, times, amounts("temp_basal"), duration_min=length_min)
    add(Kind.BOLUS, times, amounts("bolus", "dose"), duration_min=length_min.clip(lower=0))
    for section, (kind, attribute) in _PLAIN_SECTIONS.items():
        add(kind, times, amounts(section, attribute))

    carbs, names = amounts("meal", "carbs"), cells("meal", "type")
    is_rescue = names.str.lower().str.startswith("hypo")
    add(Kind.CARBS, times, carbs[~is_rescue])
    add(Kind.RESCUE, times, carbs[is_rescue])
    add(Kind.EVENT, times, meal_codes(names).mask(is_rescue, float(Event.HYPO_TREATMENT)))
    wizard = amounts("bolus", "bwzcarbinput")
    if carbs.empty:
        add(Kind.CARBS, times, wizard)
    else:
        what = "carb entries of the bolus calculator, since the meal diary has the meals"
        table.notes.count("skipped", (wizard > 0).sum(), what)


def documents(elements: Iterator[Element], notes: Notes) -> Iterator[dict[str, str]]:
    """Each event, with the patient's id and the section that it stands in."""
    patient, section = next(elements)[2].get("id", ""), ""
    for depth, tag, attributes in elements:
        tag = tag.rpartition(":")[2].lower()
        is_event = tag == "event" or (depth == 3 and bool(attributes))
        if is_event:
            yield attributes | {"ohio_patient": patient, "ohio_section": section}
        elif depth == 2 or not (attributes or tag == "symptom"):
            section = tag
