"""The report of a trial."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from glucoloop.analysis.paired import patient_means
from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.reports import comparison, decision_plots, glucose_plots, trace_plots
from glucoloop.reports.detection_plots import add_detections
from glucoloop.reports.page import Page, Table, number, plot_style

# Gives every arm's traces of one patient and replicate.
TraceReader = Callable[[str, int], pd.DataFrame]

MOST_PATIENTS_SHOWN = 30
MOST_DAYS_SHOWN = 14
MOST_ARMS_TRACED = 8
_MOST_ARMS_EXPLAINED = 4
_MOST_NAMES_LISTED = 30


def trial_page(
    trial: Mapping[str, Any],
    scenario_name: str,
    summary: pd.DataFrame,
    daily_profile: pd.DataFrame,
    read_traces: TraceReader | None,
) -> Page:
    page = Page("Virtual-patient trial", _subtitle(trial, scenario_name, summary))
    for warning in comparison.safety_warnings(summary):
        page.warning(warning)
    _add_comparison(page, summary)
    with plot_style():
        _add_overviews(page, summary, daily_profile)
        if read_traces:
            _add_decisions(page, summary, read_traces)
            if any(arm.get("detectors") for arm in trial["arms"]):
                shown = summary["patient"].unique()[:MOST_PATIENTS_SHOWN]
                add_detections(page, (read_traces(each, 0) for each in shown))
        page.heading("Patients")
        if read_traces:
            _add_patients(page, summary, trial["days"], read_traces)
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
    header, rows = comparison.metric_table(summary, comparison.MAIN_METRICS)
    page.table(header, rows + comparison.safety_rows(summary), caption)
    with page.folded("Further metrics"):
        page.table(*comparison.metric_table(summary, comparison.FURTHER_METRICS))


def _add_overviews(page: Page, summary: pd.DataFrame, daily_profile: pd.DataFrame) -> None:
    means = patient_means(summary).groupby("arm", sort=False).mean()
    page.heading("Time in ranges")
    page.figure(glucose_plots.range_bars(means), "Ranges in mg/dL; mean over patients.")
    page.heading("Daily profile")
    page.figure(
        glucose_plots.daily_profiles(_by_arm(daily_profile)),
        "Median, and the 25th to 75th and 5th to 95th percentiles, of all patients and days. "
        "The green band is 70-180 mg/dL.",
    )
    page.heading("Control-variability grid")
    page.figure(
        glucose_plots.cvga(_by_arm(summary)),
        "A dot for each patient and replicate over the whole trial (Magni 2008). "
        "Values beyond the grid lie on its edge.",
    )


def _by_arm(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(arm): rows for arm, rows in table.groupby("arm", sort=False)}


def _add_decisions(page: Page, summary: pd.DataFrame, read_traces: TraceReader) -> None:
    patient = summary["patient"].iloc[0]
    traces = read_traces(patient, 0)
    if not set(traces) >= decision_plots.COLUMNS:
        return
    runs = [run for run in _by_arm(traces).values() if run["trust"].notna().any()]
    runs.sort(key=lambda run: (-run["normality"].count(), -run["aggressiveness"].nunique()))
    page.heading("Decisions of the adaptive MPC")
    for rank, run in enumerate(runs[:_MOST_ARMS_EXPLAINED]):
        with page.folded(f"{run['arm'].iloc[0]}, {patient}", is_open=rank == 0):
            page.figure(
                decision_plots.decisions(run, decision_plots.events_to_explain(run)),
                "Forecasts look an hour ahead, and are drawn at the time that they are for. Trust "
                "is the learned forecast's share of the one acted on. Aggressiveness scales the "
                "cost of highs and the insulin-on-board limit. Stems are meals, red if "
                "unannounced; the purple band is exercise.",
            )


def _add_patients(page: Page, summary: pd.DataFrame, days: int, read_traces: TraceReader) -> None:
    arms = list(summary["arm"].unique())
    colours = glucose_plots.colours_of(arms[:MOST_ARMS_TRACED])
    shown = _runs_to_show(summary)
    notes = []
    if len(shown) < summary["patient"].nunique():
        notes.append(f"Shown are {len(shown)} patients: flagged first, then by highest risk index.")
    if summary["replicate"].nunique() > 1:
        notes.append("Each is shown in the replicate with the highest risk.")
    if days > MOST_DAYS_SHOWN:
        notes.append(f"The {MOST_DAYS_SHOWN} days shown hold the patient's lowest glucose.")
    if len(arms) > len(colours):
        notes.append(f"The first {len(colours)} arms are drawn.")
    page.text(" ".join(["Click a patient to see their traces.", *notes]))
    marks = [
        ("meal", trace_plots.MEAL_COLOUR),
        ("unannounced meal", trace_plots.MISSED_COLOUR),
        ("exercise", trace_plots.EXERCISE_COLOUR),
    ]
    by_run = summary.set_index(["patient", "replicate"]).sort_index(kind="stable")
    for rank, (patient, replicate) in enumerate(shown):
        rows = by_run.loc[[(patient, replicate)]]
        label = patient + (f", replicate {replicate}" if summary["replicate"].any() else "")
        label += " (flagged)" if rows["life_threatening"].any() else ""
        traces = read_traces(patient, replicate)
        with page.folded(label, is_open=rank == 0):
            page.table(*_patient_table(rows))
            page.legend([*colours.items(), *marks])
            page.figure(
                trace_plots.patient_traces(traces, colours, _days_to_show(traces, days)),
                "Stems are meals, half a mg/dL high for each gram; triangles are rescue carbs. "
                "Below: the basal rate over half an hour (lines) and boluses (dots), on a "
                "square-root scale.",
                raster=True,
            )


def _runs_to_show(summary: pd.DataFrame) -> list[tuple[str, int]]:
    worst = summary.sort_values(["life_threatening", "gri"], ascending=False, kind="stable")
    worst = worst.drop_duplicates("patient")
    if len(worst) <= MOST_PATIENTS_SHOWN:
        order = pd.Index(summary["patient"].unique()).get_indexer(pd.Index(worst["patient"]))
        worst = worst.assign(order=order).sort_values("order")
        worst = worst.sort_values("life_threatening", ascending=False, kind="stable")
    return list(zip(worst["patient"], worst["replicate"], strict=True))[:MOST_PATIENTS_SHOWN]


def _days_to_show(traces: pd.DataFrame, days: int) -> range:
    lowest_day = int(traces["true_glucose_mgdl"].argmin()) // STEPS_PER_DAY % days
    first = min(lowest_day - lowest_day % MOST_DAYS_SHOWN, max(days - MOST_DAYS_SHOWN, 0))
    return range(first, min(first + MOST_DAYS_SHOWN, days))


def _patient_table(rows: pd.DataFrame) -> Table:
    metrics = (*comparison.MAIN_METRICS, comparison.Metric("min_mgdl", "", 0, "lowest"))
    cells = [
        [row["arm"], *(number(row[each.column], each.decimals) for each in metrics)]
        for row in rows.to_dict("records")
    ]
    return ["", *(each.short_label for each in metrics)], cells
