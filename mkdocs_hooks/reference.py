"""Fill the reference pages from the code. A line `<!--keys X-->` calls `keys("X")`, and so on."""

import inspect
import json
import re
from collections.abc import Iterator
from importlib import import_module
from pkgutil import resolve_name
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from glucoloop.cli.main import app
from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.detectors.training import DETECTORS
from glucoloop.predictors.training import PREDICTORS
from glucoloop.scenarios.presets import PRESETS
from glucoloop.settings import Settings

PACKAGES = ["controllers", "predictors", "detectors", "scenarios", "testing", "studies"]
PACKAGES += ["studies.askari", "studies.denes_fazakas"]
_ENVIRONMENTS = ("glucoloop.sim.env.T1DEnv", "glucoloop.sim.vector_env.T1DVectorEnv")
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "max_length": "length ≤", "multiple_of": "steps of"}
_TOO_LARGE_TO_MATTER = 1e12  # as a seed's bound is
_DOCUMENTED_APART = ("Scenario", "SafetyLimits")


def meanings(table: type[Settings]) -> dict[str, str]:
    """By key: its line under "Attributes:" in the class's docstring or a base's, or its Field's."""
    found = {key: each.description for key, each in table.model_fields.items() if each.description}
    for base in reversed(table.__mro__[: table.__mro__.index(Settings)]):
        section = inspect.cleandoc(base.__doc__ or "").partition("Attributes:")[2]
        for key, text in re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section, re.M):
            found[key] = " ".join(text.split())
    return found


def _literal(value: object) -> str:
    return f"`{json.dumps(to_jsonable_python(value))}`"


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for each in get_args(annotation):
        yield from _parts(each)


def _allowed(field: FieldInfo) -> str:
    literals = (each for each in _parts(field.annotation) if get_origin(each) is Literal)
    choices = [_literal(value) for each in literals for value in get_args(each)]
    bounds = [
        f"{sign} {limit:,.10g}"
        for each in field.metadata
        for name, sign in _BOUNDS.items()
        if (limit := getattr(each, name, None)) is not None and limit < _TOO_LARGE_TO_MATTER
    ]
    return ", ".join(choices + bounds)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value is None or isinstance(value, Settings) else _literal(value)


def _table(table: type[Settings], path: str = "") -> str:
    """Its keys, and then those of the tables inside it."""
    texts, inner = meanings(table), []
    about = inspect.cleandoc(table.__doc__ or "").partition("Attributes:")[0]
    lines = [re.sub(r"^The options of `[\w-]+`\.", "", about).strip(), ""]  # as the heading says
    lines += ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for key, field in table.model_fields.items():
        lines.append(f"| `{key}` | {_default(field)} | {_allowed(field)} | {texts.get(key, '')} |")
        for each in dict.fromkeys(filter(inspect.isclass, _parts(field.annotation))):
            if issubclass(each, Settings) and each.__name__ not in _DOCUMENTED_APART:
                inner.append(f"\n### `{path}{key}`\n\n{_table(each, f'{path}{key}.')}")
    return "\n".join(lines + inner)


def keys(name: str) -> str:
    return _table(resolve_name(name))


def _searched(given: Any) -> str:
    """A range, in any of the forms that `tune` takes."""
    if isinstance(given, dict) and "low" in given:
        return _searched([given["low"], given["high"]]) + " (logarithmic)" * given.get("log", False)
    values = given["choices"] if isinstance(given, dict) else given
    if given is values and all(type(each) in (int, float) for each in values):
        return "{:,g} to {:,g}".format(*values)
    return " or ".join(map(_literal, values))


def controller(name: str) -> str:
    built_in = CONTROLLERS.load(name)
    ranges = (f"- `{key}`: {_searched(each)}" for key, each in built_in.ranges.items())
    return "\n".join([_table(type(built_in().options)), "\n`tune = true` searches:\n", *ranges])


def models(*names: str) -> str:
    lines = []
    for name in names:
        built_in = (PREDICTORS if name in PREDICTORS.built_in else DETECTORS).load(name, [])
        lines.append(f"- `{name}`: {built_in.__doc__.splitlines()[0]}")
        if options := getattr(built_in, "loop_options", None):
            lines.append(f"  A trial trains it with {_literal(options)}.")
    return "\n".join(lines)


def presets() -> str:
    parts = []
    for name, scenario in PRESETS.items():
        changes = scenario.model_dump(mode="json", exclude_defaults=True)
        lines = (f"- `{key}`: {_literal(value)}" for key, value in changes.items())
        parts += [f"### `{name}`", "\n".join(lines)]
    return "\n\n".join(parts)


def commands() -> str:
    parts = []
    for name, command in typer.main.get_command(app).commands.items():
        text = command.get_help(typer.Context(command, info_name=f"glucoloop {name}"))
        parts.append(f"## `{name}`\n\n```text\n{text}\n```")
    return "\n\n".join(parts)


def _entry(value: Any, heading: str) -> str:
    options = {"heading": heading, "toc_label": heading.rpartition(".")[2]}
    return f"::: {value.__module__}.{value.__name__}\n    options: {json.dumps(options)}"


def api() -> str:
    parts, shown = [], []
    for package in ("glucoloop", *(f"glucoloop.{each}" for each in PACKAGES)):
        parts.append(f"## `{package}`")
        module = import_module(package)
        for name in sorted(module.__all__, key=str.lower):
            if callable(value := getattr(module, name)) and value not in shown:
                shown.append(value)
                parts.append(_entry(value, f"{package}.{name}"))
    returned = [inspect.signature(e).return_annotation for e in filter(inspect.isfunction, shown)]
    classes = [each for annotation in returned for each in _parts(annotation)]
    parts.append("## Objects that are returned")
    for each in dict.fromkeys([*map(resolve_name, _ENVIRONMENTS), *classes]):
        if inspect.isclass(each) and each.__module__.startswith("glucoloop") and each not in shown:
            parts.append(_entry(each, each.__name__))
    return "\n\n".join(parts)


def on_page_markdown(markdown: str, **_: object) -> str:
    fillers = {each.__name__: each for each in (keys, controller, models, presets, commands, api)}
    return re.sub(
        r"^<!--(\w+)(.*)-->$", lambda m: fillers[m[1]](*m[2].split()), markdown, flags=re.M
    )
