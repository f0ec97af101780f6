"""What a trial is, in Python or in a TOML file."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from glucoloop.controllers.safety import SafetyLimits
from glucoloop.controllers.supervised import CONTROLLERS
from glucoloop.data.toml import read_toml
from glucoloop.errors import InputError
from glucoloop.scenarios.presets import as_scenario
from glucoloop.scenarios.scenario import Scenario
from glucoloop.settings import SettingError, Settings
from glucoloop.sim.cohort import MAX_DAYS, MAX_SEED
from glucoloop.sim.patients import anchored, select_patients

DEMO_FILE = Path(__file__).with_name("demo.toml")
MAX_ARMS = 100
MAX_RUNS = 2_000_000  # arms x patients x replicates
MAX_NAME_LENGTH = 200


class Arm(Settings):
    """One way to dose. Every arm meets the same patients, meals and sensor noise."""

    controller: Any  # a registered name, "module:Class", or the class
    name: str = Field(default="", max_length=MAX_NAME_LENGTH)  # the controller's, if left out
    options: dict[str, Any] = Field(default={})  # for the controller's constructor
    safety: Any = None  # true, false or SafetyLimits; by default as the controller asks

    @property
    def label(self) -> str:
        if self.name or isinstance(self.controller, str):
            return self.name or self.controller
        return CONTROLLERS.name_of(self.controller).rpartition(":")[2]

    @field_validator("controller")
    @classmethod
    def _check_controller(cls, value: Any) -> Any:
        if not isinstance(value, str | type):
            raise ValueError(f'should be a name, "module:Class" or a class (got {value!r})')
        return value

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if name.isspace() or any(character < " " for character in name):
            raise ValueError(f"should be one line of visible text (got {name!r})")
        return name

    @field_validator("safety")
    @classmethod
    def _check_safety(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return SafetyLimits(**value)
        if not isinstance(value, bool | SafetyLimits | None):
            raise ValueError(f"should be true, false or a table of limits (got {value!r})")
        return value


class Trial(Settings):
    """Arms to compare on the same patients. The first arm is the reference."""

    seed: int = Field(default=1, ge=0, le=MAX_SEED)
    days: int = Field(default=14, ge=1, le=MAX_DAYS)
    patients: Any = "adults"
    scenario: Annotated[Scenario, BeforeValidator(as_scenario)]
    replicates: int = Field(default=1, ge=1, le=MAX_RUNS)
    traces: bool = True
    arms: list[Arm] = Field(min_length=1, max_length=MAX_ARMS)

    @field_validator("patients")
    @classmethod
    def _check_patients(cls, value: Any) -> Any:
        select_patients(value)
        return value

    @model_validator(mode="after")
    def _check_arms(self) -> Self:
        label, count = Counter(arm.label for arm in self.arms).most_common(1)[0]
        if count > 1:
            raise SettingError(f"{count} are called {label!r}; give each its own name", ["arms"])
        runs = len(self.arms) * len(select_patients(self.patients)) * self.replicates
        if runs > MAX_RUNS:
            raise ValueError(
                f"arms x patients x replicates is {runs:,}, over the limit of {MAX_RUNS:,}"
            )
        return self


def load_trial(path: str | Path) -> Trial:
    """Read a trial file. A user's code and patients may lie beside it or in the current folder."""
    path = Path(path)
    settings = read_toml(path)
    if "patients" in settings:
        settings["patients"] = anchored(settings["patients"], path.absolute().parent)
    with errors_in(path):
        trial = Trial(**settings)
        arms = []
        for index, arm in enumerate(trial.arms):
            with errors_at("arms", index, "controller"):
                loaded = CONTROLLERS.load(arm.controller, [path.absolute().parent, Path.cwd()])
            arms.append(arm.updated(controller=loaded, name=arm.label))
        return trial.updated(arms=arms)


@contextmanager
def errors_at(*location: str | int) -> Iterator[None]:
    """Give a wrong setting that is found within the keys that lead to it."""
    try:
        yield
    except SettingError as error:
        raise SettingError(error.problem, (*location, *error.location)) from error
    except InputError as error:
        raise SettingError(str(error), location) from error


@contextmanager
def errors_in(path: Path | None) -> Iterator[None]:
    """Name the file, if there is one, that a wrong setting came from."""
    try:
        yield
    except SettingError as error:
        if path is None:
            raise
        raise InputError(f"{path}: {error}") from error
