"""Any table with a time and a glucose column."""

import re
from collections.abc import Sequence
from functools import partial

import pandas as pd

from glucoloop.data.readers.cells import counts, glucose_by_unit, glucose_mgdl, is_blank, numbers
from glucoloop.data.readers.formats import plain_columns
from glucoloop.data.readers.leftovers import is_data, name_rows
from glucoloop.data.readers.logbook import Kind, Logbook
from glucoloop.data.readers.options import Options
from glucoloop.data.readers.sensor import is_series
from glucoloop.data.readers.table import Table, shown
from glucoloop.data.readers.times import (
    as_utc,
    joined_stamps,
    moment_s,
    parse_times,
    until_next_min,
)
from glucoloop.data.readers.vocabulary import GLUCOSE, LONG_ACTING_NAMES, topic
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_HOUR

NAME = "a plain table"
CURE = (
    "to keep one, call it bolus_u, long_acting_u, carbs_g, fingerstick_mgdl, basal_u (for each "
    "5-minute row), basal_u_per_h or basal_u_per_min"
)
_UNITS = "(?:u|iu|units)?"
_BOLUS = "(?:bolus|(?:rapid|fast)(?:acting)?insulin)"
_CARBS = "(?:carbs?|carbohydrates?|cho|kohlenhydrate|glucides)"
_AMOUNTS = {
    Kind.BOLUS: f"{_BOLUS}(?:insulin|dose|volumedelivered)?{_UNITS}",
    Kind.LONG_ACTING: f"{LONG_ACTING_NAMES}(?:insulin|dose)?{_UNITS}",
    Kind.CARBS: f"{_CARBS}(?:input)?(?:g|grams)?",
    Kind.EXERCISE: "exercisemin(?:utes)?",
    Kind.HEART_RATE: "(?:heartrate|hr)(?:bpm)?",
}
_PER_MINUTE = {Kind.BOLUS: "bolusu(?:per)?min", Kind.CARBS: f"{_CARBS}g(?:per)?min"}
_BASAL_RATE = "basal(?:rate(?:uh|uhr|uperh)?|uh|uhr|uperh)"
_BASAL_PER_MINUTE = "basal(?:rate)?u(?:per)?min"
# What a heading without a unit is taken to mean, and the heading that would say so.
_UNSTATED = {
    Kind.BOLUS: ("U", "bolus_u"),
    Kind.LONG_ACTING: ("U", "long_acting_u"),
    Kind.CARBS: ("g", "carbs_g"),
    Kind.BASAL: ("U/h", "basal_u_per_h"),
}
_STATED_UNIT = ".*(?:u|units|g|grams|uh|uhr|uperh|min)"
_HUPA = {"time", "glucose", "basalrate", "bolusvolumedelivered", "carbinput"}
_HUPA_SERVING_G, _HUPA_MOST_SERVINGS, _HUPA_MOST_U_PER_ROW = 10, 12, 0.3
_METER_ROWS = "calibr|finger|strip|meter|smbg|manual|bgm"
_OTHER_ROWS = f"{_METER_ROWS}|scan|alert|alarm|wizard|calculator"
_MOST_LABELS = 1000


def recognises(names: Sequence[str], options: Options) -> bool:
    times = plain_columns.time_columns(names, options)
    glucose = plain_columns.glucose_columns(names, options)
    return bool(times and glucose) and glucose[0] not in times


