"""Apple Health's export.xml, into which the apps of sensors, pens and loops all write."""

from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd

from glucoloop.data.readers.cells import glucose_by_unit, numbers
from glucoloop.data.readers.leftovers import name_rows
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.markup import Element
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.sensor import is_series
from glucoloop.data.readers.table import Table
from glucoloop.data.readers.times import DAY_S, moment_s, parse_times
from glucoloop.data.readers.vocabulary import topic

NAME = "Apple Health"
FIELDS = frozenset(
    {"healthtype", "sourcename", "unit", "startdate", "enddate", "value", "reason", "byhand"}
)
_PREFIX = "HKQuantityTypeIdentifier"
_GLUCOSE, _INSULIN, _CARBS = "BloodGlucose", "InsulinDelivery", "DietaryCarbohydrates"
_READ = {_PREFIX + each: each for each in (_GLUCOSE, _INSULIN, _CARBS)}
_METADATA = {"HKInsulinDeliveryReason": "reason", "HKWasUserEntered": "byhand"}
_BASAL = "1"  # a reason; 2 is a bolus
_SMALLEST_INJECTION_U = 1
_LONGEST_SEASON_S = 240 * DAY_S


def recognises(names: Sequence[str]) -> bool:
    return "healthtype" in names


def is_clinical_copy(head: str) -> bool:
    """Whether a file is export_cda.xml, which repeats some of export.xml."""
    return "<ClinicalDocument" in head and "Health Data Export" in head


def documents(elements: Iterator[Element], notes: Notes) -> Iterator[dict[str, str]]:
    """The records that are read. Most of an export is others, which are only counted."""
    others: Counter[str] = Counter()
    record: dict[str, str] | None = None
    record_depth = 0
    for depth, tag, attributes in elements:
        if record is not None and depth <= record_depth:
            yield record
            record = None
        if tag == "Record" and attributes.get("type") in _READ:
            record, record_depth = attributes, depth
            record["healthtype"] = _READ[record.pop("type")]
        elif record is not None:
            if name := _METADATA.get(attributes.get("key", "")):
                record[name] = attributes.get("value", "")
        elif tag == "Record" or depth == 2:
            others[attributes.get("type", tag)] += 1
    if record is not None:
        yield record
    labels: Counter[str] = Counter()
    for name, count in others.items():
        label = name.removeprefix(_PREFIX)
        # Foods are groups of records, and sugar and fibre are parts of the carbs.
        is_nutrient = label.startswith(("Dietary", "HKCorrelation")) and topic(label)
        labels["nutrients" if is_nutrient else label] += count
    name_rows(notes, labels, "records")
    yield {"healthtype": ""}  # so that a file without any is still known for what it is


def enter(table: Table, logbook: Logbook) -> None:
    table = table.where(table.column("healthtype") != "")
    types, values = table.column("healthtype"), table.column("value")
    times = parse_times(table, table.column("startdate"))
    offsets_s = (times["clock_s"] - times["utc_s"]).dropna()
    is_long = times["utc_s"].max() - times["utc_s"].min() > _LONGEST_SEASON_S
    if is_long and offsets_s.nunique() == 1 and not table.options.time_zone:
        what = "one offset from UTC for the whole year, as the export does; pass --time-zone"
        table.notes.say("assumed", what)
    _enter_glucose(table.where(types == _GLUCOSE), times, logbook)
    _enter_insulin(table.where(types == _INSULIN), times, logbook)
    is_in_grams = table.column("unit").isin(["g", ""])
    logbook.add(table, Kind.CARBS, times, numbers(table, values[(types == _CARBS) & is_in_grams]))
    table.notes.count("dropped", ((types == _CARBS) & ~is_in_grams).sum(), "carb entries not in g")


def _enter_glucose(table: Table, times: pd.DataFrame, logbook: Logbook) -> None:
    """Meters and sensors write the same type, so a sensor is known by its pace."""
    glucose = glucose_by_unit(table, table.column("value"), table.column("unit"))
    apps = table.column("sourcename")
    at_s = moment_s(times)[table.cells.index[table.column("byhand") != "1"]]
    sensors = [app for app, each in at_s.groupby(apps) if len(each) > 1 and is_series(each)]
    is_sensor = apps.isin(sensors) & apps.index.isin(at_s.index)
    logbook.add(table, Kind.CGM, times, glucose[is_sensor], tag=apps)
    logbook.add(table, Kind.FINGERSTICK, times, glucose[~is_sensor])
    what = "glucose values as finger-sticks, since they were typed in or lie far apart"
    table.notes.count("converted", (~is_sensor).sum(), what)


def _enter_insulin(table: Table, times: pd.DataFrame, logbook: Logbook) -> None:
    doses, reason = numbers(table, table.column("value")), table.column("reason")
    ends = parse_times(table, table.column("enddate"))
    length_min = ((moment_s(ends) - moment_s(times)[ends.index]) / 60).fillna(0)
    is_basal = reason == _BASAL
    is_injected = is_basal & (length_min == 0) & (doses >= _SMALLEST_INJECTION_U)
    logbook.add(table, Kind.LONG_ACTING, times, doses[is_injected])
    pumped = doses[is_basal & ~is_injected]
    logbook.add(table, Kind.BASAL_DOSE, times, pumped, duration_min=length_min)
    logbook.add(table, Kind.BOLUS, times, doses[~is_basal], duration_min=length_min)
    what = "insulin doses of no stated kind to be boluses"
    table.notes.count("assumed", (reason == "").sum(), what)
    if (apps := table.column("sourcename").nunique()) > 1:
        table.notes.say(
            "assumed", f"the doses of {apps} apps to be different ones, bar exact copies"
        )
