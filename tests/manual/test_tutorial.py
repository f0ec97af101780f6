"""The tutorial, followed word for word."""

import re
import shlex
from pathlib import Path

import pandas as pd

from glucoloop import load_trial

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text("utf-8")


def test_the_tutorial_leads_to_a_table_of_two_tuned_arms(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL, re.M | re.S):
        if language == "sh":
            program, *arguments = shlex.split(text)
            status, _, errors = cli(*arguments)
            assert (program, status) == ("glucoloop", 0), errors
        else:
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text, "utf-8")

    assert all(Path(name).exists() for name in re.findall(r"`(\w+/\w+\.\w+)`", TUTORIAL))
    assert all(arm.options for arm in load_trial("tuned/tuned.toml").arms)
    table = Path("paper/outcomes.tex").read_text("utf-8")
    assert "loop" in table
    assert "mine" in table
    gri = pd.read_csv("tuned/comparison.csv").query("arm == 'mine'")["report_gri"]
    usual_care = pd.read_csv("first/summary.csv").query("arm == 'usual-care'")["gri"].mean()
    assert (gri < usual_care).all()
