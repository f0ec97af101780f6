"""The page that sets virtual people beside clinical trials."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from glucoloop.reports.glucose_plots import daily_profiles
from glucoloop.reports.page import Page, Table, number, plot_style
from glucoloop.studies.clinical_trials.published import CALIBRATED, CONTROL, LOOPS, SOURCES

TABLES = ("comparison", "people", "daily_profile")
_ARM_COLUMNS = (
    ("In range %", "tir_pct", 1),
    ("By night", "night_tir_pct", 1),
    ("By day", "day_tir_pct", 1),
    ("Below 70 %", "below_70_pct", 2),
    ("Mean", "mean_mgdl", 0),
    ("Insulin U/day", "insulin_u_per_day", 0),
    ("Rescue g/day", "rescue_g_per_day", 0),
)


@dataclass(frozen=True)
class ClinicalResults:
    """The `comparison` with published figures, the `people`'s outcomes and their `daily_profile`.

    `source` says what was run.
    """

    source: str
    comparison: pd.DataFrame
    people: pd.DataFrame
    daily_profile: pd.DataFrame


def in_brief(results: ClinicalResults) -> dict[str, Table]:
    tables = _tables(results.comparison, with_intervals=False)
    opening = f"{results.source}\n{_tally(results.comparison)}\n"
    return {
        f"{'' if index else opening}\n{topic}": table
        for index, (topic, table) in enumerate(tables.items())
    }


def clinical_page(results: ClinicalResults) -> Page:
    page = Page("Virtual people beside clinical trials", results.source)
    page.text(
        "The scenario was fitted to the first table alone, on other people and days. Every other "
        "figure is a prediction. Where one misses, a result of that kind from a virtual trial will "
        "probably be off in the same direction."
    )
    page.warning(_tally(results.comparison))
    for topic, table in _tables(results.comparison, with_intervals=True).items():
        page.heading(topic)
        page.table(*table)
    page.text(
        "Small print under a figure is its 95% interval. The range that counts as agreeing is the "
        "spread between trials, or a trial's quartiles or interval. Where there is only a mean, it "
        "is our own margin. The trials had other people, and DCLP3, iLet and AZT1D other "
        f"algorithms. The night is from 00:00 to 06:00. {SOURCES}"
    )

    page.heading("Every arm")
    means = results.people.groupby(["physiology", "arm"], sort=False)
    page.table(
        ["Physiology and arm", "People", *(title for title, *_ in _ARM_COLUMNS)],
        [
            [": ".join(map(str, key)), str(len(own))]
            + [number(own[name].mean(), decimals) for _, name, decimals in _ARM_COLUMNS]
            for key, own in means
        ],
        "Means over people.",
    )
    page.heading("Daily profiles")
    for physiology, own in results.daily_profile.groupby("physiology", sort=False):
        shown = own[own["arm"].isin((CONTROL, *LOOPS))].groupby("arm", sort=False)
        with plot_style():
            figure = daily_profiles({str(arm): profile for arm, profile in shown})
        page.figure(
            figure, f"{physiology}: the CGM's median, quartiles, and 5th to 95th percentile."
        )
    return page


def _tally(comparison: pd.DataFrame) -> str:
    predicted = comparison[
        (comparison["topic"] != CALIBRATED) & (comparison["verdict"] != "not run")
    ]
    counts = (
        f"{(own['verdict'] != 'agrees').sum()} of {len(own)} on {physiology}"
        for physiology, own in predicted.groupby("physiology", sort=False)
    )
    return f"Predictions that miss: {', and '.join(counts)}."


def _tables(comparison: pd.DataFrame, *, with_intervals: bool) -> dict[str, Table]:
    header = ["Outcome", "Published", "Agrees if", *comparison["physiology"].unique()]
    tables: dict[str, Table] = {}
    for _, own in comparison.groupby(["topic", "outcome"], sort=False):
        claim = own.iloc[0]
        is_open = math.isinf(claim["high"])
        band = f"over {claim['low']:g}" if is_open else f"{claim['low']:g} to {claim['high']:g}"
        cells = [_cell(row, with_intervals) for row in own.itertuples()]
        rows = tables.setdefault(claim["topic"], (header, []))[1]
        rows.append([claim["outcome"], claim["published"], band, *cells])
    return tables


def _cell(row: Any, with_interval: bool) -> str:
    if row.verdict == "not run":
        return str(row.verdict)
    value, low, high = (number(e, row.decimals) for e in (row.value, row.ci_low, row.ci_high))
    text = value if row.verdict == "agrees" else f"{value} ({row.verdict})"
    return f"{text}\n{low} to {high}" if with_interval and not math.isnan(row.ci_low) else text