def enter(table: Table, logbook: Logbook) -> None:
    stamps, times = _times(table)
    at_s = moment_s(times)
    patients, patient_column = plain_columns.patients(table, stamps, at_s)
    columns = _glucose(table, times, patients)
    columns[Kind.STEPS] = counts(table, table.column("steps|stepcount"))
    columns |= {kind: numbers(table, table.column(name)) for kind, name in _AMOUNTS.items()}
    step_min = at_s.sort_values().groupby(patients).diff().where(lambda s: s > 0).median() / 60
    for kind, name in _PER_MINUTE.items():
        columns[kind] = columns[kind].fillna(numbers(table, table.column(name)) * step_min)
    rates = numbers(table, table.column(_BASAL_RATE))
    rates = rates.fillna(numbers(table, table.column(_BASAL_PER_MINUTE)) * 60)
    # Insulin for each row is a rate only where the rows are the record's steps.
    per_step = (
        table.find("basalu") if step_min == STEP_MIN and "basal_u" in table.headings else None
    )
    step_rates = numbers(table, table.at(per_step)) * STEPS_PER_HOUR
    if _is_hupa(table, rates, step_min):
        rates, columns[Kind.CARBS] = rates * STEPS_PER_HOUR, _hupa_carbs(table, columns[Kind.CARBS])
    else:
        _state_units(table, columns | {Kind.BASAL: rates})
    if until_next_min(times.loc[columns[Kind.STEPS].dropna().index]).median() > STEP_MIN:
        table.notes.say(
            "assumed",
            "each step count to be of the 5 minutes from its time; a model sees the future in a "
            "longer period's total, unless you stamp that with the period's end",
        )
    for patient, rows in patients.groupby(patients, sort=False).groups.items():
        add = partial(logbook.add, table, patient=str(patient))
        for kind, values in columns.items():
            add(kind, times, values.reindex(rows))
        hold_min = until_next_min(times.loc[rates[rows].dropna().index])
        hold_min = hold_min.clip(upper=MINUTES_PER_DAY).fillna(STEP_MIN)
        add(Kind.BASAL, times, rates[rows], duration_min=hold_min)
        add(Kind.BASAL, times, step_rates[rows], duration_min=STEP_MIN)

    table.take(table.at(patient_column))
    unused = [i for i, each in enumerate(table.headings) if each and i not in table.taken]
    amounts = [rates, step_rates, *(columns[kind] for kind in _UNSTATED if kind in columns)]
    _name_labelled_rows(table, unused, pd.concat(amounts, axis=1).fillna(0).sum(axis=1) == 0)
    if others := [shown(table.headings[i]) for i in unused if not topic(table.headings[i])]:
        table.notes.say("skipped", f"the columns {', '.join(others[:12])}")


def _times(table: Table) -> tuple[pd.Series, pd.DataFrame]:
    positions = plain_columns.time_columns(table.names, table.options)
    first, last = (table.take(table.at(positions[i])) for i in (0, -1))
    stamps = joined_stamps(first, last) if len(positions) > 1 else last
    # The Jaeb Center's tables give the right time beside that of a device whose clock was off.
    adjusted = table.take(table.column(f"{table.names[positions[0]]}adjusted"))
    stamps = stamps.mask(adjusted != "", adjusted)
    times = parse_times(table, stamps)
    if re.search("utc|gmt", "".join(table.names[i] for i in positions)):
        times = as_utc(times)
    if len(times) > 2 and (moment_s(times).dropna() % (60 * MINUTES_PER_DAY) == 0).all():
        raise table.error("its dates have no time of day; name the column with --time-column")
    table.notes.say("read", f"time from {shown(stamps.name)}")
    return stamps, times


