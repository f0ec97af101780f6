import errno
import json
from pathlib import Path

import filelock
import pandas as pd
import pytest

from glucoloop import Arm, InputError, PluginError, Results, Trial, run_trial

TRIAL = Trial(
    days=1, scenario="montaser-normal", traces=False, arms=[Arm(controller="basal-bolus")]
)
PLUGIN = """
from glucoloop import Dose
from {helper} import share

class Mine:
    def reset(self, therapy):
        self.therapy = therapy

    def step(self, observation):
        return Dose(basal_u_per_h=self.therapy.basal_u_per_h * share() / {divisor})
"""


def interrupt(trial, folder):
    def progress(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_trial(trial, folder, progress=progress)


def first_progress(trial, folder, **options):
    reports = []
    run_trial(trial, folder, progress=lambda *report: reports.append(report), **options)
    return reports[0] if reports else None


def test_a_run_that_was_cut_off_resumes_to_the_same_results(tmp_path):
    interrupt(TRIAL, tmp_path / "broken")
    with pytest.raises(InputError, match="unfinished"):
        Results(tmp_path / "broken")
    assert first_progress(TRIAL, tmp_path / "broken") == (5, 10)
    run_trial(TRIAL, tmp_path / "whole")
    for name in ("summary.csv", "daily_profile.csv", "manifest.json", "report.html"):
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.parametrize("writes_that_fit", range(1, 9))
def test_a_full_disk_at_any_write_loses_nothing(tmp_path, monkeypatch, writes_that_fit):
    trial, replace = TRIAL.updated(traces=True, patients="adult#001", replicates=6), Path.replace
    monkeypatch.setattr("glucoloop.trials.run.write_report", lambda folder: None)
    room = iter(range(writes_that_fit))

    def replace_until_full(partial, path):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(partial, path)

    with monkeypatch.context() as disk:
        disk.setattr(Path, "replace", replace_until_full)
        with pytest.raises(InputError, match=r"No space left.*resume"):
            run_trial(trial, tmp_path / "broken")
    resumed, whole = (run_trial(trial, tmp_path / name) for name in ("broken", "whole"))
    pd.testing.assert_frame_equal(resumed.summary, whole.summary, check_exact=True)
    pd.testing.assert_frame_equal(resumed.traces(), whole.traces(), check_exact=True)


def test_a_changed_trial_never_mixes_with_old_shards(tmp_path):
    interrupt(TRIAL, tmp_path)
    with pytest.raises(InputError, match="part of a run of other settings"):
        run_trial(TRIAL.updated(seed=2), tmp_path)
    assert first_progress(TRIAL.updated(seed=2), tmp_path, overwrite=True) == (0, 10)


def test_finished_results_are_reused_by_the_same_trial_and_kept_from_another(tmp_path, caplog):
    before = run_trial(TRIAL, tmp_path).summary
    assert first_progress(TRIAL, tmp_path) is None
    assert "already" in caplog.text
    with pytest.raises(InputError, match="overwrite=True"):
        run_trial(TRIAL.updated(days=2), tmp_path)
    pd.testing.assert_frame_equal(Results(tmp_path).summary, before)


@pytest.mark.parametrize("name", ["summary.csv", "manifest.json", "traces/mine.parquet"])
def test_a_users_own_files_are_kept(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        run_trial(TRIAL, tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_two_runs_cannot_write_one_folder(tmp_path):
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="another run"):
        run_trial(TRIAL, tmp_path)


def test_a_mended_plugin_is_read_again_and_other_arms_shards_stay(tmp_path):
    file, out = tmp_path / "trial.toml", tmp_path / "out"
    file.write_text(
        'days = 1\nscenario = "nominal"\ntraces = false\n'
        'arms = [{controller = "pid"}, {controller = "mended:Mine"}]'
    )
    (tmp_path / "mended_helper.py").write_text("def share(): return 1")
    (tmp_path / "mended.py").write_text(PLUGIN.format(helper="mended_helper", divisor=0))
    with pytest.raises(PluginError, match=r"ZeroDivisionError.*mended.py, line 10.*adult#001"):
        run_trial(file, out)
    (tmp_path / "mended.py").write_text(PLUGIN.format(helper="mended_helper", divisor=1.0))
    assert first_progress(file, out) == (10, 20)
    (tmp_path / "mended_helper.py").write_text("def share(): return 0.5")
    with pytest.raises(InputError, match="other settings or code"):
        run_trial(file, out)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="upgrade glucoloop"):
        Results(tmp_path)
