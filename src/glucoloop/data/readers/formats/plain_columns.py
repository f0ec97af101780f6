"""Which columns of a plain table hold the time, the sensor's glucose and the people."""

import re
from collections.abc import Sequence

import pandas as pd

from glucoloop.data.readers.cells import is_blank
from glucoloop.data.readers.logbook import UNNAMED
from glucoloop.data.readers.options import Options
from glucoloop.data.readers.sensor import STEP_S
from glucoloop.data.readers.table import Table, fold, matching, shown
from glucoloop.data.readers.vocabulary import DATE, FOOD, HOUR, INSULIN, STAMP, topic
from glucoloop.errors import unknown_name

_WHOSE = "(?:local|device|display|event|reading|measurement|utc|unix|cgm|glucose|data|meter)?"
_HOW = "(?:local|utc|gmt|iso|ms|s|[ymdhstj]{4,})?"
_GLUCOSE = (
    "(?:gl[uy][ck]ose|glucos[ai]o?|glicose|gl[yiu]cemi[ea]|glukoza|blutzucker|bloodsugar|sugar"
    "|gluc|glu|gl|bgl?|sgv?|cgm|egv|cbg|bz)"
)
_UNIT = "(?:in)?(?:mgdl|mgperdl|mmoll?|mmolperl)"
_METER = "finger|meter|strip|smbg|capill?ar|kapillar|manu[ae]l|[ck]alibr|指尖|末梢"
_NO_SENSOR = (
    f"{_METER}|scan|bwz|wizard|bolus|calcul|input|eingabe|enter|target|ziel|cible|objetivo|predict"
    "|forecast|average|rateofchange|trend|unit"
)
_GLUCOSE_PATTERNS = (
    f"(?:cgm|sensor|historic|interstitial){_GLUCOSE}?(?:value|reading|level)?s?{_UNIT}|cgm|sgv"
    f"|sg(?:{_UNIT})?"
    f"|(?:cgm|sensor|historic|interstitial){_GLUCOSE}(?:value|reading|level)?s?",
    f"(?:blood)?{_GLUCOSE}(?:value|reading|level|concentration|wert|waarde)?s?(?:{_UNIT})?",
    f"(?:value|reading|wert|valeur|valor)?{_UNIT}",
    rf"(?!true|.*(?:{_NO_SENSOR}))\D{{0,15}}(?:gl[uy][ck]os|gl[yiu]cemi|血糖|глюкоз)\D{{0,20}}",
)
SENSOR = ".*(?:cgm|sensor|historic|interstitial|sgv|egv|cbg).*"
FINGERSTICK = (
    f"(?:fingerstick|smbg)(?:{_UNIT})?|(?=.*(?:{_METER})).*(?:{_UNIT}|{_GLUCOSE}(?:value)?)"
)
_PATIENT = "(?:patient|subject|participant|person|user|pt)(?:id|no|nr|number)?|usubjid"
_MAYBE_PATIENT = (
    ".*(?:pa[tcz]i?ent|pacjent|subj|su[jg]et|soggett|particip|person|proband|teilnehm|deelnem"
    "|пациент|患者).*|(?:last|first|sur)?name|nom|(?:study|case|deident)(?:id|code)|[ps]id|who"
    "|code|individual|volunteer"
)
SENSOR_ROWS = "egv|cgm|sgv|cbg|sensor.*|historic.*"
_OTHER_LABELS = r"^(?:finger ?(?:stick|prick)?|(?:bg |gluco)?meter|smbg|calibration|scan)$"
_MOST_TYPES = 12
_MOST_DOUBLED = 0.2
_FEWEST_ROWS_EACH = 2


def glucose_columns(names: Sequence[str], options: Options) -> list[int]:
    if options.glucose_column:
        return matching(names, re.escape(fold(options.glucose_column)))[:1]
    has_types = {"recordtype", "units"} <= set(names)  # as in the Jaeb Center's trials
    return matching(names, *_GLUCOSE_PATTERNS) or (matching(names, "value") if has_types else [])


def differ_by_unit(table: Table, columns: list[int]) -> bool:
    names = [table.names[i] for i in columns]
    return len({re.sub(_UNIT, "", name) for name in names}) == 1 and len(set(names)) == len(names)


