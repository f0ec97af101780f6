"""Resolve `patients`: a name, a group, a sample, a file, a patient's table, or a list of them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from glucoloop.errors import InputError, unknown_name
from glucoloop.sim.bodies import DEFAULT_MODEL
from glucoloop.sim.patients.own import complete_rows
from glucoloop.sim.patients.patient import GROUPS, Draw, Patient, Row, from_row, published_patients
from glucoloop.sim.patients.sampling import (
    MAX_SAMPLE,
    POPULATIONS,
    Sample,
    draw_patients,
    require_group,
    sample_patients,
)

_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".toml")
_SAMPLED_NAME = re.compile(
    f"(?:({'|'.join(sorted(POPULATIONS.keys() - {DEFAULT_MODEL}))})-)?"
    r"(adult|adolescent|child)#s(0|[1-9][0-9]{0,8})-((?!0{6})[0-9]{6})"
)
_PLURALS = {group: plural for plural, group in GROUPS.items()}

_Entry = str | Sample | Row  # one patient's name, a sample, or one patient's complete row


def select_patients(selection: Any) -> list[Patient]:
    chosen = [patient for entry in _entries(selection) for patient in _patients_of(entry)]
    name, count = Counter(patient.name for patient in chosen).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name!r} is chosen {count} times; use replicates to repeat a patient")
    return chosen


def portable_selection(selection: Any) -> list[Any]:
    """The same patients, for JSON, with the content of any file in place of its name."""
    return [each.model_dump() if isinstance(each, Sample) else each for each in _entries(selection)]


def anchored(selection: Any, folder: Path) -> Any:
    """`selection`, with the files that lie in `folder` named by their whole path."""
    if isinstance(selection, list):
        return [anchored(each, folder) for each in selection]
    is_there = _is_file_name(selection) and (folder / selection).is_file()
    return str(folder / selection) if is_there else selection


def _entries(selection: Any) -> list[_Entry]:
    is_list = isinstance(selection, Sequence) and not isinstance(selection, str)
    entries = [entry for each in (selection if is_list else [selection]) for entry in _expand(each)]
    count = sum(each.sample if isinstance(each, Sample) else 1 for each in entries)
    if not count:
        raise InputError("name at least one patient")
    if count > MAX_SAMPLE:
        raise InputError(f"{count:,} patients are over the limit of {MAX_SAMPLE:,}")
    return entries


def _expand(choice: Any) -> Sequence[_Entry]:
    if isinstance(choice, Mapping):
        is_patient = "sample" not in choice and not choice.keys().isdisjoint(("name", "like"))
        return complete_rows([choice]) if is_patient else [Sample(**choice)]
    if _is_file_name(choice):
        return _read(Path(choice).expanduser())
    if not isinstance(choice, str):
        raise InputError(
            'should be a group such as "adults", a name, a file, a table such as { sample = 100 }, '
            f"or a list of them (got {choice!r:.60})"
        )
    published = published_patients()
    if choice in published:
        return [choice]
    if draw := _draw_named(choice):
        require_group(draw.model, _PLURALS[draw.group])
        return [choice]
    if choice in POPULATIONS:
        cure = f'sample its patients, as in {{ sample = 100, model = "{choice}" }}'
        raise InputError(f"{choice!r} is a model; {cure}")
    if choice != "all" and choice not in GROUPS:
        raise InputError(unknown_name("patient or group", choice, [*GROUPS, "all", *published]))
    return [n for n, each in published.items() if choice == "all" or each.group == GROUPS[choice]]


def _draw_named(name: str) -> Draw | None:
    if not (found := _SAMPLED_NAME.fullmatch(name)):
        return None
    return Draw(found[2], int(found[3]), int(found[4]), found[1] or DEFAULT_MODEL)


def _is_file_name(choice: Any) -> bool:
    is_text = isinstance(choice, str)
    return isinstance(choice, Path) or (is_text and choice.lower().endswith(_FILE_SUFFIXES))


def _read(path: Path) -> list[Row]:
    # Imported here, so that an environment starts without pandas.
    from glucoloop.sim.patients.files import read_descriptions

    descriptions = read_descriptions(path)
    try:
        return complete_rows(descriptions)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _patients_of(entry: _Entry) -> Sequence[Patient]:
    if isinstance(entry, Sample):
        return sample_patients(entry)
    if not isinstance(entry, str):
        return [from_row(entry)]
    if draw := _draw_named(entry):
        return draw_patients([draw])
    return [published_patients()[entry]]
