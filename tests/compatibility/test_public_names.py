"""What a program may rely on. Lines are added to public_names.txt, and never removed."""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import typer

from glucoloop.cli.main import app
from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.detectors.training import DETECTORS
from glucoloop.predictors.training import PREDICTORS
from glucoloop.scenarios.presets import PRESETS
from glucoloop.settings import Settings
from glucoloop.sim.episodes import EpisodeSettings

PROMISED = Path(__file__).with_name("public_names.txt")
PACKAGES = (
    "",
    ".analysis",
    ".controllers",
    ".detectors",
    ".predictors",
    ".scenarios",
    ".studies",
    ".testing",
)


def parameters(name, function):
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self" and not each.name.startswith("_"):
            position = f"@{place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({each.name}{position})"


def members(name, value):
    if not isinstance(value, type):
        yield from parameters(name, value) if callable(value) else [name]
        return
    yield name
    if issubclass(value, Settings):
        yield from (f"{name}.{key}" for key in value.model_fields)
    elif dataclasses.is_dataclass(value):
        yield from (f"{name}.{each.name}" for each in dataclasses.fields(value))
    elif inspect.isfunction(value.__init__):
        yield from parameters(name, value.__init__)
    own_bases = [each for each in value.__mro__ if each.__module__.startswith("glucoloop")]
    for key, member in (item for base in own_bases for item in vars(base).items()):
        if not key.startswith(("_", "model_")):
            is_method = inspect.isfunction(member)
            yield from parameters(f"{name}.{key}", member) if is_method else [f"{name}.{key}"]


def offered():
    for package in (import_module(f"glucoloop{each}") for each in PACKAGES):
        for name in package.__all__:
            yield from members(f"{package.__name__}.{name}", getattr(package, name))
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        flags = (flag for each in command.params for flag in each.opts if flag.startswith("--"))
        yield from (f"command {name} {flag}" for flag in flags)
    for registry in (CONTROLLERS, PREDICTORS, DETECTORS):
        yield from (f"{registry.kind} {name}" for name in registry.built_in)
    for name in CONTROLLERS.built_in:
        yield from (f"controller {name} {key}" for key, _ in CONTROLLERS.load(name)().options)
    yield from (f"scenario {name}" for name in PRESETS)
    yield from (f"environment {key}" for key in EpisodeSettings.model_fields)


def test_every_promised_name_is_offered():
    assert set(PROMISED.read_text("utf-8").splitlines()) - set(offered()) == set()


if __name__ == "__main__":  # promise what is offered now as well
    earlier = PROMISED.read_text("utf-8").splitlines() if PROMISED.exists() else []
    PROMISED.write_text("\n".join(sorted({*earlier, *offered()})) + "\n", "utf-8")
