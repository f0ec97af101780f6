"""What a program may rely on. Lines are added to public_names.txt, and never removed.

Public is what the packages below list in __all__, the classes that their functions return, and the
members of both that have no leading underscore and are not in INTERNAL. To promise what is offered,
run this file.
"""

import dataclasses
import inspect
import re
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import get_args

import typer

import glucoloop
from glucoloop.cli.main import app
from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.detectors.training import DETECTORS
from glucoloop.predictors.training import PREDICTORS
from glucoloop.scenarios.presets import PRESETS
from glucoloop.settings import Settings
from glucoloop.sim.episodes import EpisodeSettings
from glucoloop.trials.trial import ORACLE

PROMISED = Path(__file__).with_name("public_names.txt")
PACKAGES = [
    "glucoloop",
    *(f"glucoloop.{each.name}" for each in iter_modules(glucoloop.__path__) if each.ispkg),
    "glucoloop.studies.askari",
    "glucoloop.studies.denes_fazakas",
]
# They lack an underscore only because other modules of glucoloop use them.
INTERNAL = {
    "Trained.paired_with",
    "Trained.paired_for_scoring",
    "Design.shape",
    "Design.signals",
    "AskariResults.day",
    "MontaserResults.examples",
}


def is_own(value):
    return getattr(value, "__module__", "").startswith("glucoloop")


def classes_in(annotation):
    """Those of glucoloop, as in `list[Note] | None`."""
    inner = [each for part in get_args(annotation) for each in classes_in(part)]
    return [annotation] if isinstance(annotation, type) and is_own(annotation) else inner


def fields_of(owner):
    if issubclass(owner, Settings):
        types = {key: each.annotation for key, each in owner.model_fields.items()}
    elif dataclasses.is_dataclass(owner):
        types = {each.name: each.type for each in dataclasses.fields(owner)}
    else:
        types = dict.fromkeys(owner._fields if issubclass(owner, tuple) else ())
    return {key: each for key, each in types.items() if is_public(owner, key)}


def is_public(owner, key):
    is_pydantics = key.startswith("model_") and issubclass(owner, Settings)
    return not (key.startswith("_") or is_pydantics or f"{owner.__name__}.{key}" in INTERNAL)


def members_of(owner):
    """All but its fields; a method as its plain function."""
    members = {}
    for base in filter(is_own, reversed(owner.__mro__)):
        members |= {key: getattr(each, "__func__", each) for key, each in vars(base).items()}
    return {k: v for k, v in members.items() if is_public(owner, k) and k not in fields_of(owner)}


def public_values():
    """By name. A class that is only returned has no path, and a table has that of its key."""
    values = {}
    for package in map(import_module, PACKAGES):
        names = getattr(package, "__all__", ())
        values |= {f"{package.__name__}.{name}": getattr(package, name) for name in names}
    waiting = list(values.items())
    for name, value in waiting:
        found = {}
        if inspect.isfunction(value):
            returned = classes_in(inspect.signature(value).return_annotation)
            found = {f"returned {each.__name__}": each for each in returned}
        elif isinstance(value, type) and issubclass(value, Settings):
            found = {f"{name}.{k}": c for k, t in fields_of(value).items() for c in classes_in(t)}
        elif name == "returned Imported":
            found = {"returned Note": classes_in(fields_of(value)["notes"])[0]}
        new = {key: each for key, each in found.items() if each not in values.values()}
        values |= new
        waiting += new.items()
    return values


def parameters_of(function):
    """By name, the place of each that may be given by position."""
    return {
        each.name: f"@{place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        for place, each in enumerate(inspect.signature(function).parameters.values())
        if each.name not in ("self", "cls") and not each.name.startswith("_")
    }


def lines_of(name, value):
    yield name
    if inspect.isfunction(value):
        yield from (f"{name}({key}{place})" for key, place in parameters_of(value).items())
    elif isinstance(value, type):
        yield from (f"{name}.{key}" for key in fields_of(value))
        is_by_fields = dataclasses.is_dataclass(value) or value.__init__ is Settings.__init__
        if not is_by_fields and not issubclass(value, Enum):
            yield from lines_of(name, value.__init__)
        for key, member in members_of(value).items():
            yield from lines_of(f"{name}.{key}", member)


def offered():
    values = public_values()
    for name, value in values.items():
        is_table = isinstance(values.get(name.rpartition(".")[0]), type)  # of which only keys count
        yield from (f"{name}.{k}" for k in fields_of(value)) if is_table else lines_of(name, value)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        flags = (flag for each in command.params for flag in each.opts if flag.startswith("--"))
        yield from (f"command {name} {flag}" for flag in flags)
    for registry in (CONTROLLERS, PREDICTORS, DETECTORS):
        yield from (f"{registry.kind} {name}" for name in registry.built_in)
    yield f"predictor {ORACLE}"
    # A stored model may name its class by this path.
    yield from (
        f"class {path}" for kind in (PREDICTORS, DETECTORS) for path in kind.built_in.values()
    )
    for name in CONTROLLERS.built_in:
        yield from (f"controller {name} {key}" for key, _ in CONTROLLERS.load(name)().options)
    yield from (f"scenario {name}" for name in PRESETS)
    yield from (f"environment {key}" for key in EpisodeSettings.model_fields)


def undocumented(name, value):
    """What lacks a docstring, and the parameters and fields that one does not name."""
    if isinstance(value, property | cached_property) or inspect.isfunction(value):
        text, keys = value.__doc__, parameters_of(value) if callable(value) else ()
    elif isinstance(value, type):
        text, keys = vars(value).get("__doc__"), list(fields_of(value))
        if text and text.startswith(f"{value.__name__}("):  # made up by dataclass or NamedTuple
            text = None
        if is_own(value.__init__) and not keys:
            keys = parameters_of(value.__init__)
        for key, member in {} if issubclass(value, Enum) else members_of(value).items():
            yield from undocumented(f"{name}.{key}", member)
    else:
        return
    if not text:
        yield name
    for key in keys:
        if not re.search(rf"`{key}\b|^ +\**{key}:", text or "", re.MULTILINE):
            yield f"{name}({key})"


def test_every_promised_name_is_offered():
    assert set(PROMISED.read_text("utf-8").splitlines()) - set(offered()) == set()


def test_every_offered_name_is_promised():
    assert set(offered()) - set(PROMISED.read_text("utf-8").splitlines()) == set()


def test_everything_public_documents_its_parameters():
    assert [each for item in public_values().items() for each in undocumented(*item)] == []


if __name__ == "__main__":
    earlier = PROMISED.read_text("utf-8").splitlines()
    PROMISED.write_text("\n".join(sorted({*earlier, *offered()})) + "\n", "utf-8")
