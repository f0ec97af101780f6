import pandas as pd
import pytest

from glucoloop import Arm, Dose, InputError, PluginError, Trial, metrics, run_trial
from glucoloop.trials import plan


class Noting:
    def __init__(self, note=None, rate=1.0):
        self.note, self.rate = note, rate

    def reset(self, therapy):
        pass

    def step(self, observation):
        is_late = observation.minute_of_day >= 23 * 60
        return Dose(basal_u_per_h=self.rate, diagnostics={"note": self.note, "fallback": is_late})


SWEEP = {"target_mgdl": [100, 130], "safety.suspend_below_mgdl": [60], "predictor": [None]}
TRIAL = Trial(
    days=7,
    patients=["adult#001", "child#002"],
    scenario="faults",
    arms=[
        Arm("pid", sweep=SWEEP),
        Arm(Noting, name="NA", options={"note": 2.5}),
        Arm(Noting, sweep={"note": ["NA"]}),
    ],
)


def same(one, other):
    pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_results_in_memory_write_nothing_and_save_as_a_run_would(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    held = run_trial(TRIAL)
    assert (held.folder, list(tmp_path.iterdir())) == (None, [])
    stored, saved = run_trial(TRIAL, "run", report=False), held.save("saved", report=False)
    for other in (stored, saved, saved.save("copy", report=False)):
        assert other.manifest == held.manifest
        same(other.summary, held.summary)
        same(other.daily_profile, held.daily_profile)
        same(other.traces(), held.traces())
        same(other.traces(arm="NA", columns=["note"]), held.traces(arm="NA", columns=["note"]))
    assert not list(tmp_path.glob("*/report.html"))
    with pytest.raises(InputError, match="exists already"):
        held.save("saved")
    run_trial(TRIAL, "saved", report=False)
    assert "already" in caplog.text
    small = run_trial(TRIAL.updated(days=1, traces=False, arms=[Arm("pid")]))
    assert len(small.save("saved", overwrite=True).summary) == 2
    assert (tmp_path / "saved/report.html").exists()


def test_swept_keys_have_columns_that_are_no_metrics():
    results = run_trial(TRIAL.updated(days=1))
    first = results.summary.drop_duplicates("arm")
    assert list(first["target_mgdl"].fillna(0)) == [100, 130, 0, 0]
    assert list(first["safety.suspend_below_mgdl"].fillna(0)) == [60, 60, 0, 0]
    assert list(first["note"].fillna("")) == ["", "", "", "NA"]
    assert "target_mgdl" not in set(results.comparison()["metric"])
    clash = Arm(lambda observation, gri=0: Dose(basal_u_per_h=1), sweep={"gri": [-1]})
    summary = run_trial(TRIAL.updated(days=1, arms=[clash])).summary
    assert summary["gri"].min() > summary["options.gri"].max() == -1


def test_the_summary_is_the_same_without_traces_and_is_that_of_the_traces():
    full, brief = run_trial(TRIAL), run_trial(TRIAL.updated(traces=False))
    same(brief.summary, full.summary)
    same(brief.daily_profile, full.daily_profile)
    traces = full.traces()
    expected = metrics(traces, "true_glucose_mgdl").drop(columns="readings")
    same(full.summary[expected.columns], expected)
    is_fallback = traces["safety_limit"].eq("no_cgm") | traces["fallback"].eq(1)
    counts = is_fallback.groupby([traces["arm"], traces["patient"]], sort=False).sum()
    assert list(full.summary["fallback_steps"]) == list(counts)
    assert counts.min() > 0


@pytest.mark.parametrize("controller", ["basal-bolus", "pid", "zone-mpc", "adaptive-mpc"])
def test_the_size_of_a_batch_changes_nothing(monkeypatch, controller):
    arm = Arm(controller, run_in={"days": 7} if controller == "adaptive-mpc" else None)
    trial = TRIAL.updated(days=1, replicates=20, arms=[arm])
    assert [len(s.runs) for s in plan.plan_trial(trial, renews_cache=False).arms[0].shards] == [
        20
    ] * 2
    large = run_trial(trial)
    monkeypatch.setattr(plan, "_MOST_QUICK_RUNS", 7)
    small = run_trial(trial)
    same(small.summary, large.summary)
    same(small.traces(), large.traces())


def test_a_bad_dose_is_named_without_traces_too():
    trial = TRIAL.updated(traces=False, arms=[Arm(Noting, options={"rate": -1})])
    with pytest.raises(PluginError, match="basal_u_per_h = -1 for adult#001 at 2024-01-01 00:00"):
        run_trial(trial)
