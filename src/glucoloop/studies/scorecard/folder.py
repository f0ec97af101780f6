"""The files of a scorecard: what may be replaced, writing them together, and reading them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from glucoloop.data.files import replacing, replacing_files
from glucoloop.data.record import COLUMNS, TRUE_COLUMNS
from glucoloop.data.tables import read_own_csv, write_table
from glucoloop.errors import InputError
from glucoloop.trials.results import REPORT, SUMMARY
from glucoloop.trials.results import read_manifest as read_trial_manifest
from glucoloop.tuning.tune import MANIFEST as TUNING_MANIFEST

if TYPE_CHECKING:
    from glucoloop.studies.scorecard.standings import Standings, Traces

FORMAT_VERSION = 1
MANIFEST, WORST_TRACES, PARTS = "scorecard.json", "worst_runs.parquet", "parts"
_TABLES = ("summary", "means", "comparison", "targets")
FILES = (MANIFEST, REPORT, WORST_TRACES, *(f"{each}.csv" for each in _TABLES))
_KEYS = ["part", "arm", "patient"]
_CURE = "choose another folder or pass overwrite=True"


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest, or None if `folder` has none that a scorecard wrote."""
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_text("utf-8-sig"))
        is_newer = manifest["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, LookupError, TypeError):
        return None
    if is_newer:
        raise InputError(
            f"{folder} has scorecard format {manifest['format_version']}, and this version reads "
            f"up to {FORMAT_VERSION}; upgrade glucoloop"
        )
    return manifest if manifest.keys() >= {"complete", "battery", "arms", "arm_keys"} else None


def refuse_other_work(folder: Path, manifest: Mapping[str, Any], *, overwrite: bool) -> None:
    """By its settings. Whether the scored arm's code has changed is for each part to tell."""
    # Their manifest would stay behind, and vouch for a scorecard's files.
    if read_trial_manifest(folder) or (folder / TUNING_MANIFEST).exists():
        raise InputError(f"{folder} holds a trial or a tuning; choose another folder")
    earlier = read_manifest(folder)
    if overwrite:
        return
    if not earlier:
        for file in (folder / name for name in FILES if (folder / name).exists()):
            raise InputError(f"{file} exists already; {_CURE}")
    elif not earlier["arm_keys"].items() <= manifest["arm_keys"].items():
        raise InputError(
            f"{folder} holds a scorecard of {earlier['arms'][0]['name']!r} "
            f"({earlier['battery']['form']} form), made with other settings or versions; {_CURE}"
        )
    elif not all(
        read_trial_manifest(folder / PARTS / e["name"]) for e in earlier["battery"]["parts"]
    ):
        raise InputError(f"{folder} holds a scorecard whose folder {PARTS} is not whole; {_CURE}")


def holds(folder: Path, manifest: Mapping[str, Any]) -> bool:
    """Whether a finished scorecard of the same arms lies in `folder`, with all its files."""
    earlier = read_manifest(folder) or {}
    is_same = earlier.get("complete") and earlier["arm_keys"] == manifest["arm_keys"]
    return bool(is_same) and all((folder / name).exists() for name in FILES)


def write_manifest(folder: Path, manifest: Mapping[str, Any], *, complete: bool) -> None:
    text = json.dumps({**manifest, "complete": complete}, indent=2, default=str)
    with replacing(folder / MANIFEST) as partial:
        partial.write_text(text + "\n", "utf-8")


def write_files(
    folder: Path, manifest: Mapping[str, Any], standings: "Standings", traces: "Traces"
) -> None:
    from glucoloop.studies.scorecard.page import scorecard_page

    # Without the diagnostics, whose names and types may clash between two arms.
    kept = ["arm", *(COLUMNS | TRUE_COLUMNS)]
    records = [run.filter(kept).assign(part=key[0]) for key, run in traces.items()]
    with replacing_files(folder) as new:
        for name in _TABLES:
            write_table([getattr(standings, name)], new / f"{name}.csv")
        write_table([pd.concat(records)], new / WORST_TRACES, "scorecard", FORMAT_VERSION)
        scorecard_page(standings, traces, manifest["arms"]).write(new / REPORT)
    write_manifest(folder, manifest, complete=True)


def read_summary(folder: Path) -> pd.DataFrame:
    try:
        summary = read_own_csv(folder / SUMMARY, _KEYS)
    except (OSError, ValueError) as error:
        raise _damaged(folder / SUMMARY) from error
    if summary.empty or not {*_KEYS, "score"} <= set(summary):
        raise _damaged(folder / SUMMARY)
    return summary


def read_traces(folder: Path) -> "Traces":
    try:
        runs: Any = pd.read_parquet(folder / WORST_TRACES).groupby(_KEYS)
    except (OSError, pa.ArrowException, KeyError) as error:
        raise _damaged(folder / WORST_TRACES) from error
    return dict(iter(runs))


def _damaged(file: Path) -> InputError:
    return InputError(f"{file} is missing or damaged; make the scorecard again with overwrite=True")
