"""Gather what the explorer shows, as far as the page has room for it."""

import base64
import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.analysis.episodes import find_episodes
from glucoloop.data import glucose_levels as levels
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.errors import InputError
from glucoloop.reports.comparison import marked_arms
from glucoloop.reports.explorer.cases import KINDS, MOST_DAYS, Case, Pick, choose, in_order_of_need
from glucoloop.reports.explorer.packing import pack
from glucoloop.reports.glucose_plots import COLOURS, SOLID_COLOURS
from glucoloop.reports.page import Page, script_hash
from glucoloop.reports.style import Style
from glucoloop.reports.trial_data import Run, TrialData

# A label, and cells of a value, who had it, and the case, run and step that a click shows.
LinkRow = tuple[str, list[Mapping[str, Any]]]

MOST_PAGE_BYTES = 9_500_000
MOST_CASES = 40  # unless the picks alone are more
_MARKUP_BYTES = 100_000
_EPISODES_OF_A_SIDE = 4
_SCRIPTS = ("traces.js", "figure.js", "controls.js")
_HEADINGS = ("Lowest glucose", "Highest risk index", "Highest glucose", "Median risk index")


def add_explorer(page: Page, scenarios: Sequence[TrialData], place: int) -> None:
    """Add it last, at an earlier `place`, since it takes the room that is left."""
    chosen = [choose(each, MOST_CASES) for each in scenarios]
    picks = [pick for own, _ in chosen for pick in own]
    cases = in_order_of_need(picks, [others for _, others in chosen])
    cases = cases[: max(MOST_CASES, len({pick.case for pick in picks}))]
    room = MOST_PAGE_BYTES - len(page.html().encode()) - len(_library()[0]) - _MARKUP_BYTES
    contents, held = dict(case_contents(scenarios, cases)), []
    for case in cases:
        if (size := len(json.dumps(contents[case]))) <= room:
            room -= size
            held.append(case)
    if not held:
        page.insert(place, "text", text="The traces are too large for this page.")
        return
    first = scenarios[0]
    patients = list(first.summary["patient"].unique())
    names = [each.name for each in scenarios]
    held.sort(key=lambda case: (names.index(case.scenario), patients.index(case.patient), case))
    links = ["", *_HEADINGS], list(_pick_rows(scenarios, picks, held))
    shown = [contents[each] for each in held]
    insert_explorer(page, place, shown, links, _included(scenarios, held), first.style)


def insert_explorer(
    page: Page,
    place: int,
    contents: Sequence[Any],
    links: tuple[Sequence[str], Sequence[LinkRow]],
    caption: str,
    style: Style,
) -> None:
    """`contents` are from `case_contents`, and `links` is the table that leads to them."""
    library, library_hash = _library()
    own_code = "\n".join(
        resources.files(__package__).joinpath(e).read_text("utf-8") for e in _SCRIPTS
    )
    page.insert(
        place,
        "explorer",
        header=links[0],
        rows=links[1],
        included=caption,
        content={
            "unit": style.unit,
            "perMgdl": style.glucose(1.0),
            "target": [levels.LOW_MGDL, levels.HIGH_MGDL],
            "cases": contents,
        },
        library=library,
        code=own_code,
        hashes=[library_hash, script_hash(own_code.encode())],
    )


@cache
def _library() -> tuple[str, str]:
    """Packed, and its hash. Importing the package to ask for it would take longer."""
    if not (package := find_spec("plotly")) or not package.origin:
        raise InputError("the report needs the package plotly; install it with pip")
    code = Path(package.origin).with_name("package_data").joinpath("plotly.min.js").read_bytes()
    return base64.b64encode(zlib.compress(code, 3)).decode(), script_hash(code)


def case_contents(
    scenarios: Sequence[TrialData], cases: Sequence[Case]
) -> Iterator[tuple[Case, Any]]:
    for data in scenarios:
        assert data.read_traces
        own = [case for case in cases if case.scenario == data.name]
        first_days: dict[Run, set[int]] = {}
        for case in own:
            for run in case.runs:
                first_days.setdefault(run, set()).add(case.first_day)
        keys = {"arm", "replicate", *["scenario"] * bool(data.name)}
        packed = {
            (run, day): _of_run(record, day, keys)
            for run, record in data.read_traces(first_days, None)
            for day in first_days[run]
        }
        names, rows = (
            marked_arms(data.summary),
            data.summary[data.summary["patient"].isin([e.patient for e in own])],
        )
        figures = rows.set_index(["arm", "patient", "replicate"]).to_dict("index")
        for case in own:
            runs = [
                {"arm": names[run[0]], "colour": colour, "gri": figures[run]["gri"]}
                | {"dash": max(place - SOLID_COLOURS + 1, 0)}
                | {"inRangePct": figures[run]["tir_pct"], **packed[run, case.first_day]}
                for place, (run, colour) in enumerate(zip(case.runs, COLOURS, strict=False))
            ]
            label = _label(data, case)
            label += " (flagged)" * any(figures[run]["life_threatening"] for run in case.runs)
            yield case, {"label": label, "firstStep": case.first_day * STEPS_PER_DAY, "runs": runs}