def _glucose(table: Table, times: pd.DataFrame, patients: pd.Series) -> dict[Kind, pd.Series]:
    """The sensor's readings and the finger-sticks, told apart by heading, type or pace."""
    positions = plain_columns.glucose_columns(table.names, table.options)
    if len(positions) > 1 and not plain_columns.differ_by_unit(table, positions):
        candidates = " and ".join(shown(table.headings[i]) for i in positions)
        raise table.error(f"{candidates} could each be the glucose; choose with --glucose-column")
    cells = table.take(table.at(positions[0]))
    for position in positions[1:]:
        table.take(table.at(position)[cells != ""])
    table.notes.say("read", f"glucose from {shown(cells.name)}")

    types = plain_columns.row_types(table, cells != "")
    is_sensor = types.str.fullmatch(plain_columns.SENSOR_ROWS) & ~types.str.contains(_METER_ROWS)
    is_named = bool(is_sensor.any() or table.options.glucose_column)
    if not is_sensor.any():
        is_sensor = ~types.str.contains(_OTHER_ROWS)
    is_meter = ~is_sensor & types.str.contains(_METER_ROWS)
    name_rows(table.notes, types[~is_sensor & ~is_meter & (cells != "")], "values")
    table.notes.count("skipped", is_blank(cells[is_sensor]).sum(), "glucose cells that are empty")
    units = table.take(table.at(plain_columns.unit_column(table)))
    glucose = glucose_by_unit(table, cells[is_sensor | is_meter], units).reindex(cells.index)

    is_named |= bool(re.fullmatch(plain_columns.SENSOR, table.names[positions[0]]))
    paces = moment_s(times)[is_sensor & (glucose > 0)].groupby([patients, times["utc_s"].isna()])
    if not is_named and paces.ngroups and not any(is_series(each) for _, each in paces):
        is_meter, is_sensor = is_meter | (is_sensor & (glucose > 0)), is_sensor & False
        table.notes.say(
            "assumed",
            f"{shown(cells.name)} to hold finger-sticks, since its values lie far apart; "
            "--glucose-column reads it as the sensor",
        )
    meter = table.find(plain_columns.FINGERSTICK)
    fingersticks = glucose_mgdl(table, table.at(None if meter in positions else meter))
    return {Kind.CGM: glucose[is_sensor], Kind.FINGERSTICK: fingersticks.fillna(glucose[is_meter])}


def _state_units(table: Table, columns: dict[Kind, pd.Series]) -> None:
    headings = {kind: table.find(_AMOUNTS.get(kind, _BASAL_RATE)) for kind in _UNSTATED}
    unstated = {
        kind: table.headings[position]
        for kind, position in headings.items()
        if position is not None
        and (columns[kind] > 0).any()
        and not re.fullmatch(_STATED_UNIT, table.names[position].removesuffix("ing"))
    }
    if unstated:
        units = ", ".join(f"{shown(name)} in {_UNSTATED[k][0]}" for k, name in unstated.items())
        table.notes.say(
            "assumed",
            f"the units that the headings do not state: {units}, and none per minute or in "
            f"servings; headings such as {_UNSTATED[next(iter(unstated))][1]} or bolus_u_per_min "
            "state them",
        )


def _is_hupa(table: Table, rates: pd.Series, step_min: float) -> bool:
    """The HUPA-UCM data set calls the insulin of each row a rate."""
    is_hupa = set(table.names) >= _HUPA and step_min == STEP_MIN
    if is_hupa := is_hupa and not rates[rates > 0].median() > _HUPA_MOST_U_PER_ROW:
        what = "HUPA-UCM's units: 'basal_rate' in U for each 5-minute row, and boluses in U"
        table.notes.say("assumed", what)
    return is_hupa


def _hupa_carbs(table: Table, carbs: pd.Series) -> pd.Series:
    is_in_servings = carbs[carbs > 0].median() <= _HUPA_MOST_SERVINGS
    unit = f"servings of {_HUPA_SERVING_G} g" if is_in_servings else "g"
    table.notes.count("assumed", (carbs > 0).sum(), f"values of 'carb_input' to be in {unit}")
    return carbs * (_HUPA_SERVING_G if is_in_servings else 1)


def _name_labelled_rows(table: Table, unused: list[int], has_no_amount: pd.Series) -> None:
    """A row may say in words that it is a dose or a meal, with its amount in a shared column."""
    for position in unused:
        cells = table.at(position)[has_no_amount]
        labels = cells[cells.str.contains(r"\pL\pL")].unique()[:_MOST_LABELS]
        telling = [each for each in labels if is_data(each) and topic(each) != GLUCOSE]
        name_rows(table.notes, cells[cells.isin(telling)], "rows without a known amount")
