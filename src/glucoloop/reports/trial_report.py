"""The report of a trial."""

import json
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import pandas as pd

from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.reports import comparison, decision_plots, glucose_plots, trace_plots
from glucoloop.reports.page import Page, Table, number, plot_style
from glucoloop.reports.sweep_plots import Sweep, add_sweeps

Run = tuple[str, str, int]  # arm, patient and replicate
# Gives the traces of some runs, with some columns or all.
TraceReader = Callable[[Collection[Run], Sequence[str] | None], Iterator[tuple[Run, pd.DataFrame]]]

MOST_PATIENTS_SHOWN = 30
MOST_DAYS_SHOWN = 14
MOST_ARMS_TRACED = 8
_MOST_ARMS_EXPLAINED = 4
_MOST_NAMES_LISTED = 30
_MOST_ARMS_ACROSS = 5  # as columns of a table; more would run off the page
_MOST_METRICS_ACROSS = 4
_MOST_PANELS_IN_SIGHT = 12
_PANELS_IN_A_GRID = 2 * len(glucose_plots.COLOURS)  # so that an arm keeps its colour


def trial_page(
    trial: Mapping[str, Any],
    scenario_name: str,
    summary: pd.DataFrame,
    daily_profile: pd.DataFrame,
    read_traces: TraceReader | None,
    sweeps: Sequence[Sweep] = (),
) -> Page:
    page = Page("Virtual-patient trial", _subtitle(trial, scenario_name, summary))
    for warning in comparison.safety_warnings(summary):
        page.warning(warning)
    _add_comparison(page, summary)
    with plot_style():
        if sweeps:
            add_sweeps(page, summary, sweeps)
        _add_overviews(page, summary, daily_profile)
        if read_traces:
            _add_decisions(page, summary, read_traces)
            if any(arm.get("detectors") for arm in trial["arms"]):
                _add_detections(page, summary, read_traces)
        page.heading("Patients")
        if read_traces:
            _add_patients(page, summary, trial["days"], read_traces, sweeps)
        else:
            page.text("This trial kept no traces. Each patient's figures are in summary.csv.")
    page.heading("Settings")
    patients = trial["patients"]
    if isinstance(patients, list) and len(patients) > _MOST_NAMES_LISTED:
        trial = {**trial, "patients": f"{len(patients):,} names, in manifest.json"}
    with page.folded("The trial as it was run, defaults included"):
        page.code(json.dumps(trial, indent=2, ensure_ascii=False))
    return page