def _of_run(record: pd.DataFrame, first_day: int, keys: set[str]) -> dict[str, Any]:
    steps = range(first_day * STEPS_PER_DAY, (first_day + MOST_DAYS) * STEPS_PER_DAY)
    glucose_mgdl = record["true_glucose_mgdl"].to_numpy()
    return {
        "packed": pack(record.iloc[steps.start : steps.stop], keys),
        "lows": _worst_episodes(glucose_mgdl, -1, levels.LOW_MGDL, steps),
        "highs": _worst_episodes(glucose_mgdl, 1, levels.HIGH_MGDL, steps),
    }


def _worst_episodes(
    glucose_mgdl: FloatArray, sign: int, level_mgdl: float, shown: range
) -> list[dict[str, Any]]:
    interval_min = np.full(len(glucose_mgdl), float(STEP_MIN))
    time_min, beyond = np.arange(len(glucose_mgdl)) * interval_min, sign * glucose_mgdl
    found = []
    for start_min, end_min in find_episodes(time_min, beyond > sign * level_mgdl, interval_min):
        first, stop = int(start_min) // STEP_MIN, int(end_min) // STEP_MIN
        if (step := first + int(beyond[first:stop].argmax())) in shown:
            found.append({"step": step, "mgdl": glucose_mgdl[step], "minutes": end_min - start_min})
    return sorted(found, key=lambda each: -sign * each["mgdl"])[:_EPISODES_OF_A_SIDE]


def _label(data: TrialData, case: Case) -> str:
    parts = [case.patient, case.scenario]
    if data.trial["replicates"] > 1:
        parts.append(f"replicate {case.replicate}")
    if data.trial["days"] > MOST_DAYS:
        parts.append(f"days {case.first_day + 1} to {case.first_day + MOST_DAYS}")
    if len(case.arms) < len(data.arms):
        parts.append(f"with {case.arms[-1]}")
    return ", ".join(filter(None, parts))


def _pick_rows(
    scenarios: Sequence[TrialData], picks: Sequence[Pick], held: Sequence[Case]
) -> Iterator[LinkRow]:
    for data in scenarios:
        own, names = [e for e in picks if e.case.scenario == data.name], marked_arms(data.summary)
        metrics = {kind: data.metrics([column])[0] for kind, column in KINDS.items()}
        for row in dict.fromkeys(pick.row for pick in own):
            cells: list[Mapping[str, Any]] = [
                {
                    "value": metrics[pick.kind].text(pick.value),
                    "who": pick.case.patient + f" in {pick.arm}" * (row is None),
                    "case": held.index(pick.case) if pick.case in held else None,
                    "run": pick.case.arms.index(pick.arm),
                    "step": pick.step if pick.kind in ("lowest", "highest") else None,
                }
                for pick in own
                if pick.row == row
            ]
            yield data.titled("All arms" if row is None else names[row]), cells


def _included(scenarios: Sequence[TrialData], held: Sequence[Case]) -> str:
    runs = len({(case.scenario, run) for case in held for run in case.runs})
    total, days = sum(len(each.summary) for each in scenarios), scenarios[0].trial["days"]
    text = f"This page holds all {total:,} runs." if total > 1 else "This page holds the run."
    if runs < total:
        text = (
            f"This page holds {runs:,} of the {total:,} runs: those that are linked above, and "
            "then the patients at the highest risk. So they are worse than the trial as a whole."
        )
    if any(len(case.arms) < len(scenarios[0].arms) for case in held):
        text += " Each patient has the arms listed above, and the one that they were picked for."
    if days > MOST_DAYS:
        text += (
            f" Of each, it holds {MOST_DAYS} of the {days:,} days, around an extreme of glucose."
        )
    return text + " The folder traces has every step of every run."
