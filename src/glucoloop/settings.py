"""Validated settings, whose errors are one line with a location and the nearest valid key."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from glucoloop.errors import InputError, unknown_name

_LONGEST_VALUE_SHOWN = 60


class SettingError(InputError):
    """A wrong setting, with the path of keys that leads to it."""

    def __init__(self, problem: str, location: Sequence[str | int] = ()) -> None:
        super().__init__(problem, tuple(location))
        self.problem = problem
        self.location = tuple(location)

    def __str__(self) -> str:
        # People count the tables of a file from 1.
        parts = (f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in self.location)
        path = "".join(parts).removeprefix(".")
        return f"{path}: {self.problem}" if path else self.problem


class Settings(BaseModel):
    """Frozen settings. Types are strict, so `days = true` is an error and not one day."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)
    _unknown_key_advice: ClassVar[str] = ""

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise with_misplaced_key_hint(_first_problem(error), type(self)) from None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        for key in values:
            if key not in cls.model_fields:
                problem = unknown_name("key", key, cls.model_fields)
                advice = "" if problem.endswith("?") else cls._unknown_key_advice
                raise SettingError(problem + advice, [key])
        return {key: _plain(value) for key, value in values.items()}

    def updated(self, **changes: Any) -> Self:
        """A copy with `changes`. A dict changes only the keys that it names; a list replaces."""
        return type(self)(**_merged(self, changes))


@contextmanager
def errors_at(*location: str | int) -> Iterator[None]:
    """Give a wrong setting that is found within the keys that lead to it."""
    try:
        yield
    except SettingError as error:
        raise SettingError(error.problem, (*location, *error.location)) from error
    except InputError as error:
        raise SettingError(str(error), location) from error


def with_misplaced_key_hint(error: SettingError, root: type[Settings]) -> SettingError:
    """If `error` is about a key that is known in a nearby table of `root`, say where it belongs."""
    keys = [key for key in error.location if isinstance(key, str)]
    unknown = error.problem.partition(";")[0]
    if not keys or unknown not in (f"unknown key {keys[-1]!r}", f"unknown option {keys[-1]!r}"):
        return error
    *path, key = keys
    tables = [root]  # those that enclose the key, from the outermost
    for name in path:
        if not (inner := dict(_inner_tables(tables[-1])).get(name)):
            break
        tables.append(inner)
    beside = [name for name, table in zip(path, tables, strict=False) if key in table.model_fields]
    inside = [
        ".".join([*path[:depth], name])
        for depth, table in enumerate(tables)
        for name, inner in _inner_tables(table)
        if key in inner.model_fields
    ]
    if beside:
        cure = f"it belongs beside {beside[-1]!r}, not inside it; in a file, move it above that"
        return SettingError(f"{unknown}; {cure} [heading]", error.location)
    if inside:
        cure = f"it belongs inside {' or '.join(map(repr, inside))}"
        return SettingError(f"{unknown}; {cure}", error.location)
    return error


def _inner_tables(table: type[Settings]) -> Iterator[tuple[str, type[Settings]]]:
    for name, field in table.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Settings):
                yield name, kind


def _plain(value: Any) -> Any:
    """Let NumPy values, tuples and ranges pass where Python numbers and lists are expected."""
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    return value.tolist() if hasattr(value, "dtype") else value


def _merged(settings: Settings, changes: dict[str, Any]) -> dict[str, Any]:
    values = dict(settings)
    for key, change in changes.items():
        old = values.get(key)
        nested = isinstance(old, Settings) and isinstance(change, dict)
        values[key] = _merged(values[key], change) if nested else change
    return values


def _first_problem(error: ValidationError) -> SettingError:
    first = error.errors()[0]
    location, context = first["loc"], first.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, SettingError):
        return SettingError(cause.problem, location + cause.location)
    if cause is not None:
        return SettingError(str(cause), location)
    if first["type"] == "missing":
        return SettingError("this key is required", location)
    if first["type"] == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return SettingError(unknown_name("value", first["input"], choices), location)
    wanted = first["msg"].removeprefix("Input ")
    if first["type"] in ("model_type", "dict_type"):
        wanted = "should be a table of keys and values"
    shown = repr(first["input"])
    if len(shown) > _LONGEST_VALUE_SHOWN:
        shown = shown[:_LONGEST_VALUE_SHOWN] + "..."
    return SettingError(f"{wanted[0].lower()}{wanted[1:]} (got {shown})", location)
