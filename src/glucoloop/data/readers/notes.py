"""The account that an import gives of itself."""

from dataclasses import dataclass
from typing import Literal

Action = Literal["read", "converted", "merged", "skipped", "dropped", "assumed"]


@dataclass(frozen=True)
class Note:
    """An `action` on `count` entries of `source`, a file or a patient; `what` says which."""

    source: str
    action: Action
    count: int | None
    what: str

    @property
    def is_warning(self) -> bool:
        """Whether data was lost or something was taken for granted."""
        return self.action in ("dropped", "assumed")

    def __str__(self) -> str:
        count = "" if self.count is None else "1 of the " if self.count == 1 else f"{self.count:,} "
        return f"{self.source}: {self.action} {count}{self.what}"


@dataclass(frozen=True)
class Notes:
    """Writes the notes about one source into a list that the whole import shares."""

    source: str
    written: list[Note]

    def count(self, action: Action, count: float, what: str) -> None:
        if count:
            self.written.append(Note(self.source, action, int(count), what))

    def say(self, action: Action, what: str) -> None:
        note = Note(self.source, action, None, what)
        if note not in self.written:
            self.written.append(note)
