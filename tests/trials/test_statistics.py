"""Several scenarios, a user's own outcomes, and the tables that journals print."""

import importlib
import re

import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop import Arm, InputError, PluginError, Results, Trial, run_trial
from glucoloop.reports.outcomes import Metric
from glucoloop.reports.statistics import differences, p_text

SCENARIOS = {"NA": "nominal", "=faults": {"extends": "faults", "faults": {"dropouts_per_week": 20}}}


def peak_after_noon(record):
    record["cgm_mgdl"] = 0.0  # which nobody else may see
    return record["true_glucose_mgdl"][record["time"].dt.hour >= 12].max()


def trial(**changes):
    settings = {"days": 1, "patients": "adult#001", "scenario": "nominal", "arms": [Arm("pid")]}
    return Trial(**settings).updated(**changes)


def numbers(cell):
    return [float(each) for each in re.findall(r"-?[\d.]+", cell.replace("\N{MINUS SIGN}", "-"))]


def same(one, other):
    pd.testing.assert_frame_equal(one.reset_index(drop=True), other, check_exact=True)


TRIAL = trial(
    days=2,
    patients="adults",
    scenarios=SCENARIOS,
    arms=[Arm("basal-bolus"), Arm("pid"), Arm("zone-mpc")],
    outcomes={"peak": peak_after_noon, "cgm_max": lambda record: record["cgm_mgdl"].max()},
)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_trial(TRIAL, tmp_path_factory.mktemp("results"), workers=1, report=False)


def test_each_scenario_gives_what_it_gives_alone(results):
    alone = run_trial(TRIAL.updated(scenario=SCENARIOS["=faults"], traces=False))
    assert (results.manifest["format_version"], alone.manifest["format_version"]) == (2, 1)
    for name in ("summary", "daily_profile"):
        table = getattr(results, name)
        assert list(table["scenario"].unique()) == list(SCENARIOS)
        same(table[table["scenario"] == "=faults"].drop(columns="scenario"), getattr(alone, name))
    compared = results.comparison().query("scenario == '=faults'")
    same(compared.drop(columns="scenario"), alone.comparison())
    pd.testing.assert_frame_equal(results.targets().loc["=faults"], alone.targets())


def test_the_traces_keep_the_scenarios_apart_and_give_the_cgm_columns(results):
    from_cgm = glucoloop.metrics(glucoloop.read(results.folder / "traces"))
    assert list(from_cgm["scenario"]) == list(results.summary["scenario"])
    for name in ("tir_pct", "cv_pct", "hypo_episodes_per_day"):
        np.testing.assert_allclose(results.summary[f"cgm_{name}"], from_cgm[name])
    assert results.summary["cgm_coverage_pct"].min() < 100
    assert set(results.traces(scenario="NA")["scenario"]) == {"NA"}


def test_a_manifest_runs_again_with_a_run_in_that_follows_each_scenario():
    arm = Arm("pid", predictor="last-value", run_in={"days": 7})
    first = run_trial(trial(scenarios=["nominal", "free-living"], arms=[arm]))
    again = run_trial(Trial(**first.manifest["trial"]))
    assert again.manifest["arm_keys"] == first.manifest["arm_keys"]
    same(again.summary, first.summary)


def test_only_a_scenario_that_is_added_is_run(tmp_path):
    reports = []
    for names in (["nominal"], ["unannounced", "nominal"]):
        keys = {"report": False, "progress": lambda *each: reports.append(each)}
        found = run_trial(trial(scenarios=names), tmp_path, **keys)
    assert reports == [(0, 1), (1, 1), (1, 2), (2, 2)]
    same(found.summary, run_trial(trial(scenarios=names)).summary)


def test_an_outcome_is_its_function_of_each_runs_record(results):
    runs = results.traces().groupby(["scenario", "arm", "patient"], sort=False)
    assert list(results.summary["peak"]) == [peak_after_noon(each) for _, each in runs]
    assert list(results.summary["cgm_max"]) == list(runs["cgm_mgdl"].max())
    assert results.summary["cgm_max"].min() > 100


@pytest.mark.parametrize("edited", ["code", "file"])
def test_a_stored_outcome_is_kept_only_while_its_code_and_files_stand(
    tmp_path, monkeypatch, caplog, edited
):
    monkeypatch.chdir(tmp_path)
    code = "def level(record):\n    return {} * float(open('level.txt').read())"
    module, level = tmp_path / f"outcome_{edited}.py", tmp_path / "level.txt"
    module.write_text(code.format(1)), level.write_text("2"), importlib.invalidate_caches()
    (tmp_path / "trial.toml").write_text(
        f'days = 1\npatients = "adult#001"\nscenario = "nominal"\ntraces = false\n'
        f'outcomes.level = "{module.stem}:level"\n[[arms]]\ncontroller = "pid"'
    )

    def run(**keys):
        return run_trial("trial.toml", "out", report=False, **keys).summary["level"].item()

    assert (run(), run(), "results already" in caplog.text) == (2, 2, True)
    module.write_text(code.format(10)) if edited == "code" else level.write_text("20")
    with pytest.raises(InputError, match="has changed"):
        run()
    assert run(overwrite=True) == 20


