"""Each format has a NAME, `recognises(folded headings)` and `enter(table, logbook)`.

It may have ASIDE, a pattern of the folded headings that it passes over on purpose, and CURE, which
says how to keep a column that it does not know.

What is read of each:

- CareLink: sensor, finger-sticks, delivered boluses, the calculator's carbs, basal with temporary
  rates and suspensions, and Guardian Connect's markers; translated, or in several files. In auto
  mode, basal is the 670G's micro-boluses, or the 780G's daily total spread evenly.
- Glooko: the zip or its folder, in any language: sensor, finger-sticks, boluses, carbs, basal,
  injections, food and exercise. Its daily totals only check the rest.
- Tandem Source and t:connect: sensor, finger-sticks, boluses with their extended parts, carbs and
  basal. Hourly basal counts only where the 5-minute doses are missing.
- Dexcom Clarity: sensor, calibrations, carbs, exercise, and insulin that is known as fast or long,
  in any language.
- LibreView and Libre Pro: historic readings but never scans, strips, insulin, and carbs in grams,
  in any language.
- Tidepool: JSON, CSV or xlsx, from the API or the export: sensor, finger-sticks, basal, delivered
  boluses, injections, exercise, and the carbs of calculator, bolus and food rows. An exchange is 15
  g.
- Nightscout: entries (JSON or CSV), treatments and profile. An `sgv` of 12 or less is a status
  code. Basal is the profile's schedule, with its switches, changes of zone, temporary rates and
  suspensions, for as long as there are treatments. Extended boluses and carbs are spread.
  Long-acting insulin is known by its name. Trio's overrides are no exercise.
- xDrip: its SiDiary export: sensor, finger-sticks, carbs and doses. A dose is a bolus unless its
  remark names a long-acting insulin.
- Apple Health: the zip or `export.xml`: glucose, insulin and carbs. A sensor is told from a meter
  by the spacing of its readings.
- OhioT1DM: training and testing files join as `ohio-559`. Carbs are the meal diary's, and its hypo
  corrections go to `rescue_g`.
- AZT1D: a subject or the folder, as `azt1d-10`. A basal rate of 825 has lost its decimal point and
  is read as 0.825 U/h, with a warning. The later part of an extended bolus is not in the files. The
  pump's modes are not used.
- T1D-UOM: the folder or one participant's files, as `uom-2301`. Its Libre files mix in unmarked
  scans, so only the best chain of readings 14 to 16 minutes apart is kept. The watch's steps and
  energy are 15-minute totals, which come 10 minutes late in the record; its classes keep their
  time.
- simglucose: its rates become amounts, and `BG` becomes `true_glucose_mgdl`. It has one insulin
  column: above 4 times the median rate, the excess is a bolus.
- A plain table: CSV or xlsx with a time and a glucose column. Also read are an id (`patient`,
  `subject`, `id`), `bolus`, `long_acting`, `basal_u_per_h`, `carbs`, `fingerstick`, `exercise_min`,
  `heart_rate` and `steps`. Ids without a digit may be names, and are replaced by numbers. Glucose
  that is not spaced as a sensor's is taken for finger-sticks.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from glucoloop.data.readers import stored
from glucoloop.data.readers.formats import (
    apple_health,
    azt1d,
    carelink,
    clarity,
    glooko,
    libreview,
    nightscout,
    nightscout_basal,
    ohio,
    plain,
    simglucose,
    tandem,
    tidepool,
    uom,
    xdrip,
)
from glucoloop.data.readers.leftovers import name_columns
from glucoloop.data.readers.logbook import Logbook
from glucoloop.data.readers.options import Options
from glucoloop.data.readers.table import Table, fold
from glucoloop.data.readers.times import DayOrderError

JSON_FIELDS = tidepool.FIELDS | nightscout.FIELDS | nightscout_basal.FIELDS
_FORMATS = (
    *(ohio, apple_health, azt1d, uom, simglucose, carelink, tandem, xdrip),
    *(clarity, libreview, nightscout, tidepool),
)

# A table, after its format.
Known = tuple[ModuleType, Table]


def identify(headings: Sequence[str], options: Options, path: Path, head: str) -> ModuleType | None:
    """The format of a header, in a file whose text starts with `head`."""
    names = [fold(each) for each in headings]
    if stored.recognises(names):
        return stored
    is_plain = plain.recognises(names, options)
    if is_plain and options.glucose_column:
        return plain
    if glooko.recognises(headings, path, head):
        return glooko
    return next((each for each in _FORMATS if each.recognises(names)), plain if is_plain else None)


def fit(headings: Sequence[str], options: Options, path: Path, head: str) -> int:
    """2 for the header of a named format, 1 for that of a plain table, otherwise 0."""
    found = identify(headings, options, path, head)
    return 0 if found is None else 1 if found is plain else 2


def enter(tables: list[Known], logbook: Logbook) -> None:
    day_orders: dict[object, set[str]] = defaultdict(set)
    waiting = []
    for found, table in tables:
        export = table.path if found is plain else (found, _export_of(table.path))
        table = replace(table, day_orders=day_orders[export])
        table.notes.count("read", len(table.cells), f"rows as {found.NAME}")
        try:
            _enter(found, table, logbook)
        except DayOrderError:  # which a longer table of the same export may yet tell
            waiting.append((found, table))
    for found, table in waiting:
        _enter(found, table, logbook)
    # Nightscout's scheduled basal takes the profile and the treatments together.
    nightscout_basal.enter_schedule(
        [each for found, each in tables if found is nightscout], logbook
    )


def _enter(found: ModuleType, table: Table, logbook: Logbook) -> None:
    if len(table.cells):
        found.enter(table, logbook)
        cure = getattr(found, "CURE", f"that is not part of what is read of {found.NAME}")
        name_columns(table, getattr(found, "ASIDE", ""), cure)


def _export_of(path: Path) -> Path:
    is_in_subfolder = fold(path.parent.name) in ("insulindata", "manualdata")  # as Glooko's are
    return path.parent.parent if is_in_subfolder else path.parent
