"""The manual's size and order, and the site that MkDocs makes of it."""

import re
import runpy
from contextlib import nullcontext
from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort
from playwright.sync_api import expect

from glucoloop.controllers.registry import CONTROLLERS

ROOT = Path(__file__).parents[2]
PAGES = {page.name: page.read_text("utf-8") for page in ROOT.glob("docs/**/*.md")}
GROUPS = ("tutorial.md", "how-to.md", "reference.md", "methods.md")
MOST_WORDS = 27_000
reference = runpy.run_path(str(ROOT / "mkdocs_hooks/reference.py"))


def built(text, folder):
    """The HTML file of a site with this one page."""
    (folder / "docs").mkdir()
    (folder / "docs/index.md").write_text(text)
    folders = {"docs_dir": str(folder / "docs"), "site_dir": str(folder / "site")}
    build(load_config(str(ROOT / "mkdocs.yml"), nav=["index.md"], **folders))
    return folder / "site/index.html"


def test_the_manual_is_short():
    assert sum(len(text.split()) for text in PAGES.values()) <= MOST_WORDS


def test_the_readme_leads_to_each_group_and_a_group_to_each_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert all(f"(docs/{name})" in readme for name in GROUPS)
    listed = re.findall(r"]\(([\w-]+\.md)\)", "".join(PAGES[name] for name in GROUPS[1:]))
    assert set(PAGES) - {"index.md", *GROUPS} == set(listed)


def test_the_reference_explains_every_key_and_option():
    assert re.findall(r"<!--controller (\S+)-->", PAGES["options.md"]) == list(CONTROLLERS.built_in)
    names = re.findall(r"<!--keys (\S+)-->", PAGES["keys.md"] + PAGES["options.md"])
    tables = [reference["keys"](name) for name in names]
    # The adaptive MPC's page explains its options.
    tables += [reference["controller"](n) for n in CONTROLLERS.built_in if n != "adaptive-mpc"]
    assert [row for table in tables for row in table.splitlines() if row.endswith("|  |")] == []
    assert "| `days` | `14` | ≥ 1, ≤ 3,660 | The length of each run. |" in tables[0]
    assert "- `gain`: 0.1 to 4 (logarithmic)\n" in reference["controller"]("pid")
    assert "- `integral_correction`: `false` or `true`\n" in reference["controller"]("loop")


@pytest.mark.parametrize(
    ("link", "is_sound"),
    [
        ("index.md#title", True),
        ("../examples/my_controller.py", True),
        ("absent.md", False),
        ("index.md#absent", False),
        ("../examples/absent.py", False),
    ],
)
def test_the_build_fails_on_a_broken_link(link, is_sound, tmp_path):
    with nullcontext() if is_sound else pytest.raises(Abort, match="strict"):
        assert built(f"# Title\n\n[A link]({link})\n", tmp_path).exists()


def test_the_site_can_be_searched_as_a_file_and_fetches_nothing(browser, tmp_path):
    file = built("# Title\n\n## Lows\n\nEat glucose.\n\n## Highs\n\nGive insulin.\n", tmp_path)
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", faults.append)
    page.on("request", lambda sent: sent.url.startswith("http") and faults.append(sent.url))
    page.goto(file.as_uri())
    page.get_by_placeholder("Search").press_sequentially("insulin")
    expect(page.locator(".md-search-result h2")).to_have_text(["Highs"])
    assert faults == []
