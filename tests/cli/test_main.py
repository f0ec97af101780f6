import subprocess
import sys

import pytest


def test_help_loads_nothing_heavy():
    script = "import sys, glucoloop.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numba", "pandas", "matplotlib", "ray", "scipy", "pydantic"} & set(loaded)


def test_the_demo_prints_a_comparison_and_writes_a_report(tmp_path, cli):
    status, output, _ = cli("demo", "--out", tmp_path, "--workers", 1)
    assert status == 0
    assert "Paired difference from usual-care" in output
    assert "adaptive-mpc" in output
    assert (tmp_path / "report.html").read_bytes().count(b"<button data-case") == 16


def test_list_names_what_there_is(cli):
    output = cli("list")[1]
    assert all(name in output for name in ("child#010", "montaser-train", "zone-mpc"))


@pytest.mark.parametrize(
    "arguments",
    [
        ["rnu"],
        ["run"],
        ["run", "absent.toml", "--out", "out"],
        ["report", "."],
        ["demo", "--workers", "0"],
        ["dataset", "montaser", "--out", "out", "--seed", "-1"],
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(cli, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, output, error = cli(*arguments)
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert not list(tmp_path.iterdir())
