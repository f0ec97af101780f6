"""How a benchmark prints a table for the manual."""

from collections.abc import Iterable, Sequence


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> None:
    """The first `labels` columns are aligned left, and the others right. A blank line follows."""
    print("|", " | ".join(header), "|")
    print("|---" * labels + "|--:" * (len(header) - labels) + "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)
