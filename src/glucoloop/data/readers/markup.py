"""The events of an OhioT1DM XML file as a table of text cells."""

from collections import defaultdict
from pathlib import Path
from xml.parsers import expat

import pandas as pd

from glucoloop.data.readers.delimited import Cells
from glucoloop.data.readers.table import ForeignFileError
from glucoloop.errors import InputError

_ATTRIBUTES = ("ts", "ts_begin", "ts_end", "value", "type", "dose", "carbs", "duration")
HEADINGS = ["ohio_patient", "ohio_section", *_ATTRIBUTES, "bwz_carb_input"]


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