def unit_column(table: Table) -> int | None:
    """The column that gives each row's unit of glucose, whatever its heading."""
    for position, cells in table.cells.items():
        if cells.str.fullmatch(r"(?i)(?:mg|mmol|мг|ммоль)[\W\d]*(?:per)?\W*\pL{0,2}\W?").any():
            return int(str(position))
    return None


def time_columns(names: Sequence[str], options: Options) -> list[int]:
    """One column, or a date's and a time's."""
    if options.time_column:
        if whole := matching(names, re.escape(fold(options.time_column))):
            return whole[:1]
        parts = [fold(each) for each in options.time_column.split("+")]
        return [names.index(each) for each in parts] if set(parts) <= set(names) else []
    both = f"(?:{STAMP}|{DATE}(?:and|und|et|y|e)?{HOUR})"
    whole, dates, hours = (
        matching(names, f"local{each}|{each}local", f"{_WHOSE}{each}{_HOW}")[:1]
        for each in (both, DATE, f"{HOUR}(?:ofday)?")
    )
    return whole or dates + hours


def row_types(table: Table, has_glucose: pd.Series) -> pd.Series:
    """Each row's kind in lower case, from a column that is called so or that tells them apart."""
    if (named := table.find("(?:event|record|reading|measurement|entry)?type")) is not None:
        return table.at(named).str.lower()
    for _, cells in table.cells.items():
        labels = pd.Series(cells[has_glucose].unique()).str.lower()
        if len(labels) > _MOST_TYPES or (labels == "").any():
            continue
        has_amounts = any(topic(each) in (INSULIN, FOOD) for each in labels)
        has_sensor = labels.str.fullmatch(SENSOR_ROWS).any()
        if labels.str.contains(_OTHER_LABELS).any() or (has_sensor and has_amounts):
            return cells.str.lower()
    return table.at(None)


def patients(table: Table, stamps: pd.Series, at_s: pd.Series) -> tuple[pd.Series, int | None]:
    """Who each row belongs to, and the column that says so."""
    named, is_timed = table.options.patient_column, at_s.notna()
    position = table.find(re.escape(fold(named))) if named else table.find(_PATIENT, "id")
    if named and position is None:
        raise table.error(unknown_name("column", named, table.headings))
    cells = table.at(position)
    is_row_number = not named and fold(str(cells.name)) == "id"
    is_row_number = is_row_number and stamps.groupby(cells).nunique().median() < 2
    if is_row_number or is_blank(cells.mask(cells == "").ffill().fillna("")[is_timed]).all():
        _doubt_one_person(table, at_s.dropna() // STEP_S)
        return pd.Series(UNNAMED, index=cells.index), None
    # A row without a time, such as one of totals, names nobody of its own.
    cells = cells.mask(cells == "").ffill().where(is_timed).ffill().bfill().fillna(UNNAMED)
    if named or cells.str.contains(r"\d").all():
        return cells, position
    codes, names = cells.factorize(sort=True)
    numbered = [f"{UNNAMED}-{i + 1}" for i in range(len(names))] if len(names) > 1 else [UNNAMED]
    what = (
        f"the ids in {shown(table.headings[position or 0])} to be names, and numbered them in "
        "alphabetical order; --patient-column keeps them"
    )
    table.notes.say("assumed", what)
    return pd.Series(pd.array(numbered, "str").take(codes), cells.index), position


def _doubt_one_person(table: Table, steps: pd.Series) -> None:
    """A column may tell people apart by its heading, or by parting rows of the same minutes."""
    named = matching(table.names, _MAYBE_PATIENT)
    doubled = steps.duplicated().sum()
    for position in range(len(table.names)) if doubled > _MOST_DOUBLED * len(steps) else named:
        cells = table.at(position)[steps.index]
        if not 1 < (count := cells[cells != ""].nunique()) <= len(cells) / _FEWEST_ROWS_EACH:
            continue
        if position in named or (
            not topic(table.headings[position])
            and position not in table.taken
            and (cells != "").all()
            and pd.concat([cells, steps], axis="columns").duplicated().sum() < doubled / 10
        ):
            table.notes.say(
                "assumed",
                f"one person, although {shown(cells.name)} has {count:,} different values; "
                "--patient-column tells them apart",
            )