def _subtitle(trial: Mapping[str, Any], scenario_name: str, summary: pd.DataFrame) -> str:
    counts = {"patient": summary["patient"].nunique(), "day": trial["days"]}
    if trial["replicates"] > 1:
        counts["replicate"] = trial["replicates"]
    sizes = [f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
    return (
        f"{', '.join(sizes)}, {scenario_name}, seed {trial['seed']}. "
        "All figures are of true plasma glucose in a simulator."
    )


def _add_comparison(page: Page, summary: pd.DataFrame) -> None:
    page.heading("Comparison")
    caption = "Mean (SD) over patients."
    if summary["arm"].nunique() > 1:
        caption += (
            f" Below it, the paired difference from {summary['arm'].iloc[0]} with its 95% "
            "confidence interval, the patient being the unit; not corrected for multiple "
            "comparisons. The interval is wide where few patients make the difference, and absent "
            "where it is the same for all. Rescue carbs hide an overdose from time below range, so "
            "read the two together."
        )
    if summary["arm"].nunique() > _MOST_ARMS_ACROSS:
        _add_arms_as_rows(page, summary, caption)
        return
    header, rows = comparison.metric_table(summary, comparison.MAIN_METRICS)
    page.table(header, rows + comparison.safety_rows(summary), caption)
    with page.folded("Further metrics"):
        page.table(*comparison.metric_table(summary, comparison.FURTHER_METRICS))


def _add_arms_as_rows(page: Page, summary: pd.DataFrame, caption: str) -> None:
    header, rows = comparison.means_table(summary)
    _, *safety = zip(*comparison.safety_rows(summary), strict=True)
    page.table(
        [*header, "lowest", "flagged", "fallbacks"],
        [[*row, *more] for row, more in zip(rows, safety, strict=True)],
        "Mean over patients, with glucose in mg/dL; then the lowest glucose of anyone, the "
        "patients flagged and the steps on a fallback.",
    )
    for label, metrics in (
        ("Spread and paired differences", comparison.MAIN_METRICS),
        ("Further metrics", comparison.FURTHER_METRICS),
    ):
        arms, by_metric = comparison.metric_table(summary, metrics)
        with page.folded(label):
            page.text(caption)
            for first in range(0, len(metrics), _MOST_METRICS_ACROSS):
                labels, *by_arm = zip(arms, *by_metric[first:][:_MOST_METRICS_ACROSS], strict=True)
                page.table(labels, by_arm)


def _add_overviews(page: Page, summary: pd.DataFrame, daily_profile: pd.DataFrame) -> None:
    means = comparison.arm_means(summary)
    page.heading("Time in ranges")
    page.figure(glucose_plots.range_bars(means), "Ranges in mg/dL; mean over patients.")
    page.heading("Daily profile")
    with _folded_if_many(page, len(means)):
        page.figure(
            glucose_plots.daily_profiles(_by_arm(daily_profile)),
            "Median, and the 25th to 75th and 5th to 95th percentiles, of all patients and days. "
            "The green band is 70-180 mg/dL.",
        )
    page.heading("Control-variability grid")
    arms = list(_by_arm(summary).items())
    with _folded_if_many(page, len(arms)):
        # In parts, since each panel of many dots is drawn on a bitmap as large as its figure.
        for first in range(0, len(arms), _PANELS_IN_A_GRID):
            page.figure(
                glucose_plots.cvga(dict(arms[first:][:_PANELS_IN_A_GRID])),
                "A dot for each patient and replicate over the whole trial (Magni 2008). "
                "Values beyond the grid lie on its edge.",
            )


def _folded_if_many(page: Page, arms: int) -> AbstractContextManager[None]:
    is_many = arms > _MOST_PANELS_IN_SIGHT
    return page.folded(f"A panel for each of the {arms} arms") if is_many else nullcontext()


def _by_arm(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(arm): rows for arm, rows in table.groupby("arm", sort=False)}


def _add_decisions(page: Page, summary: pd.DataFrame, read_traces: TraceReader) -> None:
    patient = summary["patient"].iloc[0]
    firsts = {(arm, patient, 0) for arm in summary["arm"].unique()}
    _, any_run = next(read_traces([min(firsts)], sorted(decision_plots.COLUMNS)))
    if not set(any_run) >= decision_plots.COLUMNS:
        return
    traces = read_traces(firsts, [*sorted(decision_plots.COLUMNS), *decision_plots.OTHER_COLUMNS])
    runs = [(arm, run) for (arm, _, _), run in traces if run["trust"].notna().any()]
    runs.sort(
        key=lambda each: (-each[1]["normality"].count(), -each[1]["aggressiveness"].nunique())
    )
    page.heading("Decisions of the adaptive MPC")
    if len(runs) > _MOST_ARMS_EXPLAINED:
        page.text(f"{_MOST_ARMS_EXPLAINED} of the {len(runs)} arms are drawn.")
    for rank, (arm, run) in enumerate(runs[:_MOST_ARMS_EXPLAINED]):
        with page.folded(f"{arm}, {patient}", is_open=rank == 0):
            page.figure(
                decision_plots.decisions(run, decision_plots.events_to_explain(run)),
                "Forecasts look an hour ahead, and are drawn at the time that they are for. Trust "
                "is the learned forecast's share of the one acted on. Aggressiveness scales the "
                "cost of highs and the insulin-on-board limit. Stems are meals, red if "
                "unannounced; the purple band is exercise.",
            )


def _add_detections(page: Page, summary: pd.DataFrame, read_traces: TraceReader) -> None:
    from glucoloop.reports.detection_plots import add_detections  # slow to import

    patients = summary["patient"].unique()[:MOST_PATIENTS_SHOWN]
    runs = {(arm, patient, 0) for arm in summary["arm"].unique() for patient in patients}
    add_detections(page, (run for _, run in read_traces(runs, None)))


def _add_patients(
    page: Page, summary: pd.DataFrame, days: int, read_traces: TraceReader, sweeps: Sequence[Sweep]
) -> None:
    shown, arms = _runs_to_show(summary), _arms_to_trace(summary, sweeps)
    is_every_arm = len(arms) == summary["arm"].nunique()
    notes = []
    if len(shown) < summary["patient"].nunique():
        notes.append(f"Shown are {len(shown)} patients: flagged first, then by highest risk index.")
    if summary["replicate"].nunique() > 1:
        notes.append("Each is shown in the replicate with the highest risk.")
    if days > MOST_DAYS_SHOWN:
        notes.append(f"The {MOST_DAYS_SHOWN} days shown hold the lowest glucose of the arms drawn.")
    if not is_every_arm:
        notes.append(
            f"Drawn are {len(arms)} arms (the first, those outside any sweep, and each sweep's "
            "lowest in risk) and the arm in which the patient fared worst."
        )
    page.text(" ".join(["Click a patient to see their traces.", *notes]))
    marks = [
        ("meal", trace_plots.MEAL_COLOUR),
        ("unannounced meal", trace_plots.MISSED_COLOUR),
        ("exercise", trace_plots.EXERCISE_COLOUR),
    ]
    drawn = [
        [(arm, patient, replicate) for arm in dict.fromkeys([*arms, worst])]
        for worst, patient, replicate in shown
    ]
    traces = dict(read_traces({run for runs in drawn for run in runs}, trace_plots.COLUMNS))
    by_run = summary.groupby(["patient", "replicate"], sort=False)
    for rank, ((_, patient, replicate), runs) in enumerate(zip(shown, drawn, strict=True)):
        rows = by_run.get_group((patient, replicate))
        label = patient + (f", replicate {replicate}" if summary["replicate"].any() else "")
        label += " (flagged)" if rows["life_threatening"].any() else ""
        colours = glucose_plots.colours_of([arm for arm, _, _ in runs])
        own = {colours[run[0]]: traces[run] for run in runs}
        with page.folded(label, is_open=rank == 0):
            page.table(*_patient_table(rows[rows["arm"].isin(list(colours))]))
            page.legend([*colours.items(), *marks])
            page.drawing(
                trace_plots.patient_traces(own, _days_to_show(own.values(), days)),
                "Stems are meals, half a mg/dL high for each gram; triangles are rescue carbs. "
                "Below: the basal rate over half an hour (lines) and boluses (dots), on a "
                "square-root scale.",
            )
            if not is_every_arm:
                with page.folded(f"{patient} in all {len(rows)} arms"):
                    page.table(*_patient_table(rows))


def _arms_to_trace(summary: pd.DataFrame, sweeps: Sequence[Sweep]) -> list[str]:
    """Of too many, one fewer than there are colours: the last is for each patient's worst arm."""
    risk = comparison.arm_means(summary)["gri"]
    arms = list(risk.index)
    if len(arms) <= MOST_ARMS_TRACED:
        return arms
    ranks: dict[Hashable, float] = {}
    for sweep in sweeps:
        ranks |= risk[sweep["arms"]].rank(method="first").to_dict()
    ranks[arms[0]] = 0
    chosen = sorted(arms, key=lambda arm: ranks.get(arm, 1))[: MOST_ARMS_TRACED - 1]
    return [arm for arm in arms if arm in chosen]


def _runs_to_show(summary: pd.DataFrame) -> list[Run]:
    """The worst run of each patient shown."""
    worst = summary.sort_values(["life_threatening", "gri"], ascending=False, kind="stable")
    worst = worst.drop_duplicates("patient")
    if len(worst) <= MOST_PATIENTS_SHOWN:
        order = pd.Index(summary["patient"].unique()).get_indexer(pd.Index(worst["patient"]))
        worst = worst.assign(order=order).sort_values("order")
        worst = worst.sort_values("life_threatening", ascending=False, kind="stable")
    runs = zip(worst["arm"], worst["patient"], worst["replicate"], strict=True)
    return list(runs)[:MOST_PATIENTS_SHOWN]


def _days_to_show(runs: Iterable[pd.DataFrame], days: int) -> range:
    glucose_mgdl = np.concatenate([run["true_glucose_mgdl"] for run in runs])
    lowest_day = int(glucose_mgdl.argmin()) // STEPS_PER_DAY % days
    first = min(lowest_day - lowest_day % MOST_DAYS_SHOWN, max(days - MOST_DAYS_SHOWN, 0))
    return range(first, min(first + MOST_DAYS_SHOWN, days))


def _patient_table(rows: pd.DataFrame) -> Table:
    metrics = (*comparison.MAIN_METRICS, comparison.Metric("min_mgdl", "", 0, "lowest"))
    columns = [[number(value, each.decimals) for value in rows[each.column]] for each in metrics]
    cells = [list(row) for row in zip(rows["arm"], *columns, strict=True)]
    return ["", *(each.short_label for each in metrics)], cells
