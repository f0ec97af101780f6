"""Any table with a time and a glucose column."""

import re
from collections.abc import Sequence
from functools import partial

import pandas as pd

from glucoloop.data.readers.cells import counts, glucose_by_unit, is_blank, numbers
from glucoloop.data.readers.logbook import LONG_ACTING_NAMES, UNNAMED, Kind, Logbook
from glucoloop.data.readers.options import Options
from glucoloop.data.readers.table import Table, fold, matching, shown
from glucoloop.data.readers.times import as_utc, moment_s, parse_times, until_next_min
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_HOUR
from glucoloop.errors import unknown_name

NAME = "a plain table"
_DATE = "(?:date|datum|fecha|data|dato)"
_HOUR = "(?:time|zeit|uhrzeit|heure|hora|ora|tijd|tid|czas)"
_STAMP = "(?:timestamp|zeitstempel|zeitpunkt|horodatage|marcadetiempo|tijdstip|ts|dt|when)"
_WHOSE = "(?:local|device|display|event|reading|measurement|utc|unix|cgm|glucose)?"
_HOW = "(?:local|utc|gmt|iso|ms|s|[ymdhstj]{4,})?"
_GLUCOSE = (
    "(?:gl[uy][ck]ose|glucos[ai]o?|glicose|gl[yiu]cemi[ea]|glukoza|blutzucker|bloodsugar|sugar"
    "|gluc|glu|gl|bgl?|sgv?|cgm|egv|cbg|bz)"
)
_UNIT = "(?:in)?(?:mgdl|mgperdl|mmoll?|mmolperl)"
_GLUCOSE_PATTERNS = (
    f"(?:cgm|sensor|historic|interstitial){_GLUCOSE}?(?:value|reading|level)?s?{_UNIT}|cgm|sgv"
    f"|(?:cgm|sensor|historic|interstitial){_GLUCOSE}(?:value|reading|level)?s?",
    f"(?:blood)?{_GLUCOSE}(?:value|reading|level|concentration|wert|waarde)?s?(?:{_UNIT})?",
    f"(?:value|reading|wert|valeur|valor)?{_UNIT}",
    r"(?!true)\D{0,15}(?:gl[uy][ck]os|gl[yiu]cemi|血糖|глюкоз)\D{0,20}",
)
_PATIENT = "(?:patient|subject|participant|person|user|pt)(?:id|no|nr|number)?|usubjid"
_UNITS = "(?:u|iu|units)?"
_AMOUNTS = {
    Kind.BOLUS: f"(?:bolus|(?:rapid|fast)(?:acting)?insulin)(?:insulin|dose)?{_UNITS}",
    Kind.LONG_ACTING: f"{LONG_ACTING_NAMES}(?:insulin|dose)?{_UNITS}",
    Kind.CARBS: "(?:carbs?|carbohydrates?|cho|kohlenhydrate|glucides)(?:input)?(?:g|grams)?",
    Kind.EXERCISE: "exercisemin(?:utes)?",
    Kind.HEART_RATE: "(?:heartrate|hr)(?:bpm)?",
}
_BASAL_RATE = "basal(?:rate(?:uh|uhr|uperh)?|uh|uhr|uperh)"
_TIME_OF_DAY = r"\d\d?([:.h]\d\d(:\d\d(\.\d+)?|\.\d\d)?)?\s*([ap]\.? ?m\.?|uhr|z|[+-][\d:]+)?"
_OTHER_ROWS = "scan|calibr|alert|alarm|finger|strip|meter|smbg"
_SENSOR_ROWS = "egv|cgm|sgv|cbg|sensor.*|historic.*"


def recognises(names: Sequence[str], options: Options) -> bool:
    times, glucose = _time_columns(names, options), _glucose_columns(names, options)
    return bool(times and glucose) and glucose[0] not in times


