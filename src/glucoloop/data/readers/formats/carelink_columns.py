"""Which column of a CareLink export is which, in any language and for any pump."""

import re
from collections.abc import Sequence

from glucoloop.data.readers.options import unit_in
from glucoloop.data.readers.table import Table, matching
from glucoloop.data.readers.vocabulary import DATE, HOUR

_SENSOR = "(?:sensor|capteur|czujnik|сенсор)"
_GLUCOSE = "(?:gl[uy][ck]o[sz]|glicos|gl[yiu][ck]emi|глюкоз)"
_CALIBRATION = "(?:[ck]alibr|etalon|taratura)"
_BOLUS = "(?:bol[uo])"
_GIVEN = "(?:deliver|abgegeben|administr|suministr|inject|eroga|toegedien|afgegeven|podan|tillford)"
_CARBS = "(?:carb|kh|kohlenhydrat|glucid|hidrat|hc|cho|koolhydra|kolhydrat|weglowod)"
_INPUT = "(?:input|eingabe|saisi|entree|entrada|introduc|ingres|immiss|inseri|invoer|ingevoer)"
_PER_HOUR = "(?:u|ie|e|ui|j)(?:h|hr|std|uur|u)"
# For folded headings.
_NAMES = {
    "sensor": f"(?!.*{_CALIBRATION})(?=.*{_SENSOR})(?=.*{_GLUCOSE}).*",
    "calibration": f"(?=.*{_CALIBRATION}).*(?:mgdl|mmoll)",
    "meter": "(?:bgreading|bzmesswert).*",
    "rate": f"(?!.*temp)(?=.*ba[sz]a).*{_PER_HOUR}",
    "temp": "tempbasalamount.*",
    "temp_type": "tempbasaltype",
    "temp_duration": "tempbasalduration.*",
    "type": f"{_BOLUS}s?(?:type?|art)|(?:type|tipo)(?:de|di)?{_BOLUS}s?",
    "selected": f"(?=.*{_BOLUS})(?=.*(?:selec|gewahlt|selezion)).*",
    "delivered": f"(?=.*{_BOLUS})(?=.*{_GIVEN}).*",
    "duration": f"(?=.*{_BOLUS})(?=.*(?:dura|dauer|duree|duur)).*",
    "suspend": "suspend",
    "carbs": f"(?=.*{_CARBS})(?=.*{_INPUT}).*",
    "status": "bwzstatus",
    "marker": "eventmarker",
    "number": "bolusnumber",
    "source": "bolussource",
    "exception": "sensorexception",
    "raw_type": "rawtype|rohtyp",
    "raw_values": "rawvalues|rohwerte",
}
_DURATION = r".*h:mm:ss"
_SOURCES = "^(?:CLOSED_LOOP|BOLUS_WIZARD$)"


def recognises(names: Sequence[str]) -> bool:
    if any("isig" in each for each in names) and len(matching(names, ".*hmmss")) > 1:
        return True
    if len(names) < 4 or not re.match("ind|инд", names[0]):
        return False
    has_time = re.fullmatch(DATE, names[1]) and re.fullmatch(HOUR, names[2])
    has_own = matching(names, _NAMES["delivered"], _NAMES["marker"], ".*isig.*", "bwz.*")
    return bool(has_time and has_own)


def find_columns(table: Table) -> dict[str, int]:
    """By their headings; and where those are in words that we do not know, by their neighbours."""
    named = {role: table.find(pattern) for role, pattern in _NAMES.items()}
    found = {role: position for role, position in named.items() if position is not None}
    if "bolusvolumedeliveredu" not in table.names:
        placed = _by_neighbours(table)
        found = {role: i for role, i in placed.items() if i not in found.values()} | found
        texts = (i for i, cells in table.cells.items() if cells.str.contains(_SOURCES).any())
        if (source := next(texts, None)) is not None:
            found["source"] = int(str(source))
    return found


def _by_neighbours(table: Table) -> dict[str, int]:
    """The units in the headings are not translated, and what stands around them never changes."""
    timed = [i for i, each in enumerate(table.headings) if re.match(_DURATION, each.lower())]
    glucose = [i for i, each in enumerate(table.headings) if unit_in(each)]
    found: dict[str, int] = {}
    if len(timed) > 1 and timed[1] - timed[0] == 4:
        roles = ("temp", "temp_type", "temp_duration", "type", "selected", "delivered", "duration")
        found |= {role: timed[0] - 2 + i for i, role in enumerate(roles)}
        if "/" in table.headings[timed[0] - 3]:
            found["rate"] = timed[0] - 3
    if len(glucose) >= 6 and glucose[2] - glucose[1] == glucose[-1] - glucose[-2] == 1:
        found |= {"meter": glucose[0], "suspend": glucose[1] - 3, "target": glucose[1]}
        found |= {"calibration": glucose[-2], "sensor": glucose[-1]}
        if glucose[-3] - glucose[1] == 5:
            found["carbs"] = glucose[-3] - 1
        if "rate" in found:  # which Paradigm pumps lack, like these
            found |= {"status": glucose[-2] - 1, "marker": glucose[-1] + 2}
            found["number"] = glucose[-1] + 3
    return found
