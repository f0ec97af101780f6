"""Write what a paper needs of a trial into a folder."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.data.files import refuse_existing, replacing_files
from glucoloop.data.tables import write_table
from glucoloop.errors import InputError
from glucoloop.reports.export.citations import cited_files
from glucoloop.reports.export.files import figures_and_tables
from glucoloop.reports.export.methods import SETTINGS_FILE, Changes, methods
from glucoloop.reports.trial_data import TrialData
from glucoloop.scenarios.scenario import Scenario

_DIFFERENCES = "paired_differences.csv"
_LIST = ".exported"  # of the files, so that the next export leaves none of them stale
_BODY = ("physiology", "prescription")


def export(
    manifest: Mapping[str, Any],
    scenarios: Sequence[TrialData],
    differences: pd.DataFrame,
    folder: Path,
    *,
    overwrite: bool,
) -> None:
    if folder.is_file():
        raise InputError(f"{folder} is a file; name a folder")
    refuse_existing(folder / "methods.txt", overwrite=overwrite)  # before the work, if it can tell
    version = manifest["package_version"]
    texts = cited_files(methods(scenarios, version, _changes(scenarios)), version)
    settings = {
        key: manifest[key]
        for key in ("package_version", "library_versions", "trial")
        if key in manifest
    }
    texts[SETTINGS_FILE] = json.dumps(settings, indent=2, ensure_ascii=False) + "\n"
    files = figures_and_tables(scenarios) | {name: text.encode() for name, text in texts.items()}
    names, earlier = [*files, _DIFFERENCES], []
    for name in names:
        refuse_existing(folder / name, overwrite=overwrite)
    with suppress(OSError, ValueError):
        listed = (folder / _LIST).read_text("utf-8").split() if overwrite else []
        earlier = [each for each in folder.iterdir() if each.name in listed and each.is_file()]
    with replacing_files(folder, obsolete=earlier) as new:
        for name, content in files.items():
            (new / name).write_bytes(content)
        write_table([differences], new / _DIFFERENCES)
        (new / _LIST).write_text("\n".join(names) + "\n", "utf-8")


def _changes(scenarios: Sequence[TrialData]) -> Changes:
    options, plain = {}, Scenario().model_dump(mode="json")
    for arm in scenarios[0].trial["arms"]:
        defaults = {}
        if arm["controller"] in CONTROLLERS.built_in:
            defaults = CONTROLLERS.load(arm["controller"])().options.model_dump(mode="json")
        options[arm["name"]] = _other_than(defaults, arm["options"])
    body = {
        each.name: {
            f"{table}.{key}": value
            for table in _BODY
            for key, value in _other_than(plain[table], each.scenario.get(table, {})).items()
        }
        for each in scenarios
    }
    return Changes(options, body)


def _other_than(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: each for key, each in given.items() if key not in defaults or defaults[key] != each
    }
