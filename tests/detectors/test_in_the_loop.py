import numpy as np
import pytest

from glucoloop import Arm, InputError, Trial, load_trial, run_trial
from glucoloop.trials import run_in
from glucoloop.trials.arms import prepare_arm

SHORT = {"controller": "adaptive-mpc", "run_in": {"days": 7}}
BOTH = {"detectors": ["meal", "activity"], "detector_days": 28}


def trial_of(*arms, scenario="free-living-unannounced"):
    return Trial(days=5, patients=["adult#002"], scenario=scenario, arms=list(arms))


def test_detections_are_traced_acted_on_reported_and_cached(tmp_path, monkeypatch):
    deaf = {"use_meal_evidence": False, "use_exercise_evidence": False}
    arms = [
        Arm(name="plain", **SHORT),
        Arm(name="both", **SHORT, **BOTH),
        Arm(name="deaf", options=deaf, **SHORT, **BOTH),
    ]
    run_ins, simulate = [], run_in._simulate
    monkeypatch.setenv("GLUCOLOOP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(run_in, "_simulate", lambda *a: run_ins.append(a[1]) or simulate(*a))
    results = run_trial(trial_of(*arms), tmp_path / "out", workers=1)
    plain, both, deaf = (results.traces(arm=each.name) for each in arms)
    assert run_ins == ["run-in", "detector-run-in"]
    assert plain["meal_alarm"].isna().all()
    assert both["meal_alarm"].sum() >= 5
    assert (both["detected_meal_g"] > 0).equals(both["meal_alarm"] > 0)
    assert both["exercise_alarm"].any()
    assert both["target_mgdl"][both["exercise_alarm"] > 0].min() > plain["target_mgdl"].max()
    assert not np.array_equal(both["bolus_u"], plain["bolus_u"])
    assert np.array_equal(deaf["true_glucose_mgdl"], plain["true_glucose_mgdl"])
    assert "Meal alarms against the truth" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_trial_file_takes_trained_detectors_and_sweeps(trained, tmp_path):
    trained["meal"].save(tmp_path / "mine")
    (tmp_path / "trial.toml").write_text(
        'patients = ["adult#002"]\nscenario = "free-living"\n[[arms]]\n'
        'controller = "adaptive-mpc"\nsweep = {detectors = [[], ["mine", "pulse"]]}\n'
    )
    names = [arm.label for _, arm in load_trial(tmp_path / "trial.toml").variants()]
    assert names == ["adaptive-mpc (detectors=none)", "adaptive-mpc (detectors=mine+pulse)"]


def test_activity_does_without_a_wearable_in_a_scenario_that_has_none(caplog):
    trial = trial_of(Arm(**SHORT, **BOTH), scenario="montaser-abnormal")
    arm = prepare_arm(trial.arms[0], [], trial.scenario)
    assert arm.run_in.detectors[1].options == {"needs_wearable": False}
    assert "no wearable" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"detectors": ["meals"]}, "did you mean 'meal'"),
        ({"detectors": ["meal", "meal"]}, "listed twice"),
        ({"detectors": ["glucoloop.predictors.baselines:ARX"]}, "is a predictor"),
        ({"detectors": ["meal"], "detector_options": {"meal": {"clock": 1}}}, "use_clock"),
        ({"detectors": ["pulse"], "detector_days": 7}, "no heart_rate_bpm"),
    ],
)
def test_a_mistake_is_named(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_trial(trial_of(Arm(**SHORT | keys), scenario="unannounced"), tmp_path, workers=1)
