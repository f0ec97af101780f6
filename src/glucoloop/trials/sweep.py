"""Turn one arm's `sweep` table into the changes that make an arm for each combination."""

from collections.abc import Collection, Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

from glucoloop.settings import SettingError, Settings

KeyPath = tuple[str, ...]


def combinations(
    sweep: Mapping[str, Any], arm_keys: Collection[str], most: int
) -> Iterator[dict[KeyPath, Any]]:
    """A value for each swept key."""
    lists = {full_path(path, arm_keys): values for path, values in _leaves(sweep, ())}
    if (count := prod(map(len, lists.values()))) > most:
        raise SettingError(f"{count:,} combinations are over the limit of {most} arms")
    for values in product(*lists.values()):
        yield dict(zip(lists, values, strict=True))


def full_path(path: KeyPath, arm_keys: Collection[str]) -> KeyPath:
    """A key that is not an arm's own is one of its options."""
    return path if path[0] in arm_keys else ("options", *path)


def with_value(table: Any, path: KeyPath, value: Any) -> Any:
    """A copy of `table`, a dict or settings, with `value` at `path`."""
    if not path:
        return value
    if isinstance(table, Settings):
        table = {name: getattr(table, name) for name in table.model_fields_set}
    entries = table if isinstance(table, dict) else {}
    return entries | {path[0]: with_value(entries.get(path[0]), path[1:], value)}


def _leaves(table: Mapping[str, Any], above: KeyPath) -> Iterator[tuple[KeyPath, list[Any]]]:
    for key, values in table.items():
        path = (*above, *key.split("."))
        if isinstance(values, Mapping):
            yield from _leaves(values, path)
        elif isinstance(values, list | tuple | range) or hasattr(values, "tolist"):
            if not len(values):
                raise SettingError("should list at least one value", path)
            yield path, values.tolist() if hasattr(values, "tolist") else list(values)
        else:
            raise SettingError(f"should be a list of values (got {values!r})", path)
