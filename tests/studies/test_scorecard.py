"""The scorecard, on a small battery and beside stand-ins for the tuned built-ins.

Running this file pins the battery's present content to its present version.
"""

import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import glucoloop
from glucoloop import Arm, Dose, InputError, PluginError, Scorecard, Trial
from glucoloop.analysis.paired import mean_interval
from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.sim.patients import select_patients
from glucoloop.sim.prescription import as_prescribed
from glucoloop.studies.clinical_trials.experiment import CALIBRATION_SEED
from glucoloop.studies.scorecard import arms, battery, run
from glucoloop.studies.scorecard.battery import FULL, PARTS, QUICK
from glucoloop.studies.scorecard.standings import Standings
from glucoloop.studies.scorecard.wording import answer
from glucoloop.trials import shards
from glucoloop.trials.plan import plan_trial
from glucoloop.tuning import candidates
from glucoloop.tuning.trial_file import trial_text
from glucoloop.tuning.tune import _FIRST_TUNING_SEED

PINS = Path(__file__).with_name("battery_versions.json")
PACKAGED, WORN = arms.TUNED_FILE, arms._WORN
SMALL = replace(QUICK, people=3, days=1, parts=(PARTS[0], PARTS[3], PARTS[8]))
STAND_INS = """
[[arms]]
controller = "pid"
options = { gain = 0.5 }
[[arms]]
controller = "oref"
"""
ODD = "=<b>$x^$"
MINE = """
from glucoloop import Dose

def dose(observation, therapy):
    return Dose(basal_u_per_h={} * therapy.basal_u_per_h)
"""


def overdosing(observation, therapy):
    return Dose(basal_u_per_h=2 * therapy.basal_u_per_h, diagnostics={"note": "much"})


def failing(observation, therapy):
    return Dose(basal_u_per_h=1 / (not therapy.patient.startswith("hovorka")))


@pytest.fixture(scope="module", autouse=True)
def _small(tmp_path_factory):
    file = tmp_path_factory.mktemp("built-ins") / "tuned.toml"
    file.write_text(STAND_INS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(battery, "QUICK", SMALL)
        patch.setattr(arms, "TUNED_FILE", file)
        patch.setattr(arms, "_WORN", ("oref",))
        yield


@pytest.fixture(scope="module")
def card(_small, tmp_path_factory):
    return score(Arm(overdosing, name=ODD), tmp_path_factory.mktemp("card"))


@pytest.fixture
def simulated(monkeypatch):
    """The arm of each shard that is run, but for the rival's runs that give the traces."""
    names = []

    def noting(shard):
        names.extend([shard.arm.name] * (len(shard.runs) > 1))
        return shards.run_shard(shard)

    monkeypatch.setattr(run, "run_shard", noting)
    monkeypatch.setattr(candidates, "run_shard", noting)
    return names


def score(controller, out, **keys):
    return glucoloop.scorecard(controller, out, quick=True, workers=1, **keys)


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.glob("[!.]*") if each.is_file()}


def battery_digest():
    content = [battery.RESCUE_PRICE]
    for form in (QUICK, FULL):
        for part in form.parts:
            trial = form.trial(part, [Arm("pid")], traces=False)
            first = select_patients(trial.patients | {"sample": 1})[0]
            therapy = as_prescribed(first, trial.scenario.prescription)
            person = f"{first.body.weight_kg:.3g} {therapy.total_daily_u:.3g}"
            settings = trial.model_dump(
                mode="json", include={"seed", "days", "patients", "scenario"}
            )
            content.append([part.name, settings, trial.arms[0].prescription_scale, person])
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def test_the_battery_is_what_its_version_stands_for():
    assert battery_digest() == json.loads(PINS.read_text()).get(str(battery.VERSION)), (
        "the battery or a preset of it has changed: raise its VERSION if that one was released, "
        "and then run python tests/studies/test_scorecard.py"
    )


def test_the_part_with_faults_differs_from_the_adults_by_its_faults_alone():
    usual, faulty = (
        QUICK.trial(part, [Arm("pid")], traces=False).scenario
        for part in PARTS
        if part.name in ("adults", "faults")
    )
    assert faulty.faults.set_failures_per_week > usual.faults.set_failures_per_week
    assert faulty.updated(faults=usual.faults) == usual


def test_no_tuning_or_calibration_has_the_seeds_of_the_battery():
    assert len({QUICK.seed, FULL.seed, CALIBRATION_SEED}) == 3
    assert max(QUICK.seed, FULL.seed) < _FIRST_TUNING_SEED


