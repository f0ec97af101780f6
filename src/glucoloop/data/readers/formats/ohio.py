"""OhioT1DM (Marling and Bunescu 2020): an XML file for each patient's training and test period."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from xml.parsers import expat

import numpy as np
import pandas as pd

from glucoloop.data.readers.cells import glucose_mgdl, numbers
from glucoloop.data.readers.delimited import Cells
from glucoloop.data.readers.logbook import UNNAMED, Kind, Logbook, meal_codes
from glucoloop.data.readers.options import DAY_FIRST, MGDL
from glucoloop.data.readers.table import ForeignFileError, Table
from glucoloop.data.readers.times import moment_s, parse_times
from glucoloop.data.signals import Event
from glucoloop.errors import InputError

NAME = "OhioT1DM"
_PLAIN_SECTIONS = {
    "basis_heart_rate": (Kind.HEART_RATE, "value"),
    "basis_steps": (Kind.STEPS, "value"),
    "exercise": (Kind.EXERCISE, "duration"),
}
_OTHER_SECTIONS = ("glucose_level", "finger_stick", "basal", "temp_basal", "bolus", "meal")
_ATTRIBUTES = ("ts", "ts_begin", "ts_end", "value", "type", "dose", "carbs", "duration")
HEADINGS = ["ohio_patient", "ohio_section", *_ATTRIBUTES, "bwz_carb_input"]


def recognises(names: Sequence[str]) -> bool:
    return "ohiosection" in names


def enter(table: Table, logbook: Logbook) -> None:
    number = table.column("ohiopatient").iloc[0]
    is_used = table.column("ohiosection").isin([*_PLAIN_SECTIONS, *_OTHER_SECTIONS])
    table.notes.count("skipped", (~is_used).sum(), "events that the record has no column for")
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


def split_xml(path: Path, text: str) -> Cells:
    """A row for each event, with the patient's id and the section that it stands in."""
    sections: dict[str, list[dict[str, str]]] = defaultdict(list)
    patient: str | None = None
    events: list[dict[str, str]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal patient, events
        tag = tag.rpartition(":")[2].lower()
        if patient is None:
            if tag != "patient":
                raise ForeignFileError(f"{path} is XML, but not in OhioT1DM's layout")
            patient = attributes.get("id", "").strip()
        elif tag == "event":
            events.append(attributes)
        elif not attributes and tag != "symptom":
            events = sections[tag]

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{path} declares XML entities, which are refused; remove its DOCTYPE")

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entity
    try:
        parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is damaged or cut short ({error}); export it again") from None
    every = [event for section in sections.values() for event in section]
    columns = [
        [patient] * len(every),
        [name for name, section in sections.items() for _ in section],
        *([event.get(key, "") for event in every] for key in HEADINGS[2:]),
    ]
    cells = {i: pd.Series(column, dtype="str").str.strip() for i, column in enumerate(columns)}
    return HEADINGS, pd.DataFrame(cells)
