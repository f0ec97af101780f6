"""Give the site a copy of each file outside docs/ that a page links to.

The pages can then link as they do in the repository, and a link to nothing still fails the build.
"""

import ast
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"]\(\.\./([^)#]+)")
_MEASURED = re.compile(r"^<!-- (?:alone: )?(benchmarks/.*?) -->$(.*?)^<!-- end -->", re.M | re.S)


def _address(target: str) -> str:
    return f"repository/{target}" + ("" if target.endswith(".ipynb") else ".md")


def _page_of(target: str) -> str:
    """A module's docstring may describe a method, and so is shown as text."""
    path, title = ROOT / target, f"# `{target.removeprefix('src/')}`\n\n"
    text = path.read_text("utf-8")
    if path.suffix == ".py" and (docstring := ast.get_docstring(module := ast.parse(text))):
        title += f"{docstring}\n\n"
        text = "\n".join(text.splitlines()[module.body[0].end_lineno :]).strip()
    return title + (f"````{path.suffix[1:]}\n{text}\n````\n" if text else "")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = files.documentation_pages()
    for target in sorted({each for page in pages for each in _LINK.findall(page.content_string)}):
        if (path := ROOT / target).is_file():
            content = path.read_bytes() if path.suffix == ".ipynb" else _page_of(target)
            files.append(File.generated(config, _address(target), content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """It also shows the command of each measured table, which the page has as a comment."""
    markdown = _MEASURED.sub(r"\2<small>From `python \1`</small>", markdown)
    return _LINK.sub(lambda found: f"]({_address(found[1])}", markdown)
