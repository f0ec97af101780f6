"""Text and tables as LaTeX. Whatever a user has named stays text."""

import re
import textwrap
import unicodedata

import pandas as pd

from glucoloop.reports.journal import JournalTable

_COMMANDS = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    # After the end of a row, these would be read as its arguments.
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "\N{MINUS SIGN}": "$-$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (?!OMICRON)([A-Z]+)")
_GREEK_CAPITALS = {"gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "phi", "psi", "omega"}
_MOST_FLOATING_LINES = 46
_MOST_LETTERS_ACROSS = 84  # beside the labels
_HEADING_LETTERS, _LABEL_LETTERS = 16, 34


def escape(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_escape_letter, text)))


def _escape_letter(letter: str) -> str:
    if greek := _GREEK.fullmatch(unicodedata.name(letter, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL" or name in _GREEK_CAPITALS:
            return f"$\\{name if greek[1] == 'SMALL' else name.capitalize()}$"
    return _COMMANDS.get(letter, letter if letter.isprintable() else " ")


def table_text(table: JournalTable, label: str) -> str:
    """For `\\input`. One that is longer than a page is a longtable."""
    return "\n".join(
        _environment(
            table.cells.iloc[:, columns],
            f"{table.title}, continued." if part else f"{table.title}. {table.note}",
            f"{label}-{part + 1}" if part else label,
        )
        for part, columns in enumerate(_parts(table.cells))
    )


def _parts(cells: pd.DataFrame) -> list[list[int]]:
    """The columns of each part of a table that is too wide, if its labels tell the rows apart."""
    parts: list[list[int]] = [[]]
    used = 0
    for place, (heading, texts) in enumerate(cells.items()):
        letters = 2 + max(map(len, [*_lines(str(heading), _HEADING_LETTERS), *texts]))
        if used + letters > _MOST_LETTERS_ACROSS and parts[-1] and cells.index.is_unique:
            parts, used = [*parts, []], 0
        parts[-1].append(place)
        used += letters
    return parts


def _environment(cells: pd.DataFrame, caption: str, label: str) -> str:
    rows, group, lines = [], None, 0
    for key, *texts in cells.itertuples(name=None):
        name = key[-1] if isinstance(key, tuple) else key
        if isinstance(key, tuple) and key[0] != group:
            group = key[0]
            rows.append(
                f"\\multicolumn{{{len(texts) + 1}}}{{@{{}}l}}{{{_stacked(group, 90, 'l')}}}"
            )
        indent = "\\quad " * isinstance(key, tuple)
        rows.append(" & ".join([indent + _stacked(name, _LABEL_LETTERS, "l"), *map(escape, texts)]))
        lines += len(name) // _LABEL_LETTERS
    headings = (_stacked(each, _HEADING_LETTERS, "r") for each in cells.columns)
    top = ["\\toprule", " & ".join([escape(str(cells.index.names[0] or "")), *headings]) + " \\\\"]
    body = [*(f"{row} \\\\" for row in rows), "\\bottomrule"]
    columns = f"{{@{{}}l{'r' * cells.shape[1]}@{{}}}}"
    title = f"\\caption{{{escape(caption.strip())}}}\\label{{tab:{label}}}"
    size = "\\footnotesize\\setlength{\\tabcolsep}{4pt}"
    if len(rows) + lines > _MOST_FLOATING_LINES:
        parts = ["% Needs the packages booktabs and longtable, and a page of one column."]
        parts += ["{" + size, f"\\begin{{longtable}}{columns}", f"{title} \\\\"]
        parts += [*top, "\\midrule\\endfirsthead", *top, "\\midrule\\endhead"]
        parts += [*body, "\\end{longtable}}"]
    else:
        parts = ["% Needs the package booktabs.", "\\begin{table*}", f"\\centering{size}", title]
        parts += [f"\\begin{{tabular}}{columns}", *top, "\\midrule"]
        parts += [*body, "\\end{tabular}", "\\end{table*}"]
    return "\n".join(parts) + "\n"


def _lines(text: str, letters: int) -> list[str]:
    """Words stay whole up to the width of a label, and so does a count or a level in brackets."""
    kept = re.sub(r"\((n = \S+|95% CI)\)$", lambda found: found[0].replace(" ", "\0"), text)
    longest = max(map(len, kept.split()), default=0)
    return textwrap.wrap(kept, max(letters, min(longest, _LABEL_LETTERS)), break_on_hyphens=False)


def _stacked(text: str, letters: int, side: str) -> str:
    if len(lines := _lines(text, letters)) < 2:
        return escape(text)
    joined, place = " \\\\ ".join(map(escape, lines)), "t" if side == "l" else "b"
    return f"\\begin{{tabular}}[{place}]{{@{{}}{side}@{{}}}}{joined}\\end{{tabular}}"
