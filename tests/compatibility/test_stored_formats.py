"""Files that a release wrote open in every later one. The samples are never written again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import glucoloop
from glucoloop import InputError

SAMPLES = Path(__file__).with_name("release_0_1")


def test_a_trial_file_and_a_manifests_trial_are_still_understood():
    from_file = glucoloop.load_trial(SAMPLES / "trial.toml")
    assert from_file.arms[1].run_in.days == 10
    for name in ("results/manifest.json", "record.parquet.manifest.json"):
        stored = json.loads((SAMPLES / name).read_text("utf-8"))["trial"]
        assert glucoloop.Trial(**stored).seed == 3


def test_a_results_folder_opens_whole_and_gives_a_report(tmp_path):
    results = glucoloop.Results(shutil.copytree(SAMPLES / "results", tmp_path / "results"))
    traces = results.traces()
    assert list(results.summary["arm"]) == ["=open loop", "adaptive (target_mgdl=130)"]
    assert list(traces.groupby("arm")["trust"].count()) == [0, 288]
    means_mgdl = traces.groupby("arm")["true_glucose_mgdl"].mean()
    assert list(results.summary["mean_mgdl"]) == pytest.approx(list(means_mgdl))
    assert "Decisions" in glucoloop.write_report(results.folder).read_text("utf-8")


@pytest.mark.parametrize("name", ["record.parquet", "record.csv"])
def test_a_record_opens_whole(name):
    stored = pd.read_parquet(SAMPLES / "record.parquet")
    pd.testing.assert_frame_equal(glucoloop.read(SAMPLES / name)[stored.columns], stored)


def test_a_newer_trial_file_or_record_is_refused(tmp_path):
    (tmp_path / "trial.toml").write_text("format_version = 2\nnew_key = 1")
    with pytest.raises(InputError, match="upgrade glucoloop"):
        glucoloop.load_trial(tmp_path / "trial.toml")
    table = pq.read_table(SAMPLES / "record.parquet")
    newer = table.replace_schema_metadata({b"glucoloop.record_format": b"99"})
    pq.write_table(newer, tmp_path / "record.parquet")
    with pytest.raises(InputError, match="upgrade glucoloop"):
        glucoloop.read(tmp_path / "record.parquet")


def test_day_night_and_the_cgm_are_worked_out_from_the_traces_of_an_old_folder():
    results = glucoloop.Results(SAMPLES / "results")
    night = results.traces().query("time.dt.hour < 6").groupby("arm")["cgm_mgdl"].mean()
    printed = results.table(["cgm_night_mean_mgdl"]).iloc[0]
    assert list(printed[:2]) == [f"{each:.1f}" for each in night]


def test_an_old_folder_is_compared_though_its_traces_were_deleted(tmp_path):
    shutil.copytree(SAMPLES / "results", tmp_path / "old", ignore=shutil.ignore_patterns("traces"))
    compared = glucoloop.Results(tmp_path / "old").comparison().set_index("metric")
    assert compared["difference"]["rescue_g_per_day"] == 30


def test_results_of_several_scenarios_open_whole():
    results = glucoloop.Results(SAMPLES.with_name("results_format_2"))
    assert list(results.comparison().query("metric == 'rows'")["scenario"]) == ["calm", "=2"]
    means_mgdl = results.traces().groupby(["scenario", "arm"], sort=False)["cgm_mgdl"].mean()
    assert list(results.summary["cgm_mean_mgdl"]) == pytest.approx(list(means_mgdl))
    assert list(glucoloop.Trial(**results.manifest["trial"]).scenarios) == ["calm", "=2"]
