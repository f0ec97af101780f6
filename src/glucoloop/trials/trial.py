"""What a trial is, in Python or in a TOML file."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from glucoloop.analysis import periods
from glucoloop.controllers.protocol import SafetyLimits
from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.detectors.training import DETECTORS
from glucoloop.errors import InputError
from glucoloop.predictors.training import PREDICTORS
from glucoloop.scenarios.events import refuse_after_the_end
from glucoloop.scenarios.presets import as_scenario
from glucoloop.scenarios.scenario import Scenario
from glucoloop.settings import SettingError, Settings, errors_at
from glucoloop.sim.cohort import MAX_DAYS, MAX_SEED
from glucoloop.sim.patients import select_patients
from glucoloop.trials.run_in import RunIn
from glucoloop.trials.sweep import KeyPath, combinations, with_value

DEMO_FILE = Path(__file__).with_name("demo.toml")
MAX_ARMS = 100
MAX_DETECTORS = 8
MAX_SCENARIOS = 12
MAX_OUTCOMES = 50
MAX_RUNS = 2_000_000  # scenarios x arms x patients x replicates
MAX_NAME_LENGTH = 200
ORACLE = "oracle"
REGISTRIES = {"controller": CONTROLLERS, "predictor": PREDICTORS, "detectors": DETECTORS}
_UNSWEPT = {"name", "sweep", "tune"}
# An option of such a name could pass for a column of the summary.
_TAKEN_COLUMN = re.compile(
    r"arm|patient|replicate|oracle|life_threatening|fallback_steps|glucose_days|gri|[lh]bgi"
    r"|(mean|sd|min|max|percentile_.*)_mgdl|(cv|gmi|tir|tight_range|(below|above)_\d+)_pct"
    r"|(basal|bolus|insulin)_u_per_day|rescue_g_per_day|hyp(o|er)_.*episode.*|"
    + "|".join(periods.COLUMNS)
)


class Arm(Settings):
    """One way to dose. Every arm meets the same patients, meals and sensor noise.

    Attributes:
        controller: A name, "module:Name", a class, an instance, or a function of the observation
            and, if it has a second parameter, of the therapy. In Python it may come first, unnamed.
        name: The arm's name in the results; by default the controller's.
        options: Keyword arguments for the controller's constructor, or for its function.
        safety: Turns the safety layer on or off, or gives its limits. By default the controller
            decides.
        prescription_scale: Makes the prescription wrong: 1.3 asks for 30% too much insulin.
        predictor: A name, "module:Class", a class, the folder of a trained model, or "oracle".
        predictor_options: The predictor's options. They override its `loop_options`.
        detectors: A list of detectors, each named in the same ways as a predictor.
        detector_options: A table of options under each detector's name.
        detector_days: The length of the detectors' run-in; 120 by default.
        trust: If a trained model's class is your own, its "module:Class". This allows its import.
        run_in: A table of `days`, `scenario` and `seed`.
        sweep: Lists of values; each combination becomes an arm.
        tune: For `glucoloop.tune`: true for the controller's own ranges, or a table of ranges.
    """

    _unknown_key_advice: ClassVar[str] = "; a controller's own settings belong inside 'options'"

    controller: Any
    name: str = Field(default="", max_length=MAX_NAME_LENGTH)
    options: dict[str, Any] = Field(default={})
    safety: Any = None
    prescription_scale: float = Field(default=1.0, ge=0.2, le=5)
    predictor: Any = None
    predictor_options: dict[str, Any] = Field(default={})
    detectors: list[Any] = Field(default=[], max_length=MAX_DETECTORS)
    detector_options: dict[str, dict[str, Any]] = Field(default={})
    detector_days: int | None = Field(default=None, ge=7, le=730)
    trust: str | None = None
    run_in: RunIn | None = None
    sweep: dict[str, Any] = Field(default={})
    tune: Any = False

    def __init__(self, controller: Any = None, **keys: Any) -> None:
        super().__init__(**keys, **({} if controller is None else {"controller": controller}))

    @property
    def label(self) -> str:
        """The arm's name in the results."""
        if self.name or isinstance(self.controller, str):
            return self.name or self.controller
        return re.split("[: ]", CONTROLLERS.name_of(self.controller))[-1]

    def variants(self) -> list["Arm"]:
        """The arms that `sweep` stands for, or else this one."""
        return [arm for arm, _ in self._variants()]

    def _variants(self) -> list[tuple["Arm", dict[str, Any]]]:
        """Each with its swept values, by their columns in the summary."""
        if not self.sweep:
            return [(self, {})]
        variants = []
        with errors_at("sweep"):
            for changes in combinations(self.sweep, ARM_KEYS, MAX_ARMS):
                values = ", ".join(f"{path[-1]}={_text(value)}" for path, value in changes.items())
                own = {("name",): f"{self.label} ({values})", ("sweep",): {}}
                columns = {
                    column_of(path): value if isinstance(value, int | float) else _text(value)
                    for path, value in changes.items()
                }
                variants.append((self._with(changes | own), columns))
        return variants

    def _with(self, changes: Mapping[KeyPath, Any]) -> "Arm":
        settings: Any = dict(self)
        for path, value in changes.items():
            settings = with_value(settings, path, value)
        return Arm(**settings)

    @field_validator("tune")
    @classmethod
    def _check_tune(cls, value: Any) -> Any:
        if not isinstance(value, bool | dict):
            raise ValueError(f"should be true, false or a table of ranges (got {value!r})")
        return value

    @field_validator("predictor")
    @classmethod
    def _check_predictor(cls, value: Any) -> Any:
        if not isinstance(value, str | type | Path | None):
            raise ValueError(f'should be a name, "module:Class", a class or a path (got {value!r})')
        return value

    @field_validator("detectors")
    @classmethod
    def _check_detectors(cls, values: list[Any]) -> list[Any]:
        for value in values:
            if not isinstance(value, str | type | Path):
                raise ValueError(f'should be names, "module:Class" or paths (got {value!r})')
            if values.count(value) > 1:
                raise ValueError(f"{_text(value)} is listed twice")
        return values

    @field_validator("controller")
    @classmethod
    def _check_controller(cls, value: Any) -> Any:
        if not (isinstance(value, str) or CONTROLLERS.accepts(value)):
            raise ValueError(
                f"should be a name, a class, an instance or a function (got {value!r})"
            )
        return value

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        return name and _checked_name(name)

    @field_validator("safety")
    @classmethod
    def _check_safety(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return SafetyLimits(**value)
        if not isinstance(value, bool | SafetyLimits | None):
            raise ValueError(f"should be true, false or a table of limits (got {value!r})")
        return value


MODEL_KEYS = [key for key in Arm.model_fields if re.match("predictor|detector|trust|run_in", key)]
ARM_KEYS = Arm.model_fields.keys() - _UNSWEPT


def column_of(path: KeyPath) -> str:
    """The name of a swept or tuned key in a table."""
    is_plain = path[0] == "options" and len(path) > 1 and not _TAKEN_COLUMN.fullmatch(path[1])
    return ".".join(path[is_plain and path[1] not in ARM_KEYS :])


class Search(Settings):
    """How `glucoloop.tune` searches. The trial's own patients and seed are kept for the report.

    Attributes:
        budget: The candidates that each arm gets.
        seed: Decides the candidates, and by default whom and which days they are tried on.
        patients: Whom to tune on. By default 32 sampled people of the trial's age group.
        days: The length of each run; by default the trial's.
        rescue_price: The points of GRI that each daily gram of rescue carbs costs.
        limits: The highest mean allowed, by column of the summary.
        objective: A function of a candidate's summary, or "module:function". Lower is better.
    """

    budget: int = Field(default=160, ge=2, le=10_000)
    seed: int = Field(default=1, ge=0, le=999_999_999)
    patients: Any = None
    days: int | None = Field(default=None, ge=1, le=MAX_DAYS)
    rescue_price: float = Field(default=0.2, ge=0)
    limits: dict[str, float] = Field(default={})
    objective: Any = None


class Trial(Settings):
    """Arms to compare on the same patients.

    Attributes:
        seed: Decides every random draw.
        days: The length of each run.
        patients: A group, a name, a sample, a file, a patient's table, or a list of them.
        scenario: A preset's name, a table that `extends` one, or a `Scenario`.
        scenarios: Several scenarios, in place of `scenario`: a list of presets, or a table of names
            and scenarios. Every arm runs in each, and `scenario` then holds the first.
        replicates: How often each patient is run, each time with new random draws.
        traces: False keeps the summaries only.
        arms: The ways of dosing to compare. The first is the reference.
        outcomes: Further columns of the summary, by name. Each is a function that takes a run's
            record and gives a number, or "module:function".
        tuning: The settings of `glucoloop.tune`.
    """

    seed: int = Field(default=1, ge=0, le=MAX_SEED)
    days: int = Field(default=14, ge=1, le=MAX_DAYS)
    patients: Any = "adults"
    scenario: Annotated[Scenario, BeforeValidator(as_scenario)]
    scenarios: Any = Field(default={})
    replicates: int = Field(default=1, ge=1, le=MAX_RUNS)
    traces: bool = True
    arms: list[Arm] = Field(min_length=1, max_length=MAX_ARMS)
    outcomes: dict[str, Any] = Field(default={}, max_length=MAX_OUTCOMES)
    tuning: Search = Search()

    def updated(self, **changes: Any) -> Self:
        """A copy with `changes`. `scenario` and `scenarios` each take the other's place."""
        if "scenarios" in changes and "scenario" not in changes:
            with errors_at("scenarios"):
                listed = _listed_scenarios(changes["scenarios"]).values()
            changes["scenario"] = next(iter(listed), self.scenario)
        elif "scenario" in changes:
            changes.setdefault("scenarios", {})
        if isinstance(given := changes.get("scenario"), dict) and "extends" in given:
            with errors_at("scenario"):  # merged, every present key would override its preset
                changes["scenario"] = as_scenario(given)
        return super().updated(**changes)

    def variants(self) -> list[tuple[int, Arm]]:
        """The arms that are run, sweeps spelled out, each with its place in `arms`."""
        arms = []
        for index, arm in enumerate(self.arms):
            with errors_at("arms", index):
                arms += [(index, each) for each in arm.variants()]
        return arms

    @model_validator(mode="before")
    @classmethod
    def _check_scenarios(cls, values: Any) -> Any:
        if isinstance(values, dict) and isinstance(values.get("scenario"), list | tuple):
            raise SettingError("takes one; list several under the key scenarios", ["scenario"])
        if not isinstance(values, dict) or "scenarios" not in values:
            return values
        with errors_at("scenarios"):
            listed = _listed_scenarios(values["scenarios"])
        if first := next(iter(listed.values()), None):
            if values.get("scenario", first) != first:
                raise SettingError("give this key or the key scenario, not both", ["scenarios"])
            values = values | {"scenario": first}
        return values | {"scenarios": listed}

    @field_validator("outcomes")
    @classmethod
    def _check_outcomes(cls, outcomes: dict[str, Any]) -> dict[str, Any]:
        for name, function in outcomes.items():
            with errors_at(name):
                if _TAKEN_COLUMN.fullmatch(_checked_name(name)) or name == "scenario":
                    raise InputError("the summary has such a column; choose another name")
                if not (callable(function) or (isinstance(function, str) and ":" in function)):
                    raise InputError(
                        f'should be a function or "module:function" (got {function!r})'
                    )
        return outcomes

    @field_validator("patients")
    @classmethod
    def _check_patients(cls, value: Any) -> Any:
        select_patients(value)
        return value

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        for each in self.scenarios.values() or [self.scenario]:
            refuse_after_the_end(each.events, min(self.days, self.tuning.days or self.days))
        return self

    @model_validator(mode="after")
    def _check_arms(self) -> Self:
        arms = self.variants()
        if len(arms) > MAX_ARMS:
            raise SettingError(
                f"the sweeps make {len(arms)}, over the limit of {MAX_ARMS}", ["arms"]
            )
        label, count = Counter(arm.label for _, arm in arms).most_common(1)[0]
        if count > 1:
            raise SettingError(f"{count} are called {label!r}; give each its own name", ["arms"])
        runs = len(arms) * len(select_patients(self.patients)) * self.replicates
        runs *= len(self.scenarios) or 1
        if runs > MAX_RUNS:
            factors = "scenarios x " * bool(self.scenarios) + "arms x patients x replicates"
            raise ValueError(f"{factors} is {runs:,}, over the limit of {MAX_RUNS:,}")
        return self


def _listed_scenarios(given: Any) -> dict[str, Scenario]:
    if isinstance(given, list | tuple) and all(isinstance(each, str) for each in given):
        if twice := [name for name, count in Counter(given).items() if count > 1]:
            raise InputError(f"{twice[0]} is listed twice")
        given = {name: name for name in given}
    if not isinstance(given, Mapping):
        raise InputError("should be a list of presets' names, or a table of names and scenarios")
    if len(given) > MAX_SCENARIOS:
        raise InputError(f"{len(given)} are over the limit of {MAX_SCENARIOS}")
    scenarios = {}
    for name, each in given.items():
        with errors_at(str(name)):
            scenarios[_checked_name(name)] = as_scenario(each)
    return scenarios


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name.strip() or any(letter < " " for letter in name):
        raise InputError(f"should be one line of visible text (got {name!r})")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"a name may have {MAX_NAME_LENGTH} characters")
    return name


def _text(value: Any) -> str:
    if CONTROLLERS.accepts(value):
        return min((each.name_of(value) for each in REGISTRIES.values()), key=len)
    if isinstance(value, list) and all(isinstance(each, str | type | Path) for each in value):
        return "+".join(map(_text, value)) or "none"
    if isinstance(value, Path):
        return value.name
    return str(value).lower() if isinstance(value, bool) else str(value)
