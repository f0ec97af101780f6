"""The report of a trial."""

import json
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import pandas as pd

from glucoloop.reports import comparison, decision_plots, glucose_plots, journal
from glucoloop.reports.answer import ANSWERED, answer
from glucoloop.reports.difference_plots import forest
from glucoloop.reports.explorer.content import add_explorer
from glucoloop.reports.outcomes import FURTHER_METRICS, PARTS, Metric, styled
from glucoloop.reports.page import Page, plot_style
from glucoloop.reports.statistics import statistics_note
from glucoloop.reports.sweep_plots import add_sweeps
from glucoloop.reports.trial_data import TraceReader, TrialData

_MOST_PATIENTS_SCORED = 30
_MOST_ARMS_EXPLAINED = 4
_MOST_NAMES_LISTED = 30
_MOST_ARMS_IN_A_FOREST = 20
_MOST_ARMS_ACROSS = 5  # as columns of a table; more would run off the page
_MOST_METRICS_ACROSS = 4
_MOST_PANELS_IN_SIGHT = 12
_PANELS_IN_A_GRID = 2 * len(glucose_plots.COLOURS)  # so that an arm keeps its colour


def trial_page(scenarios: Sequence[TrialData]) -> Page:
    first = scenarios[0]
    page = Page("Virtual-patient trial", subtitle(scenarios))
    for warning in trial_warnings(scenarios):
        page.warning(warning)
    with plot_style():
        for each in scenarios:
            verdict, *details = answer(each)
            page.answer([f"In {each.name}: {verdict}" if each.name else verdict, *details])
        for each in scenarios:
            _add_comparison(page, each)
        page.heading("Traces")
        place_of_traces = page.end
        if not first.read_traces:
            page.text("This trial kept no traces. Each patient's figures are in summary.csv.")
        for each in scenarios:
            _add_targets(page, each)
            _add_overviews(page, each)
            add_particulars(page, each)
    page.heading("Settings")
    trial, patients = first.trial, first.trial["patients"]
    if isinstance(patients, list) and len(patients) > _MOST_NAMES_LISTED:
        trial = {**trial, "patients": f"{len(patients):,} names, in manifest.json"}
    with page.folded("The trial as it was run, defaults included"):
        page.code(json.dumps(trial, indent=2, ensure_ascii=False))
    if first.read_traces:
        add_explorer(page, scenarios, place_of_traces)
    return page