def test_the_packaged_built_ins_are_a_trial_file_and_oref_is_on_request(monkeypatch):
    monkeypatch.setattr(arms, "TUNED_FILE", PACKAGED)
    monkeypatch.setattr(arms, "_WORN", WORN)
    in_file = {each.label for each in glucoloop.load_trial(PACKAGED).arms}
    with_oref, without = (arms.built_in_arms(oref=each) for each in (True, False))
    assert {each.label for each in with_oref} >= in_file | {"usual-care", "loop (not tuned)"}
    assert {each.controller for each in with_oref if each not in without} == {"oref"}
    assert {each.controller for each in without} <= set(CONTROLLERS.built_in) - {"oref"}
    # Planning tries every option, predictor and run-in.
    plan = plan_trial(SMALL.trial(PARTS[0], without, traces=False), renews_cache=False)
    assert plan.oracle_arms == []


def test_the_built_ins_may_be_any_file_that_a_tuning_wrote(tmp_path, monkeypatch):
    tuned = [
        Arm("pid", name="PID", options={"gain": 0.7}, safety={"suspend_below_mgdl": 75}),
        Arm("adaptive-mpc", predictor="default", run_in={"days": 28}),
    ]
    trial = Trial(scenarios=["real-life", "faults"], patients={"sample": 2}, arms=tuned)
    (tmp_path / "tuned.toml").write_text(trial_text(trial, tmp_path, ["Tuned."]))
    monkeypatch.setattr(arms, "TUNED_FILE", tmp_path / "tuned.toml")
    baseline, *read, oref = arms.built_in_arms(oref=True)
    assert read == [each.updated(name=each.label) for each in tuned]
    assert (baseline.label, oref.label) == ("usual-care", "oref (not tuned)")
    assert arms.scored_arm("pid", None).label == "pid (yours)"


def test_a_part_gives_what_an_ordinary_trial_gives(card):
    both = [Arm(overdosing, name=ODD), Arm("pid", options={"gain": 0.5})]
    trial = Trial(
        seed=SMALL.seed,
        days=1,
        patients={"sample": 3, "seed": SMALL.seed},
        scenario={
            "extends": "real-life",
            "prescription": glucoloop.scenarios.Scenario().prescription,
        },
        arms=[each.updated(prescription_scale=1.3) for each in both],
    )
    results = glucoloop.run_trial(trial, workers=1)
    scored = card.summary.query("part == 'prescription-high' and arm != 'usual-care'")
    expected = results.summary["gri"] + 0.2 * results.summary["rescue_g_per_day"]
    assert list(scored["score"]) == pytest.approx(list(expected))
    columns = ["difference", "ci_low", "ci_high"]
    ours = card.comparison.set_index(["part", "arm", "reference", "metric"])[columns]
    theirs = results.comparison("pid").set_index("metric")[columns]
    assert list(ours.loc["prescription-high", ODD, "pid", "tir_pct"]) == pytest.approx(
        list(theirs.loc["tir_pct"])
    )


def test_over_all_parts_a_person_counts_once(card):
    scores = {arm: e["score"].to_numpy().reshape(3, 3) for arm, e in card.summary.groupby("arm")}
    units = (scores[ODD] - scores["pid"]).mean(axis=0)
    row = card.comparison.query("part == 'all' and reference == 'pid' and metric == 'score'")
    assert list(row[["n", "difference", "ci_low", "ci_high"]].iloc[0]) == pytest.approx(
        [3, units.mean(), *mean_interval(units)[:2]]
    )
    in_range = card.targets.set_index(["part", "arm"])["tir_pct"]["all", "pid"]
    assert in_range == pytest.approx(
        100 * card.summary.query("arm == 'pid'").eval("tir_pct > 70").mean()
    )


def test_the_answer_says_who_is_ahead_and_flagged_runs_come_first(card):
    summary = card.summary.copy()
    noise = np.random.default_rng(1).normal(0, 0.1, len(summary))
    summary["score"] = summary["arm"].map({"pid": 10, ODD: 40, "usual-care": 70}) + noise
    summary["life_threatening"] = False
    summary.loc[0, ["score", "life_threatening"]] = 39, True
    standings = Standings(card.manifest["battery"], ODD, summary)
    verdict, *details = answer(standings)
    assert verdict == (
        f"{ODD} ranks 2 of 3. Its score is clearly better than usual-care; clearly worse than pid."
    )
    assert "against 10.0; difference +" in details[2]
    assert details[-1].endswith("1 against 0, of 9 each.")
    others = summary.query("arm == @ODD")["score"].nlargest(4)
    assert list(standings.worst_runs["score"]) == [39, *others]


