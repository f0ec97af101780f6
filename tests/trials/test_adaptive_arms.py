from pathlib import Path

import pandas as pd
import pytest

import glucoloop
from glucoloop import Arm, InputError, Trial, run_trial
from glucoloop.controllers.adaptive.controller import AdaptiveMPC
from glucoloop.studies.scorecard.arms import built_in_arms
from glucoloop.trials import run_in
from glucoloop.trials.plan import plan_trial
from glucoloop.trials.trial import DEMO_FILE

SHORT = {"days": 14}


def adaptive(**settings):
    return Arm(controller="adaptive-mpc", **{"run_in": SHORT} | settings)


def trial(*arms, **changes):
    settings = {"days": 3, "patients": "adult#002", "scenario": "montaser-abnormal"}
    return Trial(arms=list(arms), **settings | changes)


@pytest.mark.parametrize("scenario", ["montaser-abnormal", "unannounced"])
def test_it_beats_zone_mpc_on_a_short_run_in(tmp_path, scenario):
    papers = {"days": 21, "scenario": "montaser-train"}
    arms = Arm(controller="zone-mpc"), adaptive(predictor="seasonal", run_in=papers)
    patients = ["adult#001", "adult#004", "adolescent#002", "child#004"]
    settings = {"seed": 9, "days": 14, "patients": patients, "scenario": scenario, "traces": False}
    summary = run_trial(trial(*arms, **settings), tmp_path, workers=1).summary
    zone, ours = (rows for _, rows in summary.groupby("arm", sort=False))
    assert ours["tir_pct"].mean() > zone["tir_pct"].mean() + 3
    assert ours["gri"].mean() < zone["gri"].mean()
    assert ours["below_54_pct"].mean() < 0.5
    assert not ours["life_threatening"].any()


def test_a_forecast_lowers_the_risk_and_a_perfect_one_most():
    arms = [adaptive(name=str(each), predictor=each) for each in (None, "default", "oracle")]
    arms = [each.updated(run_in={"days": 120}) for each in arms]
    settings = {"days": 14, "patients": {"sample": 8, "seed": 5}, "scenario": "free-living"}
    summary = run_trial(trial(*arms, **settings, traces=False), workers=1).summary
    none, learned, perfect = summary.groupby("arm", sort=False)["gri"].mean()
    assert perfect < 0.65 * none
    assert perfect < learned < 0.95 * none


@pytest.mark.parametrize("preset", ["montaser-normal", "unannounced"])
def test_a_fast_after_meals_by_the_clock_brings_no_deep_low(preset):
    scenario = {"extends": preset, "events": [{"kind": "fast", "day": 7, "duration_days": 1}]}
    arm = adaptive(predictor="default", run_in={"days": 30})
    settings = {"days": 7, "patients": {"sample": 20, "seed": 5}, "scenario": scenario}
    traces = run_trial(trial(arm, **settings), workers=1).traces()
    sunday = traces[traces["time"].dt.day_of_week == 6]
    assert sunday["true_glucose_mgdl"].min() > 54
    assert sunday["true_rescue_g"].sum() / 20 < 10


def test_the_defaults_are_what_the_search_in_the_examples_found():
    search = glucoloop.load_trial(Path(__file__).parents[2] / "examples/tuning.toml").arms[-1]
    (found,) = (a for a in built_in_arms(oref=False) if a.controller == "adaptive-mpc")
    assert search.tune.keys() == found.options.keys() == AdaptiveMPC.ranges.keys()
    assert AdaptiveMPC(**found.options).options == AdaptiveMPC().options


def test_the_tuned_rival_of_the_demo_is_the_packaged_one():
    rival = next(each for each in glucoloop.load_trial(DEMO_FILE).arms if "tuned" in each.label)
    assert rival.options == next(a for a in built_in_arms(oref=False) if a.label == "pid").options


def test_the_run_in_makes_up_for_a_weak_prescription(tmp_path):
    arms = Arm("basal-bolus", prescription_scale=0.7), adaptive(prescription_scale=0.7)
    summary = run_trial(trial(*arms, days=7, patients="adult#006", traces=False), tmp_path).summary
    assert summary["tir_pct"][0] < 30 < 70 < summary["tir_pct"][1]


