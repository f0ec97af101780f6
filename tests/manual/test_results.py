"""benchmarks/results.py, which fills the manual's measured tables."""

import runpy
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[2]
results = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks/results.py")))
ECHO = """
import sys
with open("log", "a") as log:
    print(sys.argv[1], file=log)
if sys.argv[1] == "fail":
    sys.exit("it broke")
print(*sys.argv[1:])
"""


def block(arguments, content="old", prefix=""):
    return f"<!-- {prefix}benchmarks/echo.py {arguments} -->\n\n{content}\n\n<!-- end -->\n"


@pytest.fixture
def root(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "benchmarks").mkdir()
    (tmp_path / "benchmarks/echo.py").write_text(ECHO)
    return tmp_path


def test_every_block_of_the_manual_is_closed_and_names_a_script_that_exists():
    blocks = results.blocks_of(ROOT)
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    assert blocks
    assert text.count("\n<!-- ") == 2 * len(blocks)
    for each in blocks:
        script, *arguments = shlex.split(each.command)
        assert (ROOT / script).is_file(), each
        assert not any(Path(argument).is_absolute() for argument in arguments), each


def test_a_block_gets_its_commands_output_and_timed_ones_run_last(root):
    page = root / "docs/a.md"
    page.write_text(block("timed", prefix="alone: ") + "Prose.\n" + block(r"'\1 a'"))
    assert results.main([], root) == 0
    expected = block("timed", "timed", "alone: ") + "Prose.\n" + block(r"'\1 a'", r"\1 a")
    assert page.read_text() == expected
    assert (root / "log").read_text().splitlines() == [r"\1 a", "timed"]


def test_a_failure_keeps_its_table_and_only_it_runs_on_resuming(root, capsys):
    page = root / "docs/a.md"
    page.write_text(block("fail") + block("good"))
    assert results.main([], root) == 1
    assert page.read_text() == block("fail") + block("good", "good")
    assert "it broke" in capsys.readouterr().err
    results.main(["--resume"], root)
    assert sorted((root / "log").read_text().split()) == ["fail", "fail", "good"]
    results.main([], root)
    assert (root / "log").read_text().count("good") == 2


def test_real_data_is_skipped_without_its_folder(root, capsys):
    page = root / "docs/a.md"
    page.write_text(block("$DATA/x"))
    assert results.main([], root) == 0
    assert "needs real data" in capsys.readouterr().err
    assert page.read_text() == block("$DATA/x")
    results.main(["--data", str(root)], root)
    assert page.read_text() == block("$DATA/x", f"{root.resolve()}/x")


def test_pages_can_be_chosen_and_an_unknown_one_is_refused(root):
    for name in "ab":
        (root / f"docs/{name}.md").write_text(block(name))
    results.main(["b.md"], root)
    assert (root / "log").read_text() == "b\n"
    with pytest.raises(SystemExit, match="2"):
        results.main(["c.md"], root)
