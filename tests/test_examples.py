"""The manual's examples run as they are printed."""

import os
import re
from dataclasses import replace
from pathlib import Path

import pytest

from glucoloop import Arm, load_trial, run_trial
from glucoloop.studies.scorecard import battery
from glucoloop.testing import check_controller

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])
# These pages need no file of the user's.
# The tutorial has a test of its own.
RUNNABLE = [
    page
    for page in PAGES
    if page.stem != "tutorial" and re.search("^```(python|toml)", page.read_text("utf-8"), re.M)
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda p: p.name)
def test_a_pages_python_runs_and_its_trial_files_load(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Even the quick battery takes minutes.
    small = replace(battery.QUICK, people=2, days=1, parts=battery.PARTS[:1])
    monkeypatch.setattr(battery, "QUICK", small)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    for text in blocks(page, "toml"):
        Path("trial.toml").write_text(text, "utf-8")
        assert load_trial("trial.toml").arms
    assert names or blocks(page, "toml")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=os.path.basename)
def test_an_example_trial_file_loads(path):
    assert load_trial(path).arms


def test_the_example_controller_keeps_the_contract(tmp_path, cli):
    trial = ROOT / "examples/my_controller.toml"
    check_controller(load_trial(trial).arms[1].controller, target_mgdl=130)
    status, output, _ = cli("run", trial, "--out", tmp_path)
    assert status == 0
    assert "mine" in output


def test_the_small_mpc_keeps_the_contract_and_gains_from_a_forecast(tmp_path):
    assert len((ROOT / "examples/small_mpc.py").read_text("utf-8").splitlines()) < 30
    trial = load_trial(ROOT / "examples/small_mpc.toml")
    mpc = trial.arms[1].controller
    check_controller(mpc, predictor="arx")
    arms = [Arm(mpc, name=n, predictor=n, run_in={"days": 14}) for n in ("last-value", "oracle")]
    short = trial.updated(patients=["adult#003", "adult#008"], days=5, traces=False, arms=arms)
    gri = run_trial(short, tmp_path).summary.groupby("arm")["gri"].mean()
    assert gri["oracle"] < 0.8 * gri["last-value"]


def test_the_readmes_headline_repeats_rows_of_the_results():
    readme, results = (
        (ROOT / name).read_text("utf-8") for name in ("README.md", "docs/results.md")
    )
    rows = re.findall(r"^\| `.*", readme, re.M)
    assert rows
    assert set(rows) <= set(results.splitlines())
