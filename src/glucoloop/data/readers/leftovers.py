"""The rule of every import: what looks like insulin, food or glucose is either read or named.

A table remembers the cells that its format took. What is left is judged here, by its words alone,
so the rule also holds for columns, rows and files that no format knows of.
"""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from glucoloop.data.readers.cells import is_blank
from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.table import Table, shown
from glucoloop.data.readers.vocabulary import is_aside, topic

_MOST_LABELS = 6


def name_columns(table: Table, aside: str, cure: str) -> None:
    """`aside` matches the folded headings that the format knows to hold nothing for the record."""
    lost: dict[str, int] = {}
    passed = []
    for position, heading in enumerate(table.headings):
        if not topic(heading):
            continue
        cells = table.untaken(position)
        cells = cells[~is_blank(cells)]
        amounts = int(cells.str.contains("[1-9]").sum())
        if amounts and not is_aside(heading) and not re.fullmatch(aside, table.names[position]):
            lost[heading] = amounts
        elif len(cells):
            passed.append(heading)
    if passed:
        table.notes.say("skipped", f"{_columns(passed)}; settings, labels and sums are not read")
    if lost:
        what = f"{_columns(lost)}, with {_values(sum(lost.values()))} like {_topics(lost)}"
        table.notes.say("dropped", f"{what}; {cure}")


def name_rows(notes: Notes, labels: pd.Series | Mapping[str, int], what: str) -> None:
    """Rows that are not read, by the `labels` that tell their kind. `what` is their plural."""
    counts = labels.value_counts().to_dict() if isinstance(labels, pd.Series) else labels
    lost = {str(each): n for each, n in counts.items() if is_data(str(each))}
    passed = {str(each): n for each, n in counts.items() if each not in lost}
    kinds = sorted(filter(None, passed), key=lambda each: not topic(each))
    examples = f", such as {_listed(kinds[:_MOST_LABELS])}" if kinds else ""
    notes.count("skipped", sum(passed.values()), f"{what} that the record has no use for{examples}")
    if lost:
        kinds_shown = _listed(list(lost)[: 4 * _MOST_LABELS])
        notes.count(
            "dropped",
            sum(lost.values()),
            f"{what} of {kinds_shown}, which look like {_topics(lost)}",
        )


def name_part(notes: Notes, part: str, labels: Iterable[str], *, has_data: bool = True) -> None:
    """A file, sheet or section in no known format, with the names and headings that it shows."""
    telling = [each for each in dict.fromkeys(labels) if topic(each)]
    if not has_data or not any(map(is_data, telling)):
        about = f" and speaks of {_listed(telling[:_MOST_LABELS])}" if telling else ""
        notes.say("skipped", f"{part}, which is empty or in no known format{about}")
        return
    telling = list(filter(is_data, telling))
    notes.say(
        "dropped",
        f"{part} with {_listed(telling[: 4 * _MOST_LABELS])}, which looks like {_topics(telling)} "
        "but is in no known format; a plain table is read if it has a time and a glucose column",
    )


def is_data(label: str) -> bool:
    return bool(topic(label)) and not is_aside(label)


def _columns(headings: Iterable[str]) -> str:
    names = list(headings)
    return f"the column{'s' * (len(names) > 1)} {_listed(names)}"


def _values(count: int) -> str:
    return "1 value that looks" if count == 1 else f"{count:,} values that look"


def _listed(labels: list[str]) -> str:
    return ", ".join(map(shown, labels))


def _topics(labels: Iterable[str]) -> str:
    return " and ".join(dict.fromkeys(str(topic(each)) for each in labels))
