import base64
import html
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

from glucoloop import Trial, run_trial, write_report
from glucoloop.errors import InputError
from glucoloop.reports import sweep_plots, trace_plots, trial_report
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


def test_of_many_arms_the_reference_the_best_and_the_patients_worst_are_traced(results, page):
    summary = results.summary
    best = summary.groupby("arm")["gri"].mean()[list(SWEPT)].nsmallest(6).index
    worst = summary.query("patient == 'adult#001'").nlargest(1, "gri")["arm"]
    legend = re.search('<p><span class="key".*', section(page, "Patients"))[0]
    assert set(re.findall("</i>(.*?)</span>", legend)[:-3]) == {"basal-bolus", *best, *worst}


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


def test_a_drawn_trace_gives_back_the_glucose_on_its_own_axis(results):
    run = results.traces(arm="basal-bolus", patient="adult#001", replicate=0)
    drawing = ElementTree.fromstring(trace_plots.patient_traces({"red": run}, range(1, 2)))
    line = next(each for each in drawing if each.get("stroke") == "red")
    steps, levels = np.array(re.findall(r"-?\d+", line.get("d")), int).reshape(-1, 2).cumsum(0).T
    height_px = levels * float(line.get("transform").split()[-1].rstrip(")"))
    # A label's baseline lies 5 px below its tick.
    ticks = {each.text: float(each.get("y")) - 5 for each in reversed(drawing) if each.text}
    drawn_mgdl = 200 * (ticks["0"] - height_px) / (ticks["0"] - ticks["200"])
    expected = run["true_glucose_mgdl"][288:]
    np.testing.assert_allclose(np.interp(range(288), steps, drawn_mgdl), expected, atol=0.4)
    assert "day 2" in ticks
    assert "day 1" not in ticks


def test_every_picture_is_well_formed(page):
    pictures = re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', page)
    assert len([ElementTree.fromstring(base64.b64decode(each)) for each in pictures]) == 7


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
