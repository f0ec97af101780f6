"""The errors that a user can cure. The command line shows each as one line."""

import traceback
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path

_MOST_NAMES_LISTED = 12


class InputError(ValueError):
    """A file, name or value is wrong. The message names the cause and the cure."""


class PluginError(RuntimeError):
    """A plug-in raised, or returned something impossible."""


def describe(error: Exception) -> str:
    """What a plug-in raised, and where."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"


def who_and_when(patients: Sequence[str], index: int | None, time: datetime | None) -> str:
    """Without `index`, the whole batch is meant."""
    names = patients if index is None else [patients[index]]
    who = names[0] if len(set(names)) == 1 else f"the batch {names[0]} to {names[-1]}"
    return f"for {who}" + (f" at {time:%Y-%m-%d %H:%M}" if time else "")


def unknown_name(kind: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest one."""
    names = list(map(str, known))
    if not names:
        return f"unknown {kind} {name!r}; there are none"
    by_folded = {each.casefold(): each for each in names}
    folded = str(name).casefold()
    if close := get_close_matches(folded, by_folded, n=1):
        return f"unknown {kind} {name!r}; did you mean {by_folded[close[0]]!r}?"
    nearest = by_folded[get_close_matches(folded, by_folded, n=1, cutoff=0)[0]]
    listed = ", ".join(names[:_MOST_NAMES_LISTED])
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else ""
    return f"unknown {kind} {name!r}; the nearest is {nearest!r} (choose from {listed}{more})"


def require_known(kind: str, names: Iterable[object], known: Collection[object]) -> None:
    for name in names:
        if name not in known:
            raise InputError(unknown_name(kind, name, known))