def enter(table: Table, logbook: Logbook) -> None:
    glucose_columns = _glucose_columns(table.names, table.options)
    if len(glucose_columns) > 1 and not _differ_by_unit(table, glucose_columns):
        candidates = " and ".join(shown(table.headings[i]) for i in glucose_columns)
        raise table.error(f"{candidates} could each be the glucose; choose with --glucose-column")
    time_columns = _time_columns(table.names, table.options)
    stamps = _stamps(table, time_columns)
    times = parse_times(table, stamps)
    if re.search("utc|gmt", "".join(table.names[i] for i in time_columns)):
        times = as_utc(times)
    if len(times) > 2 and (moment_s(times).dropna() % (60 * MINUTES_PER_DAY) == 0).all():
        raise table.error("its dates have no time of day; name the column with --time-column")

    cells = _sensor_cells(table, table.at(glucose_columns[0]))
    table.notes.count("skipped", is_blank(cells).sum(), "glucose cells that are empty")
    glucose = glucose_by_unit(table, cells, table.column("(?:glucose)?units?|einheit")[cells.index])
    columns = {Kind.CGM: glucose, Kind.STEPS: counts(table, table.column("steps|stepcount"))}
    columns |= {kind: numbers(table, table.column(name)) for kind, name in _AMOUNTS.items()}
    rates = numbers(table, table.column(_BASAL_RATE))
    # Insulin for each row is a rate only where the rows are the record's steps.
    is_stepped = until_next_min(times).median() == STEP_MIN
    per_step = table.find("basalu") if is_stepped and "basal_u" in table.headings else None
    step_rates = numbers(table, table.at(per_step)) * STEPS_PER_HOUR
    if until_next_min(times.loc[columns[Kind.STEPS].dropna().index]).median() > STEP_MIN:
        table.notes.say(
            "assumed",
            "each step count to be of the 5 minutes from its time; a model sees the future in a "
            "longer period's total, unless you stamp that with the period's end",
        )
    patients, patient_column = _patients(table, stamps)
    for patient, rows in patients.groupby(patients, sort=False).groups.items():
        add = partial(logbook.add, table, patient=str(patient))
        for kind, values in columns.items():
            add(kind, times, values.reindex(rows))
        hold_min = until_next_min(times.loc[rates[rows].dropna().index])
        hold_min = hold_min.clip(upper=MINUTES_PER_DAY).fillna(STEP_MIN)
        add(Kind.BASAL, times, rates[rows], duration_min=hold_min)
        add(Kind.BASAL, times, step_rates[rows], duration_min=STEP_MIN)

    known = (*_AMOUNTS.values(), _BASAL_RATE, "steps|stepcount", "units?")
    used = {*time_columns, glucose_columns[0], patient_column, per_step, *map(table.find, known)}
    table.notes.say("read", f"time from {shown(stamps.name)} and glucose from {shown(cells.name)}")
    if unused := [shown(each) for i, each in enumerate(table.headings) if each and i not in used]:
        table.notes.say("skipped", f"the columns {', '.join(unused[:12])}")
    for heading in unused:
        if re.search("insulin|basal|bolus|carb", heading.lower()):
            cure = "to keep it, call it bolus_u, long_acting_u, basal_u_per_h or carbs_g"
            table.notes.say("dropped", f"the column {heading}, whose meaning is unclear; {cure}")


def _sensor_cells(table: Table, cells: pd.Series) -> pd.Series:
    """A column of types may tell the sensor's readings from scans, calibrations and alerts."""
    types = table.column("(?:event|record|reading)?type").str.lower()
    is_sensor = types.str.fullmatch(_SENSOR_ROWS)
    if not is_sensor.any():
        is_sensor = ~types.str.contains(_OTHER_ROWS)
    table.notes.count("skipped", (~is_sensor & (cells != "")).sum(), "values of other types")
    return cells[is_sensor]


def _glucose_columns(names: Sequence[str], options: Options) -> list[int]:
    if options.glucose_column:
        return matching(names, re.escape(fold(options.glucose_column)))[:1]
    return matching(names, *_GLUCOSE_PATTERNS)


def _differ_by_unit(table: Table, columns: list[int]) -> bool:
    names = [table.names[i] for i in columns]
    return len({re.sub(_UNIT, "", name) for name in names}) == 1 and len(set(names)) == len(names)


def _time_columns(names: Sequence[str], options: Options) -> list[int]:
    """One column, or a date's and a time's."""
    if options.time_column:
        if whole := matching(names, re.escape(fold(options.time_column))):
            return whole[:1]
        parts = [fold(each) for each in options.time_column.split("+")]
        return [names.index(each) for each in parts] if set(parts) <= set(names) else []
    both = f"(?:{_STAMP}|{_DATE}(?:and|und|et|y|e)?{_HOUR})"
    whole, dates, hours = (
        matching(names, f"local{each}|{each}local", f"{_WHOSE}{each}{_HOW}")[:1]
        for each in (both, _DATE, f"{_HOUR}(?:ofday)?")
    )
    return whole or dates + hours


def _stamps(table: Table, columns: list[int]) -> pd.Series:
    first, last = table.at(columns[0]), table.at(columns[-1])
    # A workbook gives a date its midnight, and may give a time of day a date long ago.
    last = last.str.replace(r"^(1899|1900|1904)-\d\d-\d\d[ T]", "", regex=True)
    if len(columns) == 1 or not last.str.lower().str.fullmatch(_TIME_OF_DAY).any():
        return last
    dates = first.str.replace("[ T]00:00:00$", "", regex=True)
    return (dates + " " + last).str.strip().rename(f"{first.name}+{last.name}")


def _patients(table: Table, stamps: pd.Series) -> tuple[pd.Series, int | None]:
    """Who each row belongs to, and the column that says so."""
    named = table.options.patient_column
    position = table.find(re.escape(fold(named))) if named else table.find(_PATIENT, "id")
    if named and position is None:
        raise table.error(unknown_name("column", named, table.headings))
    cells = table.at(position)
    is_row_number = not named and fold(str(cells.name)) == "id"
    is_row_number = is_row_number and stamps.groupby(cells).nunique().median() < 2
    if is_row_number or is_blank(cells).all():
        return pd.Series(UNNAMED, index=cells.index), None
    cells = cells.mask(cells == "").ffill().bfill()
    if named or cells.str.contains(r"\d").all():
        return cells, position
    table.notes.say(
        "converted", "names to numbers, in alphabetical order; --patient-column keeps them"
    )
    codes, names = cells.factorize(sort=True)
    numbered = [f"{UNNAMED}-{i + 1}" for i in range(len(names))] if len(names) > 1 else [UNNAMED]
    return pd.Series(pd.array(numbered, "str").take(codes), cells.index), position
