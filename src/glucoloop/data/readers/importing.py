"""The steps of an import, from paths to the record."""

import logging
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.readers import account, clock, delivery, formats, screening, stored, totals
from glucoloop.data.readers.archives import files_in, refuse_large
from glucoloop.data.readers.grid import MAX_ROWS, to_rows
from glucoloop.data.readers.logbook import STATED, Entries, Kind, Logbook
from glucoloop.data.readers.notes import Note, Notes
from glucoloop.data.readers.options import Options, find_zone
from glucoloop.data.readers.sources import head_of, is_parquet, load_tables, name_unread
from glucoloop.data.readers.table import ForeignFileError
from glucoloop.data.record import as_record, read_record
from glucoloop.errors import InputError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_log = logging.getLogger(__name__)
_TOTALS = (Kind.BOLUS, Kind.LONG_ACTING, Kind.CARBS)


@dataclass(frozen=True)
class Imported:
    """The `record`, and `notes` on what was done to make it.

    `found` has, for each patient, what the files held before copies were merged and the grid laid.
    """

    record: pd.DataFrame
    notes: list[Note]
    found: dict[str, dict[str, Any]]

    @property
    def account(self) -> str:
        """A few lines on what was read, with daily totals, and on what was left out."""
        return account.account(self.record, self.notes)


def read(paths: Paths, **options: str | None) -> pd.DataFrame:
    """The record in `paths`, files, folders or archives, whatever their format.

    What was dropped or assumed is logged as a warning. The `options` are those of `import_files`.
    """
    imported = import_files(paths, **options)
    for note in account.warnings(imported.notes):
        _log.warning("%s", note)
    return imported.record


def import_files(paths: Paths, **options: str | None) -> Imported:
    """The record in `paths`, with an account of what was read, converted, merged and dropped.

    `options`, needed only where the files cannot tell: `time_column`, `glucose_column`,
    `patient_column`, `unit` ("mg/dL" or "mmol/L"), `day_order` ("day-first" or "month-first"),
    `time_zone` (such as "Europe/Paris"), `encoding`, and `patient`, the name for one person.
    """
    chosen = Options(**options)
    given = _as_paths(paths)
    if not given:
        raise InputError("name at least one file or folder to read")
    notes: list[Note] = []
    records, tables = _load(given, chosen, notes)
    records += [stored.from_table(table) for found, table in tables if found is stored]
    logbook = Logbook()
    formats.enter([each for each in tables if each[0] is not stored], logbook)
    del tables

    found = {}
    rows: list[pd.DataFrame] = []
    for patient in logbook.patients():
        about = Notes(chosen.patient or patient, notes)
        entries = logbook.take(patient)
        screening.drop_implausible(entries, about)
        if Kind.CGM not in entries:
            about.say("dropped", "all entries, since there is no sensor reading")
            continue
        found[about.source] = _found(entries, about)
        stated = {kind: entries.pop(kind) for kind in STATED if kind in entries}
        zone = find_zone(chosen.time_zone) if chosen.time_zone else None
        offsets = clock.place(entries, zone, logbook.zone, about)
        screening.drop_strays(entries, about)
        screening.merge_copies(entries, about)
        screening.doubt_twins(entries, about)
        delivery.settle_basal_totals(entries, about)
        delivery.delay_totals(entries, about)
        rows_left = MAX_ROWS - sum(map(len, rows))
        own = to_rows(entries, offsets, logbook.files, about, rows_left)
        totals.doubt_units(own, about)
        totals.check_stated(stated, own, about)
        rows.append(own.assign(patient=patient))
    records = [each for each in (*records, *map(as_record, rows)) if len(each)]
    if not records:
        losses = [each for each in notes if each.action == "dropped" and each.count]
        losses += [each for each in notes if "finger-sticks, since" in each.what]
        why = f" ({str(losses[0]).removeprefix(f'{losses[0].source}: ')})" if losses else ""
        raise InputError(
            f"{', '.join(map(str, given))} holds no sensor readings{why}; "
            "include the file with the glucose data"
        )
    return Imported(_named(stored.join(records, notes), chosen.patient), notes, found)


def _as_paths(paths: Any) -> list[Path]:
    if not isinstance(paths, pd.DataFrame):  # whose headings would pass for paths
        with suppress(TypeError):
            return list(map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths))
    raise InputError(f"expected the path of a file or folder, not a {type(paths).__name__}")


def _load(
    given: list[Path], options: Options, notes: list[Note]
) -> tuple[list[pd.DataFrame], list[formats.Known]]:
    records: list[pd.DataFrame] = []
    tables: list[formats.Known] = []
    for path in given:
        count = len(records) + len(tables)
        unread, heads, why = [], [], "name a file to learn why"
        for file in files_in(path):
            try:
                if is_parquet(file):
                    refuse_large(file.path, file.size)
                    records.append(read_record(file.path))
                    Notes(str(file.path), notes).count("read", len(records[-1]), "rows of a record")
                else:
                    tables += load_tables(file, options, notes)
            except ForeignFileError as error:
                if file.path == path:
                    raise
                unread.append(file)
                heads.append(head_of(file))
                why = str(error) if file.is_packed and not file.is_foreign else why
        if len(records) + len(tables) == count:
            raise InputError(f"{path} holds no file in a known format; {why}")
        name_unread(unread, heads, path, notes)
    return records, tables


def _found(entries: Entries, notes: Notes) -> dict[str, Any]:
    for kind, each in entries.items():
        is_amount = kind in (*_TOTALS, Kind.BASAL_DOSE)
        count = (each["value"] > 0).sum() if is_amount else each["value"].count()
        notes.count("read", count, kind.plural)
    readings = entries[Kind.CGM]
    is_utc = readings["utc_s"].notna().all()
    seconds = readings["utc_s"] if is_utc else readings["clock_s"].fillna(readings["utc_s"])
    epoch = datetime(1970, 1, 1, tzinfo=UTC if is_utc else None)
    return {
        "readings": len(readings),
        "first": (epoch + timedelta(seconds=seconds.min())).isoformat(),
        "last": (epoch + timedelta(seconds=seconds.max())).isoformat(),
        "mean_mgdl": float(readings["value"].mean()),
    } | {
        kind.column: float(np.sum(entries[kind]["value"])) if kind in entries else None
        for kind in _TOTALS
    }


def _named(record: pd.DataFrame, patient: str | None) -> pd.DataFrame:
    if patient is None:
        return record
    if (count := record["patient"].nunique()) > 1:
        raise InputError(f"--patient names one person, but the data holds {count}; leave it out")
    return record.assign(patient=patient)