def test_a_cached_run_in_gives_the_same_results_and_a_damaged_one_is_redone(tmp_path, monkeypatch):
    monkeypatch.setenv("GLUCOLOOP_CACHE", str(tmp_path / "cache"))
    simulated, simulate = [], run_in._simulate
    monkeypatch.setattr(run_in, "_simulate", lambda *a: simulated.append(1) or simulate(*a))

    def traces(name):
        return run_trial(trial(adaptive(predictor="seasonal")), tmp_path / name).traces()

    fresh, cached = traces("fresh"), traces("cached")
    assert len(simulated) == 1
    next(tmp_path.glob("cache/*/*/arrays.npz")).write_bytes(b"damaged")
    for again in (cached, traces("redone")):
        pd.testing.assert_frame_equal(again, fresh, check_exact=True)
    assert fresh["trust"].max() > 0.1
    assert "Decisions of the adaptive MPC" in (tmp_path / "fresh/report.html").read_text("utf-8")


def test_a_trained_model_is_paired_with_the_stand_alone_index(tmp_path):
    data = glucoloop.write_dataset(
        "montaser-train", tmp_path / "data.parquet", patients="adult#002", days=10
    )
    glucoloop.train("arx", data).save(tmp_path / "my model")
    text = (
        'days = 2\nscenario = "montaser-normal"\npatients = "adult#002"\n[[arms]]\n'
        'controller = "adaptive-mpc"\npredictor = "my model"\nrun_in = {days = 14}'
    )
    (tmp_path / "trial.toml").write_text(text)
    traces = run_trial(tmp_path / "trial.toml", tmp_path / "out").traces()
    assert traces[["normality", "learned_forecast_mgdl"]].notna().mean().min() > 0.7
    (tmp_path / "trial.toml").write_text(text.replace("#002", "#003"))
    with pytest.raises(InputError, match=r"arms\[1\].predictor: .*not for adult#003"):
        run_trial(tmp_path / "trial.toml", tmp_path / "other")


@pytest.mark.parametrize("seed", [1, 2])
def test_a_model_that_was_trained_on_the_trials_days_is_pointed_out(
    tmp_path, simulate, caplog, seed
):
    glucoloop.train("arx", simulate("montaser-abnormal", "adult#002", 7, seed=1)).save(tmp_path)
    plan_trial(trial(adaptive(predictor=tmp_path), seed=seed), renews_cache=False)
    assert ("this trial's own days" in caplog.text) == (seed == 1)


def test_a_sweep_makes_an_arm_for_each_combination(tmp_path):
    sweep = {"target_mgdl": [110, 150], "safety.suspend_below_mgdl": [60, 80]}
    results = run_trial(trial(Arm(controller="pid", sweep=sweep), traces=False), tmp_path)
    arms, mean_mgdl = results.manifest["trial"]["arms"], results.summary["mean_mgdl"]
    assert arms[2]["name"] == "pid (target_mgdl=150, suspend_below_mgdl=60)"
    assert [arm["safety"]["suspend_below_mgdl"] for arm in arms] == [60, 80, 60, 80]
    assert mean_mgdl[2] > mean_mgdl[0] + 5


def test_a_scaled_prescription_asks_for_that_much_more_insulin(tmp_path):
    arm = Arm(controller="basal-bolus", options={"correct_at_meals": False})
    arm = arm.updated(sweep={"prescription_scale": [1, 1.3]})
    insulin_u = run_trial(trial(arm, traces=False), tmp_path).summary["insulin_u_per_day"]
    assert insulin_u[1] / insulin_u[0] == pytest.approx(1.3, abs=0.005)


@pytest.mark.parametrize(
    ("arm", "message"),
    [
        ({"predictor": "oracle", "predictor_options": {"error": 5}}, "did you mean 'error_mgdl'"),
        ({"predictor": "sesonal"}, "predictor: unknown predictor 'sesonal'; did you mean"),
        ({"predictor": "no/such/model"}, "there is no folder"),
        ({"predictor": "seasonal", "predictor_options": {"input": []}}, "did you mean 'inputs'"),
        ({"run_in": {"days": 2}}, "run_in.days"),
        ({"sweep": {"target_mgdl": 100}}, "sweep.target_mgdl: should be a list"),
        ({"sweep": {"target_mgdl": []}}, "at least one"),
        ({"sweep": {"target": [100]}}, "did you mean 'target_mgdl'"),
        ({"sweep": {"target_mgdl": list(range(1000))}}, "over the limit"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, arm, message):
    with pytest.raises(InputError, match=message):
        run_trial(trial({"controller": "adaptive-mpc"} | arm), tmp_path / "out")
    assert not (tmp_path / "out").exists()