def test_the_stored_traces_are_those_of_the_worst_runs(card):
    traces = pd.read_parquet(card.folder / "worst_runs.parquet")
    means_mgdl = traces.groupby(["part", "arm", "patient"])["true_glucose_mgdl"].mean()
    scored = card.summary.set_index(["part", "arm", "patient"])["mean_mgdl"]
    assert len(means_mgdl) == 10
    assert list(means_mgdl) == pytest.approx(list(scored[means_mgdl.index]))
    assert set(card.worst_runs.set_index(["part", "arm", "patient"]).index) < set(means_mgdl.index)


def test_a_name_stays_text(card):
    for html in ((card.folder / "report.html").read_text("utf-8"), card._repr_html_()):
        assert "=&lt;b&gt;" in html
        assert "<b>$" not in html
    for name in ("summary", "means", "comparison", "targets"):
        assert pd.read_csv(card.folder / f"{name}.csv")["arm"][0] == f"'{ODD}"


def test_the_plots_draw_the_tables(card):
    def plotted(plot, *values, **keys):
        axes = Figure().add_subplot()
        assert plot(*values, ax=axes, **keys) is axes
        axes.figure.draw_without_rendering()
        return axes

    own = card.means.query("arm == @ODD")["tir_pct"].to_numpy()
    assert list(plotted(card.plot_means, "tir_pct").lines[0].get_xdata()) == [*own[1:], own[0]]
    row = card.comparison.query("part == 'adults' and reference == 'pid' and metric == 'score'")
    ends = plotted(card.plot_differences, reference="pid").collections[0].get_segments()[0][:, 0]
    assert list(ends) == list(row[["ci_low", "ci_high"]].iloc[0])
    drawn_mgdl = plotted(card.plot_worst_run, 2).lines[0].get_ydata()
    assert drawn_mgdl.mean() == pytest.approx(card.worst_runs["mean_mgdl"][1])
    for plot, wrong in ((card.plot_means, "tir"), (card.plot_worst_run, 6)):
        with pytest.raises(InputError, match=str(wrong)):
            plotted(plot, wrong)


def test_built_ins_are_cached_until_their_options_change(card, tmp_path, simulated, monkeypatch):
    first = score("basal-bolus", tmp_path / "first")
    assert set(simulated) == {"basal-bolus"}
    (tmp_path / "tuned.toml").write_text(STAND_INS.replace("0.5", "0.6"))
    monkeypatch.setattr(arms, "TUNED_FILE", tmp_path / "tuned.toml")
    with pytest.raises(InputError, match="other settings"):
        score("basal-bolus", tmp_path / "first")
    second = score("basal-bolus", tmp_path / "second")
    assert set(simulated) == {"basal-bolus", "pid"}
    has_changed = first.summary["mean_mgdl"] != second.summary["mean_mgdl"]
    assert set(first.summary["arm"][has_changed]) == {"pid"}


@pytest.mark.parametrize("stop_after", [2, 5])
def test_it_resumes_even_without_a_cache(card, tmp_path, simulated, monkeypatch, stop_after):
    def interrupt(done, total):
        if len(simulated) == stop_after:
            raise KeyboardInterrupt

    monkeypatch.setenv("GLUCOLOOP_CACHE", "")
    with pytest.raises(KeyboardInterrupt):
        score(Arm(overdosing, name=ODD), tmp_path, progress=interrupt)
    told = []
    score(Arm(overdosing, name=ODD), tmp_path, progress=lambda *each: told.append(each))
    assert len(simulated) == 9
    assert (told[0][0], told[-1][0]) == (0, told[0][1])
    assert contents(tmp_path)["summary.csv"] == contents(card.folder)["summary.csv"]


def test_a_failure_is_named_and_costs_nothing(card, tmp_path):
    folder = shutil.copytree(card.folder, tmp_path / "card")
    with pytest.raises(PluginError, match=r"in the part hovorka-unannounced: .*ZeroDivisionError"):
        score(failing, folder, overwrite=True)
    assert contents(folder) == contents(card.folder)
    assert list(glucoloop.Results(folder / "parts/adults").summary["arm"].unique()) == [ODD]