@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda record: record["cgm"], "raised KeyError"),
        (lambda record: record["cgm_mgdl"], "gave a Series"),
        (lambda record: None, "gave a NoneType"),
        (lambda record: np.inf, "is infinite"),
    ],
)
def test_a_failing_outcome_is_named_with_its_run(function, problem):
    with pytest.raises(PluginError, match=f"'mine', for adult#001 in arm 'pid', {problem}"):
        run_trial(trial(outcomes={"mine": function}))


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"outcomes": {"night_tir_pct": len}}, "outcomes.night_tir_pct: the summary has such"),
        ({"outcomes": {"x": 3}}, "outcomes.x: should be a function"),
        ({"outcomes": {"x": "nowhere:f"}}, "outcomes.x: cannot import 'nowhere'"),
        ({"outcomes": {"gain": len}, "arms": [Arm("pid", sweep={"gain": [1]})]}, "'gain' already"),
        ({"scenarios": ["nominal", "nominl"]}, "scenarios.nominl: unknown scenario"),
        ({"scenarios": ["nominal", "nominal"]}, "listed twice"),
        ({"scenarios": {"": "nominal"}}, "visible text"),
        ({"scenarios": "nominal"}, "should be a list"),
        ({"scenarios": ["nominal"], "scenario": "faults"}, "not both"),
        ({"scenario": ["nominal", "faults"]}, "the key scenarios"),
    ],
)
def test_a_mistake_shows_before_anything_runs(changes, problem):
    with pytest.raises(InputError, match=problem):
        run_trial(trial(**changes))


@pytest.mark.parametrize("median", [False, True])
def test_a_table_prints_the_summary_and_the_comparison(results, median):
    table = results.table(["cgm_night_mean_mgdl"], reference="pid", median=median, mmol=True)
    rows = table.loc["NA", "Mean glucose (mmol/L), from the CGM by night"]
    assert list(rows.index) == ["pid", "basal-bolus", "zone-mpc"]
    average, difference, p, p_holm = rows.loc["basal-bolus"]
    own = results.summary.query("scenario == 'NA' and arm == 'basal-bolus'")
    mmol = own["cgm_night_mean_mgdl"].to_numpy() / 18.016
    expected = np.percentile(mmol, [50, 25, 75]) if median else [mmol.mean(), mmol.std(ddof=1)]
    assert numbers(average) == pytest.approx(expected, abs=0.005)
    row = results.comparison("pid").query("metric == 'cgm_night_mean_mgdl'").iloc[0]
    expected = row[["difference", "ci_low", "ci_high"]] / 18.016
    assert numbers(difference) == pytest.approx(list(expected), abs=0.005)
    assert (p, p_holm) == (p_text(row["p_value"]), p_text(row["p_holm"]))


def test_two_arms_are_columns_and_an_outcome_that_some_lack_says_how_many_have_it():
    outcomes = {"of 70": lambda r: np.nan if r["patient"][0] < "adult#004" else 0.012345}
    arms = [Arm("basal-bolus"), Arm("pid")]
    table = run_trial(trial(patients="adults", arms=arms, outcomes=outcomes)).table(mmol=True)
    assert list(table) == ["basal-bolus (n = 10)", "pid (n = 10)", "Difference (95% CI)", "P"]
    assert list(table.index[:2]) == ["Time in 3.9-10.0 mmol/L (%)", "Time below 3.9 (%)"]
    assert list(table.loc["of 70"])[1:] == ["0.0123 ± 0.0000 (n = 7)", "0.0000", "n/a"]


def test_rounding_never_sets_a_p_value_against_its_interval():
    texts = [p_text(each) for each in (0.0004, 0.04996, 0.0502, 0.0612, 0.456, 1)]
    assert texts == ["<0.001", "0.04996", "0.0502", "0.061", "0.46", ">0.99"]
    summary = pd.DataFrame({"arm": [*"aabb"], "patient": [*"pqpq"], "x": [0, 0, 1, 1.169]})
    found = differences(summary, [Metric("x", "", 1)])["b", "x"]
    assert (found.low, found.p) == ("+0.01", "0.0495")


def test_the_targets_are_shares_of_patients_and_the_report_has_every_table(results, cli):
    own = results.summary.query("scenario == '=faults' and arm == 'pid'")
    both = ((own["cgm_tir_pct"] > 70) & (own["cgm_below_70_pct"] < 4)).sum()
    assert results.targets(cgm=True).loc[("=faults", "pid"), "both"] == pytest.approx(10 * both)
    assert cli("report", results.folder, "--mmol", "--median", "--reference", "pid")[0] == 0
    page = (results.folder / "report.html").read_text("utf-8")
    part = page.split("<h2>Consensus targets: =faults")[1].split("From the CGM")[1]
    assert f"The first two</th><td>{both}/10 ({10 * both}%)" in part
    cell = Results(results.folder).table(["night_mean_mgdl"], median=True, mmol=True).iloc[-1, 0]
    assert cell in page.split("<h2>Comparison: =faults")[1].split("By night")[1].split("By day")[0]
    assert "unknown arm 'pdi'" in cli("report", results.folder, "--reference", "pdi")[2]


def test_a_tuning_weighs_all_scenarios_and_may_limit_an_own_outcome(tmp_path):
    arms = [Arm("basal-bolus"), Arm("pid", tune={"gain": [0.3, 1.0]})]
    names, outcomes = ["nominal", "unannounced"], {"rows": "builtins:len"}
    given = trial(scenarios=names, arms=arms, outcomes=outcomes)
    search = {"budget": 2, "patients": "adult#002", "limits": {"rows": 288, "night_gri": 100}}
    tuning = glucoloop.tune(given, tmp_path, workers=1, **search)
    again = run_trial(given.updated(patients="adult#002", seed=900_000_001, arms=arms[:1])).summary
    assert tuning.candidates["gri"][0] == pytest.approx(again["gri"].mean())
    written = glucoloop.load_trial(tmp_path / "tuned.toml")
    assert (list(written.scenarios), written.outcomes) == (names, {"rows": len})
