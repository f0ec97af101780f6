import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop import Arm, Dose, InputError, PluginError, Trial
from glucoloop.tuning import candidates

FEW = {"patients": {"sample": 3, "seed": 77}, "budget": 12}
MINE = """
import numpy as np
from glucoloop import Dose

class Mine:
    batched = True
    ranges = {"share": (0.2, 3), "meals": (False, True)}

    def __init__(self, share: float = 0.3, meals=False, lag=1):
        self.share, self.meals, self.lag = share, meals, range(lag)

    def reset(self, therapy):
        self.therapy = therapy

    def step(self, observation):
        bolus_u = self.meals * observation.carbs_g / self.therapy.carb_ratio_g_per_u
        return Dose(basal_u_per_h=self.share * self.therapy.basal_u_per_h, bolus_u=bolus_u)

def distance(summary):
    return abs(summary["basal_u_per_day"].mean() - 40)
"""


class Share:
    batched = True

    def __init__(self, share=1.0, fails_above=np.inf):
        self.share, self.fails_above = share, fails_above

    def reset(self, therapy):
        self.therapy = therapy

    def step(self, observation):
        rate_u_per_h = self.share * self.therapy.basal_u_per_h
        return Dose(basal_u_per_h=np.nan if self.share > self.fails_above else rate_u_per_h)


def trial(*arms, **search):
    settings = {"days": 1, "patients": ["adult#001", "adult#002"], "scenario": "montaser-normal"}
    return Trial(arms=list(arms), tuning=FEW | search, **settings)


def share(**options):
    return Arm(Share, options=options, tune={"share": [0.5, 4.0]})


@pytest.fixture
def no_page(monkeypatch):
    class Blank:
        def write(self, path):
            path.touch()

    monkeypatch.setattr("glucoloop.reports.tuning_page.tuning_page", lambda *tables: Blank())


@pytest.fixture
def runs(monkeypatch):
    """The shards that candidates are run on."""
    shards, run_shard = [], candidates.run_shard
    monkeypatch.setattr(candidates, "run_shard", lambda s: shards.append(s) or run_shard(s))
    return shards


def test_the_command_tunes_a_users_controller_beside_a_rival(tmp_path, cli, runs):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/tuned_mine.py").write_text(MINE)
    (tmp_path / "study/trial.toml").write_text(
        'days = 2\nscenario = "montaser-normal"\npatients = ["adult#001", "adult#002"]\n'
        "tuning = {patients = {sample = 3}}\n"
        '[[arms]]\nname = "=<b>mine"\ncontroller = "tuned_mine:Mine"\ntune = true\n'
        '[[arms]]\ncontroller = "pid"\noptions = {gain = 0.5}\n'
        'tune = {target_mgdl = [90, 150], "safety.suspend_below_mgdl" = [55, 90]}\n'
        '[[arms]]\ncontroller = "basal-bolus"\n'
    )
    out = tmp_path / "out"
    status, printed, _ = cli("tune", tmp_path / "study/trial.toml", "--out", out, "--budget", 24)
    assert (status, "pid, tuned" in printed) == (0, True)
    table, both = (pd.read_csv(out / f"{name}.csv") for name in ("candidates", "comparison"))
    assert list(table.groupby("arm", sort=False).size()) == [24, 24, 1]
    assert len({(each.seed, each.days, repr(each.runs)) for each in runs}) == 1
    assert runs[0].seed != 1
    assert [patient.name for patient, _ in runs[0].runs] == [
        f"adult#s1-00000{n}" for n in (1, 2, 3)
    ]
    np.testing.assert_allclose(table["objective"], table["gri"] + 0.2 * table["rescue_g_per_day"])
    best = table.groupby("arm", sort=False)["objective"].min()
    assert list(table["objective"][table["chosen"]]) == list(best)
    assert both["report_objective"][1] < 0.5 * both["report_objective"][0]

    mine, pid, _ = tomllib.loads((out / "tuned.toml").read_text("utf-8"))["arms"]
    assert (mine["options"]["meals"], pid["options"]["gain"]) == (True, 0.5)
    assert mine["options"]["share"] == table["share"][table["chosen"]].iloc[0]
    assert 55 <= pid["safety"]["suspend_below_mgdl"] <= 90
    again = glucoloop.run_trial(out / "tuned.toml").summary.groupby("arm", sort=False)["gri"].mean()
    assert list(again) == pytest.approx(list(both["report_gri"][[1, 3, 4]]))
    assert glucoloop.Results(out / "results").summary["arm"].nunique() == 5
    page = (out / "report.html").read_text("utf-8")
    assert "Which options mattered for =&lt;b&gt;mine" in page
    assert "\n=<b>" not in (out / "candidates.csv").read_text("utf-8")
    assert json.loads((out / "tuning.json").read_text("utf-8"))["budget"] == 24


def test_it_finds_a_known_optimum_and_the_option_that_matters(tmp_path, no_page):
    def miss_u(summary):
        return abs(summary["basal_u_per_day"].mean() / usual_u - 2.5)

    usual_u = glucoloop.run_trial(trial(share()).updated(patients=FEW["patients"])).summary
    usual_u = usual_u["basal_u_per_day"].mean()
    arm = Arm(Share, tune={"share": [0.5, 4.0], "fails_above": [5.0, 9.0]})
    tuning = glucoloop.tune(trial(arm), tmp_path, objective=miss_u, budget=50)
    assert tuning.trial.arms[0].options["share"] == pytest.approx(2.5, abs=0.08)
    rises = tuning.importance.set_index("option")["objective_rise"]
    assert dict(rises) == {"share": pytest.approx(1.5, abs=0.1), "fails_above": 0}


