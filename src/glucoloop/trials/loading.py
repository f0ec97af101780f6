"""Read a trial file, and find the plug-ins that an arm names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from glucoloop.data.toml import read_toml
from glucoloop.errors import InputError, unknown_name
from glucoloop.predictors.training import PREDICTORS
from glucoloop.runtime.registry import Registry
from glucoloop.settings import SettingError, errors_at, with_misplaced_key_hint
from glucoloop.sim.patients import anchored
from glucoloop.trials.own_outcomes import find_outcomes
from glucoloop.trials.trial import ORACLE, REGISTRIES, Arm, Trial

FORMAT_VERSION = 1  # also that of a file which names none


def load_trial(path: str | Path) -> Trial:
    """Read the trial file `path`. Files that it names lie beside it or in the current folder."""
    path = Path(path)
    settings = read_toml(path)
    if (version := settings.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path} has trial format {version!r}, and this version reads {FORMAT_VERSION}; "
            "upgrade glucoloop"
        )
    if "patients" in settings:
        settings["patients"] = anchored(settings["patients"], path.absolute().parent)
    if isinstance(search := settings.get("tuning"), dict) and "patients" in search:
        search["patients"] = anchored(search["patients"], path.absolute().parent)
    with errors_in(path):
        trial = Trial(**settings)
        arms = []
        folders = [path.absolute().parent, Path.cwd()]
        for index, arm in enumerate(trial.arms):
            with errors_at("arms", index):
                arms.append(find_plugins(arm, folders))
        return trial.updated(arms=arms, outcomes=find_outcomes(trial.outcomes, folders))


def find_plugins(arm: Arm, folders: Sequence[Path]) -> Arm:
    """`arm` with a class, or a model's whole path, in the place of each plug-in's name."""

    def found(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [found(key, each) for each in value]
        if not isinstance(value, str):
            return value
        registry = REGISTRIES[key]
        return (
            registry.load(value, folders)
            if key == "controller"
            else _find_model(registry, value, folders)
        )

    changes: dict[str, Any] = {"name": arm.label, "sweep": dict(arm.sweep)}
    for key in REGISTRIES:
        with errors_at(key):
            changes[key] = found(key, getattr(arm, key))
        with errors_at("sweep", key):
            if isinstance(arm.sweep.get(key), list):
                changes["sweep"][key] = found(key, arm.sweep[key])
    return arm.updated(**changes)


def _find_model(registry: Registry, name: str, folders: Sequence[Path]) -> Any:
    if name == ORACLE and registry is PREDICTORS:
        return name
    if name not in registry.built_in and name not in registry.names():
        for folder in folders:
            if (folder / name).is_dir():
                return folder / name
        if Path(name).name != name and ".py:" not in name:
            raise InputError(f"there is no folder {name}; make a model with 'glucoloop train'")
        if ":" not in name and registry is PREDICTORS:
            raise InputError(unknown_name(registry.kind, name, [*registry.names(), ORACLE]))
    return registry.load(name, folders)


@contextmanager
def errors_in(path: Path | None) -> Iterator[None]:
    """Name the file, if there is one, that a wrong setting came from."""
    try:
        yield
    except SettingError as error:
        hinted = with_misplaced_key_hint(error, Trial)
        raise (hinted if path is None else InputError(f"{path}: {hinted}")) from error.__cause__
