import base64
import html
import json
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

from glucoloop import Arm, Dose, Trial, run_trial, write_report
from glucoloop.errors import InputError
from glucoloop.reports import sweep_plots, trial_report
from glucoloop.reports.answer import answer
from glucoloop.reports.explorer import content
from glucoloop.reports.explorer.cases import choose
from glucoloop.reports.page import Page, plot_style
from glucoloop.trials.trace_files import TraceFiles

TARGETS, GAINS = [140, 100, 120], [0.3, 0.6, 1]
SWEPT = {f"pid (target_mgdl={t}, gain={g})": (t, g) for t in TARGETS for g in GAINS}
PLOTTED = ["tir_pct", "below_70_pct", "gri", "rescue_g_per_day"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    sweep = {"target_mgdl": TARGETS, "gain": GAINS}
    arms = [{"controller": "basal-bolus"}, {"controller": "pid", "sweep": sweep}]
    patients = ["adult#001", "adult#002"]
    trial = Trial(scenario="free-living", days=2, patients=patients, replicates=2, arms=arms)
    return run_trial(trial, folder, workers=1, report=False)


@pytest.fixture(scope="module")
def page(results):
    return write_report(results.folder).read_text("utf-8")


class Recorder(Page):
    def __init__(self):
        super().__init__("")
        self.figures = []

    def figure(self, figure, caption):
        self.figures.append(figure)


def sweep_page(summary, columns):
    page = Recorder()
    with plot_style():
        sweep_plots.add_sweeps(page, summary, [{"name": "", "columns": columns, "arms": [*SWEPT]}])
    return page


def trace_files(folder):
    return TraceFiles(lambda: ds.dataset(folder / "traces"), folder)


def section(page, heading):
    return page.split(f"<h2>{heading}</h2>")[1].split("<h2>")[0]


def rows_of(part):
    rows = re.findall("<tr.*?</tr>", part)
    return [[html.unescape(c) for c in re.findall("<t[hd].*?>(.*?)</t[hd]>", r)] for r in rows]


def test_a_sweep_has_a_column_for_each_key_and_a_row_for_each_arm(results, page):
    header, *rows = rows_of(section(page, "Sweep of pid"))
    means = results.summary.groupby("arm")["tir_pct"].mean()
    assert header[:3] == ["target_mgdl", "gain", "70-180 %"]
    expected = [[str(t), str(g), f"{means[arm]:.1f}"] for arm, (t, g) in SWEPT.items()]
    assert [row[:3] for row in rows] == expected


def test_many_arms_are_rows_of_the_comparison(results, page):
    rows = rows_of(section(page, "Comparison"))
    lowest = results.summary.groupby("arm", sort=False)["min_mgdl"].min()
    column = rows[0].index("lowest")
    assert [(row[0], row[column]) for row in rows[1:11]] == [*lowest.map("{:.0f}".format).items()]
    last = results.comparison().query("metric == 'gri'").iloc[-1]
    spread = [row for row in rows if row[0] == last["arm"]][2]
    assert f"<small>{last['difference']:+.1f} [{last['ci_low']:+.1f}," in spread[2]


def test_outcomes_are_plotted_with_a_line_for_each_value_of_the_other_key(results):
    by_target, _ = sweep_page(results.summary, ["target_mgdl", "gain"]).figures
    means = results.summary.groupby("arm")[PLOTTED].mean()
    for axes, column in zip(by_target.axes, PLOTTED, strict=True):
        *lines, reference = axes.lines
        assert reference.get_ydata()[0] == pytest.approx(means[column]["basal-bolus"])
        for line, gain in zip(lines, GAINS, strict=True):
            expected = sorted((t, means[column][a]) for a, (t, g) in SWEPT.items() if g == gain)
            np.testing.assert_allclose(line.get_xydata(), expected)


def test_texts_and_switches_are_categories_and_stay_text(results, tmp_path):
    summary = results.summary.assign(
        predictor=results.summary["target_mgdl"].map({140: "<b>$x^$", 100: None, 120: "arx"}),
        switch=results.summary["gain"].map({0.3: True, 0.6: False, 1: False}),
    )
    page = sweep_page(summary, ["predictor", "switch", "gain"])
    labels = [[text.get_text() for text in each.axes[0].get_yticklabels()] for each in page.figures]
    assert labels[:2] == [["<b>$x^$", "none", "arx"], ["true", "false"]]
    *_, mean, _ = page.figures[0].axes[0].lines
    expected = summary.groupby("target_mgdl")["tir_pct"].mean()[TARGETS]
    np.testing.assert_allclose(mean.get_xdata(), expected)
    page.write(tmp_path / "page.html")
    assert "&lt;b&gt;$x^$" in (tmp_path / "page.html").read_text("utf-8")


def test_of_many_arms_the_reference_the_best_and_the_worst_run_are_traced(results):
    summary = results.summary
    best = summary.groupby("arm")["gri"].mean()[list(SWEPT)].nsmallest(6).index
    picks, _ = choose(results._data()[0], 0)
    (pick,) = (each for each in picks if (each.row, each.kind) == (None, "lowest"))
    lowest = summary.loc[summary["min_mgdl"].idxmin()]
    assert tuple(lowest[["arm", "patient", "replicate"]]) in pick.case.runs
    assert set(pick.case.arms) == {"basal-bolus", *best, lowest["arm"]}


def test_long_names_are_shown_whole(results, tmp_path):
    names = {arm: f"{'long name ' * 12}end{n}." for n, arm in enumerate(["basal-bolus", *SWEPT])}
    summary, profile = (
        each.assign(arm=each["arm"].map(names)) for each in (results.summary, results.daily_profile)
    )
    page = Recorder()
    (data,) = results._data()
    trial_report._add_overviews(page, replace(data, summary=summary, daily_profile=profile))
    bars, *grids = page.figures
    shown = [[each.get_text() for each in bars.axes[0].get_yticklabels()]]
    shown += [[axes.get_title() for axes in grid.axes] for grid in grids]
    assert [[text.replace("\n", " ") for text in each] for each in shown] == [[*names.values()]] * 3


def verdicts(results, gains, oracles=()):
    """`gains` has each arm's time in range and rescue carbs beyond the reference's."""
    base, noise = results.summary.iloc[[0] * 12], np.resize([-1.0, 1.0], 12)
    base = base.assign(patient=[*"abcdefghijkl"], tir_pct=70.0, rescue_g_per_day=20.0)
    arms = [
        base.assign(arm=arm, oracle=arm in oracles).assign(
            tir_pct=70 + lead + spread * noise, rescue_g_per_day=20 + rescue + noise
        )
        for arm, (lead, spread, rescue) in gains.items()
    ]
    return answer(replace(results._data()[0], summary=pd.concat([base.assign(arm="ref"), *arms])))


@pytest.mark.parametrize(
    ("gains", "verdict"),
    [
        ({"a": (5, 1, 0)}, "a had 5.0 points more time in range than ref, with no clear rise"),
        ({"a": (5, 1, 0), "b": (8, 1, 9)}, "b had 8.0 points more .*, but more rescue carbs"),
        ({"a": (-5, 1, -9), "b": (-8, 1, 0)}, "ref had 5.0 points .* than a, but more rescue"),
        ({"a": (-5, 1, 9)}, "ref had 5.0 points .* than a, with no clear rise"),
        ({"a": (5, 20, 0)}, "No arm had clearly more time in range than ref"),
        ({"a": (5, 20, 0), "b": (2, 1, 0)}, "b had 2.0 points"),
        ({"a": (5, 7, 0)}, "a had 5.0 points"),
        ({"a": (5, 7, 0), "b": (0, 1, 0)}, "No arm had"),  # the same lead, as the best of two
        ({"a": (0, 1, 0), "seer": (20, 1, 0)}, "No arm without the oracle had"),
        ({"seer": (20, 1, 0)}, r"seer \[oracle] had 20.0 points"),
        ({}, "Under ref, glucose was in 70-180 mg/dL for 70.0%"),
    ],
)
def test_the_answer_claims_what_the_comparison_shows(results, gains, verdict):
    assert re.match(verdict, verdicts(results, gains, ["seer"])[0])


def test_the_page_opens_with_the_answer(results, page):
    opening, means = page.split("<h2>")[0], results.summary.groupby("arm").mean(numeric_only=True)
    best = means["tir_pct"][list(SWEPT)].idxmax()
    for column, decimals in (("tir_pct", 1), ("below_54_pct", 2), ("rescue_g_per_day", 1)):
        values = (f"{means[column][arm]:.{decimals}f}" for arm in (best, "basal-bolus"))
        assert " against ".join(values) in opening.split(f"under {best}, against")[1]


def test_a_page_keeps_to_its_size_and_says_which_runs_it_holds(results, page, monkeypatch):
    def fitted(most_bytes):
        monkeypatch.setattr(content, "MOST_PAGE_BYTES", most_bytes)
        content.add_explorer(small := Page(""), results._data(), 0)
        return small.html()

    whole = len(fitted(10**7))
    text = fitted(whole)
    cases = json.loads(re.search('id="explorer-content">(.*?)</script>', text)[1])["cases"]
    runs = {
        (case["label"].split(", with")[0], run["arm"]) for case in cases for run in case["runs"]
    }
    assert len(text) < whole
    assert f"holds {len(runs)} of the 40 runs" in text
    assert f"{results.summary['min_mgdl'].min():.0f} <span>" in text.split("<button")[1]
    assert "too large" in fitted(10**6)


def test_the_traces_hold_the_forecast_that_the_controller_was_told():
    def tell(observation):
        told = {f"told_{n * 5}": observation.forecast.forecast_mgdl[n - 1] for n in (3, 12)}
        return Dose(basal_u_per_h=1, diagnostics=told | {"forecast_30_mgdl": 7})

    arm = Arm(tell, predictor="linear-trend", run_in={"days": 7})
    traces = run_trial(Trial(scenario="nominal", days=1, patients="adult#001", arms=[arm])).traces()
    for minutes in (15, 60):
        expected = traces[f"told_{minutes}"].round(1)
        np.testing.assert_array_equal(traces[f"forecast_{minutes}_mgdl"], expected)
    assert traces["forecast_60_mgdl"].nunique() > 100
    assert set(traces["forecast_30_mgdl"]) == {7}


def test_every_picture_is_well_formed(page):
    pictures = re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', page)
    assert len([ElementTree.fromstring(base64.b64decode(each)) for each in pictures]) == 6


@pytest.mark.parametrize("row_group_size", [250, 10_000])
def test_the_runs_that_are_read_are_those_asked_for(results, tmp_path, row_group_size):
    shutil.copytree(results.folder / "traces", tmp_path / "traces")
    for file in (tmp_path / "traces").glob("shard-*"):
        pq.write_table(pq.read_table(file), file, row_group_size=row_group_size)
    runs = [("basal-bolus", "adult#001", 1), ("basal-bolus", "adult#002", 1)]
    runs.append((next(iter(SWEPT)), "adult#002", 0))
    found = dict(trace_files(tmp_path).read(set(runs), None))
    assert list(found) == runs
    for (arm, patient, replicate), run in found.items():
        expected = results.traces(arm=arm, patient=patient, replicate=replicate)
        pd.testing.assert_frame_equal(run, expected, check_exact=True)


@pytest.mark.parametrize("damage", [lambda file: file.unlink(), lambda file: file.write_text("x")])
def test_damaged_traces_get_one_line(results, tmp_path, damage):
    shutil.copytree(results.folder / "traces", tmp_path / "traces")
    damage(min((tmp_path / "traces").glob("shard-*")))
    with pytest.raises(InputError, match="are damaged"):
        next(trace_files(tmp_path).read([("basal-bolus", "adult#001", 0)], None))