def subtitle(scenarios: Sequence[TrialData]) -> str:
    first = scenarios[0]
    counts = {"patient": first.summary["patient"].nunique(), "day": first.trial["days"]}
    if first.trial["replicates"] > 1:
        counts["replicate"] = first.trial["replicates"]
    sizes = [f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
    setting = f"{len(scenarios)} scenarios" if len(scenarios) > 1 else first.scenario_text
    return (
        f"{', '.join(sizes)}, {setting}, seed {first.trial['seed']}. "
        "Figures are of true plasma glucose in a simulator, unless they say CGM."
    )


def trial_warnings(scenarios: Sequence[TrialData]) -> list[str]:
    parts = [e.summary.assign(scenario=e.name) if e.name else e.summary for e in scenarios]
    return comparison.safety_warnings(pd.concat(parts, ignore_index=True), scenarios[0].style)


def add_particulars(page: Page, data: TrialData) -> None:
    """The sections that only some trials have. Draw under `plot_style`."""
    if data.sweeps:
        add_sweeps(page, data.summary, data.sweeps, data.style, data.name)
    if data.read_traces:
        _add_decisions(page, data, data.read_traces)
        if any(arm.get("detectors") for arm in data.trial["arms"]):
            _add_detections(page, data, data.read_traces)


def _add_comparison(page: Page, data: TrialData) -> None:
    summary, style = data.summary, data.style
    page.heading(data.titled("Comparison"))
    if 1 < len(data.arms) <= _MOST_ARMS_IN_A_FOREST:
        page.figure(
            forest(data, data.metrics(ANSWERED)),
            f"Each arm less {data.arms[0]}: the mean paired difference and its 95% interval.",
        )
    note = statistics_note(summary, style)
    caption = f"{note} Rescue carbs hide an overdose from time below range; read the two together."
    safety = comparison.safety_rows(summary, style)
    if len(data.arms) <= _MOST_ARMS_ACROSS:
        header, rows = comparison.metric_table(summary, journal.main_metrics(data), style)
        page.table(header, rows + safety, caption)
    else:
        header, rows = comparison.means_table(summary, style)
        _, *by_arm = zip(*safety, strict=True)
        page.table(
            [*header, "lowest", "flagged", "fallbacks"],
            [[*row, *more] for row, more in zip(rows, by_arm, strict=True)],
            f"Mean over patients, with glucose in {style.unit}; then the lowest glucose of anyone, "
            "the patients flagged and the steps on a fallback.",
        )
        _add_folded(
            page, data, "Spread and paired differences", journal.main_metrics(data), caption
        )
    _add_folded(page, data, "Further metrics", styled(FURTHER_METRICS, style), note)
    for prefix, words in PARTS.items():
        if metrics := journal.part_metrics(data, prefix):
            _add_folded(
                page, data, words[0].upper() + words[1:], metrics, journal.part_note(prefix)
            )


def _add_folded(
    page: Page, data: TrialData, label: str, metrics: Sequence[Metric], caption: str
) -> None:
    arms, by_metric = comparison.metric_table(data.summary, metrics, data.style)
    with page.folded(label):
        if len(data.arms) <= _MOST_ARMS_ACROSS:
            page.table(arms, by_metric, caption)
            return
        page.text(caption)
        for first in range(0, len(metrics), _MOST_METRICS_ACROSS):
            labels, *by_arm = zip(arms, *by_metric[first:][:_MOST_METRICS_ACROSS], strict=True)
            page.table(labels, by_arm)


def _add_targets(page: Page, data: TrialData) -> None:
    def add(prefix: str) -> None:
        _, cells, note = journal.targets_table(data, prefix)
        cells = cells if len(data.arms) <= _MOST_ARMS_ACROSS else cells.T
        page.table(["", *cells.columns], list(cells.itertuples()), note)

    page.heading(data.titled("Consensus targets"))
    add("")
    if journal.part_metrics(data, "cgm_"):
        with page.folded("From the CGM"):
            add("cgm_")


def _add_overviews(page: Page, data: TrialData) -> None:
    means, style = comparison.arm_means(data.summary), data.style
    page.heading(data.titled("Time in ranges"))
    caption = f"Ranges in {style.unit}; mean over patients."
    page.figure(glucose_plots.range_bars(means, style), caption)
    page.heading(data.titled("Daily profile"))
    with _folded_if_many(page, len(means)):
        page.figure(
            glucose_plots.daily_profiles(_by_arm(data.daily_profile), style),
            "Median, and the 25th to 75th and 5th to 95th percentiles, of all patients and days. "
            + style.words("The shaded band is 70-180 mg/dL."),
        )
    page.heading(data.titled("Control-variability grid"))
    arms = list(_by_arm(data.summary).items())
    with _folded_if_many(page, len(arms)):
        # In parts, since each panel of many dots is drawn on a bitmap as large as its figure.
        for first in range(0, len(arms), _PANELS_IN_A_GRID):
            page.figure(
                glucose_plots.cvga(dict(arms[first:][:_PANELS_IN_A_GRID]), style),
                "A dot for each patient and replicate over the whole trial (Magni 2008). "
                "Values beyond the grid lie on its edge.",
            )


def _folded_if_many(page: Page, arms: int) -> AbstractContextManager[None]:
    is_many = arms > _MOST_PANELS_IN_SIGHT
    return page.folded(f"A panel for each of the {arms} arms") if is_many else nullcontext()


def _by_arm(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(arm): rows for arm, rows in table.groupby("arm", sort=False)}


def _add_decisions(page: Page, data: TrialData, read_traces: TraceReader) -> None:
    patient = data.summary["patient"].iloc[0]
    firsts = {(arm, patient, 0) for arm in data.arms}
    _, any_run = next(read_traces([min(firsts)], sorted(decision_plots.COLUMNS)))
    if not set(any_run) >= decision_plots.COLUMNS:
        return
    traces = read_traces(firsts, [*sorted(decision_plots.COLUMNS), *decision_plots.OTHER_COLUMNS])
    runs = [(arm, run) for (arm, _, _), run in traces if run["trust"].notna().any()]
    runs.sort(
        key=lambda each: (-each[1]["normality"].count(), -each[1]["aggressiveness"].nunique())
    )
    page.heading(data.titled("Decisions of the adaptive MPC"))
    if len(runs) > _MOST_ARMS_EXPLAINED:
        page.text(f"{_MOST_ARMS_EXPLAINED} of the {len(runs)} arms are drawn.")
    for rank, (arm, run) in enumerate(runs[:_MOST_ARMS_EXPLAINED]):
        with page.folded(f"{arm}, {patient}", is_open=rank == 0):
            page.figure(
                decision_plots.decisions(run, decision_plots.events_to_explain(run), data.style),
                "Forecasts look an hour ahead, and are drawn at the time that they are for. Trust "
                "is the learned forecast's share of the one acted on. Aggressiveness scales the "
                "cost of highs and the insulin-on-board limit. Stems are meals, dotted if "
                "unannounced; the purple band is exercise.",
            )


def _add_detections(page: Page, data: TrialData, read_traces: TraceReader) -> None:
    from glucoloop.reports.detection_plots import add_detections  # slow to import

    patients = data.summary["patient"].unique()[:_MOST_PATIENTS_SCORED]
    runs = {(arm, patient, 0) for arm in data.arms for patient in patients}
    add_detections(
        page, (run for _, run in read_traces(runs, None)), data.style, data.titled("Detections")
    )