def test_a_limit_binds(tmp_path, no_page):
    def less_glucose(summary):
        return summary["mean_mgdl"].mean()

    free, bound = (
        glucoloop.tune(trial(share(), limits=limits), tmp_path / name, objective=less_glucose)
        for name, limits in (("free", {}), ("bound", {"rescue_g_per_day": 30}))
    )
    grams = [each.comparison["tuning_rescue_g_per_day"].iloc[-1] for each in (bound, free)]
    assert grams[0] <= 30 < grams[1]


def test_a_search_that_was_cut_off_resumes_to_the_same_answer(tmp_path, no_page, runs, caplog):
    def interrupt(done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        glucoloop.tune(trial(share()), tmp_path / "cut", progress=interrupt)
    assert "resume" in caplog.text
    resumed = glucoloop.tune(trial(share()), tmp_path / "cut")
    assert len(runs) == 12
    whole, other = (glucoloop.tune(trial(share()), tmp_path / str(s), seed=s) for s in (1, 2))
    pd.testing.assert_frame_equal(resumed.candidates, whole.candidates, check_exact=True)
    assert not other.candidates["share"].equals(whole.candidates["share"])


def test_other_work_is_kept_and_an_edit_is_noticed(tmp_path, no_page, runs, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edited_mine.py").write_text(MINE)
    settings = trial(
        Arm("edited_mine:Mine", tune={"lag": [1, 5]}), objective="edited_mine:distance"
    )
    first = glucoloop.tune(settings, "out")
    assert first.candidates["lag"].dtype == np.int64
    assert first.candidates["failure"].isna().all()
    tried = len(runs)
    glucoloop.tune(settings, "out")
    assert len(runs) == tried
    with pytest.raises(InputError, match="other work"):
        glucoloop.tune(settings, "out", budget=13)
    (tmp_path / "out/tuned.toml").write_text("# my notes")
    with pytest.raises(InputError, match="differs"):
        glucoloop.tune(settings, "out")
    (tmp_path / "edited_mine.py").write_text(MINE.replace("= 0.3", "= 0.6"))
    second = glucoloop.tune(settings, "out", overwrite=True)
    assert second.candidates["objective"][0] < first.candidates["objective"][0] - 5


def test_failed_candidates_are_recorded_and_workers_change_nothing(tmp_path, no_page):
    here = glucoloop.tune(trial(share(fails_above=2.0)), tmp_path / "here", workers=1).candidates
    assert here["failure"].notna().equals(here["share"] > 2.0)
    assert here["failure"].dropna().str.contains("impossible dose").all()
    assert here["failure"].count() >= 2
    with pytest.raises(PluginError, match="every candidate"):
        glucoloop.tune(trial(share(fails_above=0.0)), tmp_path / "none")
    (tmp_path / "ray_share.py").write_text(MINE)
    (tmp_path / "t.toml").write_text(
        'days = 1\nscenario = "nominal"\ntuning = {budget = 12, patients = {sample = 2}}\n'
        'arms = [{controller = "ray_share:Mine", tune = true}]'
    )
    one, two = (glucoloop.tune(tmp_path / "t.toml", tmp_path / str(n), workers=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.candidates, two.candidates, check_exact=True)


def test_a_candidate_that_ends_its_worker_is_recorded(tmp_path, no_page, monkeypatch):
    def map_until_one_dies(function, work, workers):
        for shards in work:
            if shards[0].arm.options.get("share", 1) > 3:
                raise PluginError("a worker died")
            yield function(shards)

    monkeypatch.setattr(candidates, "map_shards", map_until_one_dies)
    table = glucoloop.tune(trial(share()), tmp_path).candidates
    assert table["failure"].eq("a worker died").equals(table["share"] > 3)
    assert 0 < table["failure"].count() < len(table) == 12


@pytest.mark.parametrize(
    ("arm", "search", "message"),
    [
        ({"tune": False}, {}, "none has the key tune"),
        ({"tune": "yes"}, {}, "true, false or a table"),
        ({"controller": Share}, {}, "declares no ranges"),
        ({"tune": {"gain": [2, 1]}}, {}, r"arms\[1\].tune.gain: the low end"),
        ({"tune": {"gain": [1, 2, 3]}}, {}, "choices"),
        ({"tune": {"gain": 1}}, {}, r"should be \[low, high\]"),
        ({"tune": {"gain": [1, float("inf")]}}, {}, "finite"),
        ({"tune": {"gain": [-1, 2]}}, {}, "gain = -1.0 is refused"),
        ({"tune": {"gian": [1, 2]}}, {}, "did you mean 'gain'"),
        ({"tune": {"gain": {"low": 0, "high": 1, "log": True}}}, {}, "above 0"),
        ({"tune": {"gain": {"choices": [1]}}}, {}, "two or more"),
        ({"tune": {"safety.suspend_below": [60, 80]}}, {}, "suspend_below_mgdl"),
        ({}, {"patients": "adults"}, "adult#001 is in the trial too"),
        ({}, {"limits": {"below_70": 1}}, "did you mean 'below_70_pct'"),
        ({}, {"objective": 3}, "should be a function"),
        ({}, {"budget": 1}, "budget"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, arm, search, message):
    with pytest.raises(InputError, match=message):
        glucoloop.tune(trial({"controller": "pid", "tune": True} | arm, **search), tmp_path / "out")
    assert not (tmp_path / "out").exists()
