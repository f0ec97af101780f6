import json
import re

import numpy as np
import pandas as pd
import pytest

from glucoloop import Arm, Dose, PluginError, Results, Trial, metrics, run_trial

NAMES = ["NA", "=1+1 <script>alert(1)</script> $x^$ ../é"]


class Fixed:
    def __init__(self, share=1.0, note=None):
        self.share, self.note = share, note

    def reset(self, therapy):
        self.therapy = therapy

    def step(self, observation):
        is_due = self.therapy.patient == "adult#002" and observation.minute_of_day >= 90
        rate_u_per_h = self.therapy.basal_u_per_h * (self.share if is_due else 1)
        return Dose(basal_u_per_h=rate_u_per_h, diagnostics={"note": self.note})


def trial(*arms, **changes):
    settings = {"days": 1, "patients": ["adult#001", "adult#002"], "scenario": "montaser-abnormal"}
    return Trial(arms=list(arms), **settings | changes)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    arms = Arm(name=NAMES[0], controller="basal-bolus"), Arm(name=NAMES[1], controller="zone-mpc")
    return run_trial(trial(*arms, replicates=2, days=2), tmp_path_factory.mktemp("results"))


def test_the_summary_is_of_the_traces_true_glucose(results):
    traces = pd.read_parquet(results.folder / "traces")
    assert len(traces) == 2 * 2 * 2 * 576
    in_range = traces["true_glucose_mgdl"].between(70, 180).to_numpy().reshape(8, -1)
    np.testing.assert_allclose(results.summary["tir_pct"], 100 * in_range.mean(axis=1))
    expected = metrics(traces, "true_glucose_mgdl").drop(columns="readings")
    pd.testing.assert_frame_equal(results.summary[expected.columns], expected)
    assert list(traces.groupby("arm", sort=False)["insulin_on_board_u"].count()) == [0, 2304]


def test_arms_meet_the_same_meals_and_replicates_do_not(results):
    meals_g = results.traces().eval("true_carbs_g - true_rescue_g").to_numpy().reshape(2, 2, 2, -1)
    np.testing.assert_allclose(meals_g[0], meals_g[1], atol=1e-9)
    assert not np.allclose(meals_g[0, 0, 0], meals_g[0, 0, 1])


def test_other_arms_and_patients_change_nobodys_result(results, tmp_path):
    alone = trial(Arm(name=NAMES[1], controller="zone-mpc"), patients="adult#002", days=2)
    expected = results.traces(arm=NAMES[1], patient="adult#002", replicate=0)
    pd.testing.assert_frame_equal(run_trial(alone, tmp_path).traces(), expected, check_exact=True)


def test_the_report_can_be_written_again(results, cli):
    page = (results.folder / "report.html").read_bytes()
    (results.folder / "report.html").unlink()
    assert cli("report", results.folder)[0] == 0
    assert (results.folder / "report.html").read_bytes() == page


def test_names_stay_text(results):
    assert list(Results(results.folder).summary["arm"].unique()) == NAMES
    assert "\n=1+1" not in (results.folder / "summary.csv").read_text("utf-8")
    page = (results.folder / "report.html").read_text("utf-8")
    assert "<script>alert" not in page
    assert "&lt;script&gt;" in page
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_the_manifest_holds_a_trial_that_gives_the_same_results(results, tmp_path):
    manifest = json.loads((results.folder / "manifest.json").read_text("utf-8"))
    again = run_trial(Trial(**manifest["trial"] | {"traces": False}), tmp_path)
    pd.testing.assert_frame_equal(again.summary, results.summary, check_exact=True)
    assert not (tmp_path / "traces").exists()


def test_an_overdosed_patient_is_flagged_and_kept(tmp_path):
    overdose = Arm(controller=Fixed, options={"share": 1e3})
    no_rescue = {"extends": "nominal", "rescue": {"enabled": False}}
    results = run_trial(trial(overdose, scenario=no_rescue), tmp_path)
    assert list(results.summary["life_threatening"]) == [False, True]
    assert "adult#002 in Fixed" in (tmp_path / "report.html").read_text("utf-8")


def test_an_overdose_that_rescue_carbs_hide_is_pointed_out(tmp_path):
    run_trial(trial(Arm(controller=Fixed, options={"share": 1e3}), traces=False), tmp_path)
    assert "glucose figures: adult#002 in Fixed." in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("share", [np.nan, -1, np.inf, "much"])
def test_an_impossible_dose_names_the_controller_patient_and_time(tmp_path, share):
    with pytest.raises(PluginError, match=r"arm 'mine'.*Fixed.* adult#002 at 2024-01-01 01:30"):
        run_trial(trial(Arm(name="mine", controller=Fixed, options={"share": share})), tmp_path)


def test_diagnostics_of_every_kind_share_the_traces(tmp_path):
    def notes(*values):
        arms = (Arm(name=str(each), controller=Fixed, options={"note": each}) for each in values)
        run_trial(trial(*arms, patients="adult#001"), tmp_path, overwrite=True)
        return list(pd.read_parquet(tmp_path / "traces")["note"].dropna().unique())

    assert notes(None, 2.5) == [2.5]
    assert notes(2.5, "high") == ["2.5", "high"]