def test_the_command_replaces_a_scorecard_only_when_asked(cli, tmp_path, simulated, caplog):
    file, out = tmp_path / "scored_controller.py", tmp_path / "card"
    command = "scorecard", f"{file}:dose", "--quick", "--out", out, "--workers", 1
    file.write_text(MINE.format(1))
    status, printed, _ = cli(*command)
    assert status == 0
    assert printed.startswith("dose ranks ")
    before = contents(out)
    simulated.clear()
    assert cli(*command)[:2] == (0, printed)
    assert caplog.text.count("already") == 1
    file.write_text(MINE.format(0.5))
    status, _, error = cli(*command)
    assert (status, simulated, contents(out)) == (2, [], before)
    assert "its code has changed" in error
    shutil.rmtree(out / "parts")
    assert "--overwrite" in cli(*command)[2]
    assert cli(*command, "--overwrite")[0] == 0
    assert contents(out)["means.csv"] != before["means.csv"]


def test_other_work_is_left_alone(tmp_path):
    (tmp_path / "means.csv").write_text("mine")
    with pytest.raises(InputError, match=r"means\.csv exists already"):
        score("pid", tmp_path)
    assert contents(tmp_path) == {"means.csv": b"mine"}
    trial = Trial(days=1, patients="adult#001", scenario="nominal", arms=[Arm("pid")])
    glucoloop.run_trial(trial, tmp_path, report=False)
    with pytest.raises(InputError, match="holds a trial"):
        score("pid", tmp_path, overwrite=True)


def test_an_arm_of_a_file_keeps_its_settings_beside_a_built_in_of_its_name(tmp_path, caplog):
    (tmp_path / "trial.toml").write_text(
        'scenario = "nominal"\n[[arms]]\ncontroller = "loop"\n[[arms]]\ncontroller = "pid"\n'
        'options = { gain = 0.9 }\npredictor = "oracle"\nrun_in = { days = 7 }\ntune = true\n'
    )
    card = score(tmp_path / "trial.toml", tmp_path / "card", arm="pid")
    gains = {each["name"]: each["options"].get("gain") for each in card.manifest["arms"]}
    assert gains == {"pid (yours)": 0.9, "usual-care": None, "pid": 0.5}
    assert caplog.text.count("is scored as it is given") == 1
    assert card.manifest["oracle_arms"] == ["pid (yours)"]
    for table in (card.summary, card.means, card.comparison, card.targets):
        assert set(table["arm"][table["oracle"]]) == {"pid (yours)"}
    for html in ((card.folder / "report.html").read_text("utf-8"), card._repr_html_()):
        assert "pid (yours) [oracle] ranks" in html
        assert "The oracle told the true future" in html


SWEPT = Arm("pid", sweep={"gain": [0.5, 1.0]})


def test_one_arm_of_a_sweep_can_be_chosen():
    assert arms.scored_arm(SWEPT, "pid (gain=0.5)").options == {"gain": 0.5}


@pytest.mark.parametrize(
    ("controller", "arm", "problem"),
    [
        ("pdi", None, "unknown controller 'pdi'"),
        ("mine.py", None, "as in mine.py:MyController"),
        (Path("missing.toml"), None, "cannot read missing.toml"),
        (3, None, "should be a name, a class"),
        ("pid", "pid", "only a trial file has arms"),
        (SWEPT, None, r"from 'pid \(gain=0.5\)', 'pid \(gain=1.0\)'"),
        (SWEPT, "pid", "a scorecard is of one arm"),
        (Arm("pid"), "loop", "unknown arm 'loop'"),
        (Arm("pid", prescription_scale=1.2), None, "the battery sets the prescription"),
        (Arm("pid", name="mine", options={"gian": 1}), None, "arm 'mine': options.gian: unknown"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, controller, arm, problem):
    with pytest.raises(InputError, match=problem):
        score(controller, tmp_path / "card", arm=arm)
    assert not (tmp_path / "card").exists()


def test_a_model_of_other_people_is_refused_with_the_cure(tmp_path, simulate):
    glucoloop.train("last-value", simulate("nominal", "adult#001", days=2)).save(tmp_path / "model")
    with pytest.raises(InputError, match='name "last-value" in place of the folder'):
        score(Arm("pid", predictor=tmp_path / "model"), tmp_path / "card")


def test_a_folder_that_is_no_whole_scorecard_does_not_open(card, tmp_path):
    with pytest.raises(InputError, match="no finished scorecard"):
        Scorecard(tmp_path)
    for change, problem in (
        ({}, r"summary\.csv is missing"),
        ({"complete": False}, "unfinished"),
        ({"format_version": 2}, "upgrade glucoloop"),
    ):
        (tmp_path / "scorecard.json").write_text(json.dumps(card.manifest | change))
        with pytest.raises(InputError, match=problem):
            Scorecard(tmp_path)


if __name__ == "__main__":
    pins = json.loads(PINS.read_text()) | {str(battery.VERSION): battery_digest()}
    PINS.write_text(json.dumps(pins, indent=2) + "\n")
