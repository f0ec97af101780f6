"""The example notebook runs in a real kernel, and results display and plot themselves."""

from pathlib import Path

import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

import glucoloop
from glucoloop import Arm, InputError, Trial

EXAMPLE = Path(__file__).parents[1] / "examples/idea_to_figure.ipynb"
ODD = "_<b>$x^$"
LOOP = """
small, told = Trial(days=1, patients="adult#001", scenario="nominal", arms=[Arm("pid")]), []
for _ in range(3):
    glucoloop.run_trial(small)
"""


def test_the_example_goes_from_an_idea_to_an_exported_figure(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))  # and so this Python's own kernel
    notebook = nbformat.read(EXAMPLE, 4)
    own_progress = (
        "glucoloop.run_trial(small, progress=lambda *each: told.append(each))\nprint(told)"
    )
    notebook.cells += map(nbformat.v4.new_code_cell, [LOOP, own_progress])
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    def shown(code, form):
        (cell,) = (e for e in notebook.cells if e.cell_type == "code" and code in e.source)
        return [each.data[form] for each in cell.outputs if form in each.get("data", ())]

    for code, text in (
        ("glucoloop.train(", "The predictor arx"),
        ("results = ", "<th>suspended_pct</th>"),
        ("glucoloop.tune(", "look-ahead, tuned"),
    ):
        bar, table = shown(code, "text/html")
        assert bar.startswith("<progress")
        assert bar.endswith("100%")
        assert text in table
    assert all(shown(code, "image/png") for code in ("plot_errors", "plot_trace", "savefig"))
    assert len(shown("for _ in", "text/html")) == 1
    assert [each.get("text") for each in notebook.cells[-1].outputs] == ["[(0, 1), (1, 1)]\n"]
    for name in ("figure.pdf", "paper/differences.pdf"):
        assert (tmp_path / name).read_bytes().startswith(b"%PDF")


@pytest.fixture(scope="module")
def results():
    arms, patients = [Arm("basal-bolus"), Arm("pid", name=ODD)], ["adult#001", "adult#002"]
    scenarios = ["nominal", "montaser-normal"]
    trial = Trial(days=2, patients=patients, replicates=2, scenarios=scenarios, arms=arms)
    return glucoloop.run_trial(trial)


def plotted(plot, *values, **keys):
    axes = Figure().add_subplot()
    assert plot(*values, ax=axes, **keys) is axes
    axes.figure.draw_without_rendering()  # a name that were read as TeX would fail here
    return axes


def test_results_display_each_scenario_and_names_stay_text(results):
    html = results._repr_html_()
    assert html.count("<table") == 2
    assert results.table().iloc[-2, 1] in html
    assert "_&lt;b&gt;<span>$</span>x^" in html
    assert "<b>" not in html
    assert repr(results) == "<results in memory: arms 2, patients 2>"


def test_the_plots_of_results_show_their_numbers(results):
    keys = {"scenario": "montaser-normal", "mmol": True}
    own = results.summary.query("scenario == 'montaser-normal' and arm == @ODD")
    means = own.groupby("patient")[["mean_mgdl", "tir_pct"]].mean()
    axes = plotted(results.plot_patients, "mean_mgdl", arms=[ODD], **keys)
    np.testing.assert_allclose(axes.lines[-1].get_xdata(), means["mean_mgdl"] / 18.016)
    bar = plotted(results.plot_ranges, **keys).collections[2].get_paths()[1].get_extents()
    assert bar.width == pytest.approx(means["tir_pct"].mean())
    axes = plotted(results.plot_differences, "mean_mgdl", reference=ODD, **keys)
    row = results.comparison(ODD).query("metric == 'mean_mgdl'").iloc[-1]
    ends = axes.collections[0].get_segments()[0][:, 0]
    assert list(ends * 18.016) == pytest.approx([row["ci_low"], row["ci_high"]])
    axes = plotted(results.plot_daily_profile, **keys)
    medians_mgdl = results.daily_profile["p50_mgdl"][-96:]
    np.testing.assert_allclose(axes.lines[1].get_ydata() * 18.016, medians_mgdl)
    assert [each.get_text() for each in axes.get_legend().get_texts()] == ["basal-bolus", ODD]
    assert len(plotted(results.plot_variability, **keys).lines[1].get_xdata()) == 4
    axes = plotted(results.plot_trace, "adult#002", days=(2, 2), replicate=1, arms=[ODD], **keys)
    run = results.traces(scenario="montaser-normal", arm=ODD, patient="adult#002", replicate=1)
    np.testing.assert_allclose(axes.lines[0].get_ydata() * 18.016, run["true_glucose_mgdl"][288:])


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"scenario": None}, "choose one, as in scenario='nominal'"),
        ({"scenario": "nominl"}, "did you mean 'nominal'"),
        ({"patient": "adult#003"}, "unknown patient"),
        ({"arms": ["pid"]}, "unknown arm"),
        ({"days": (0, 1)}, "from 1 to 2"),
        ({"days": 2}, "a first and a last"),
    ],
)
def test_a_wrong_choice_is_named(results, keys, problem):
    with pytest.raises(InputError, match=problem):
        plotted(results.plot_trace, **{"patient": "adult#001", "scenario": "nominal"} | keys)


def test_models_and_their_scores_display_and_plot(simulate):
    record = simulate("montaser-normal", "adult#001", days=8).assign(patient=ODD)
    model = glucoloop.train("last-value", record, hold_back=0.5)
    assert "<td>96</td>" in model._repr_html_()
    hourly_mgdl = record["cgm_mgdl"].to_numpy().reshape(-1, 12).mean(axis=1)[:96]
    drawn = plotted(model.plot_training_data).lines[0].get_xydata()
    np.testing.assert_allclose(drawn[:, 0], np.arange(96) / 24)
    np.testing.assert_allclose(drawn[:, 1], hourly_mgdl, atol=0.5)
    scores = glucoloop.evaluate(model, record, horizons_min=[30])
    rmse_mgdl = scores.errors["rmse_last_mgdl"][0]
    assert plotted(scores.plot_errors).lines[0].get_xydata().tolist() == [[30, rmse_mgdl]]
    assert f"{rmse_mgdl:.4g}" in scores._repr_html_()
    scores = glucoloop.evaluate(glucoloop.train("rate-of-rise", record, hold_back=0.5), record)
    drawn = plotted(scores.plot_trade_off).lines[0].get_xydata()
    np.testing.assert_array_equal(drawn, scores.trade_off[["false_alarms_per_day", "found_pct"]])
    assert "always neither" in scores._repr_html_()


def test_a_tuning_displays_and_plots(tmp_path):
    arms = [Arm("pid", name=ODD, tune={"gain": [0.3, 1.0]})]
    trial = Trial(days=1, patients="adult#001", scenario="unannounced", arms=arms)
    tuning = glucoloop.tune(trial, tmp_path, budget=4, patients="adult#002", workers=1)
    assert f"<td>{tuning.trial.arms[0].options['gain']:.4g}</td>" in tuning._repr_html_()
    drawn = plotted(tuning.plot_candidates).lines[0].get_xydata()
    np.testing.assert_array_equal(drawn, tuning.candidates[["below_70_pct", "tir_pct"]])
    (bar,) = plotted(tuning.plot_importance).patches
    assert bar.get_width() == tuning.importance["objective_rise"].item() > 0
