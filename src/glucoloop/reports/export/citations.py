"""Text with citations, as plain text with a numbered list, or as LaTeX with BibTeX."""

import re
import tomllib
from collections.abc import Mapping
from importlib import resources

from glucoloop.reports.export.latex import escape

# Names cannot hold control characters, and options are quoted.
_CITATION = re.compile("\x02([a-z0-9,]+)\x03")


def cite(*keys: str) -> str:
    return f"\x02{','.join(keys)}\x03"


def cited_files(text: str, version: str) -> dict[str, str]:
    """By file name. `version` is that of the glucoloop which is cited."""
    known = tomllib.loads(
        resources.files(__package__).joinpath("references.toml").read_text("utf-8")
    )
    known["glucoloop"]["title"] += f", version {version}"
    keys = list(dict.fromkeys(k for found in _CITATION.findall(text) for k in found.split(",")))
    plain = _CITATION.sub(
        lambda found: f" [{', '.join(str(keys.index(k) + 1) for k in found[1].split(','))}]", text
    )
    listed = "".join(f"{number}. {_plain(known[key])}\n" for number, key in enumerate(keys, 1))
    parts = _CITATION.split(text)
    latex = "".join(f"~\\cite{{{e}}}" if place % 2 else escape(e) for place, e in enumerate(parts))
    return {
        "methods.txt": f"{plain}\n\nReferences\n\n{listed}",
        "methods.tex": f"{latex}\n",
        "references.bib": "\n".join(_bibtex(key, known[key]) for key in keys),
    }


def _plain(entry: Mapping[str, str]) -> str:
    authors = re.sub(r"[{},]|\.[ -]?(?=[A-Z]\.)|\.", "", entry["author"]).replace(" and ", ", ")
    source = entry.get("howpublished", "")
    if "journal" in entry:
        source = "{journal} {year};{volume}:{pages}.".format_map(entry)
        source += f" doi:{entry['doi']}" if "doi" in entry else ""
    return f"{authors.replace('others', 'et al')}. {entry['title']}. {source}".strip()


def _bibtex(key: str, entry: Mapping[str, str]) -> str:
    fields = {**entry, "title": f"{{{entry['title']}}}"}  # braces keep its capitals
    if "pages" in entry:
        fields["pages"] = entry["pages"].replace("-", "--")
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@{'article' if 'journal' in entry else 'misc'}{{{key},\n{lines}}}\n"
