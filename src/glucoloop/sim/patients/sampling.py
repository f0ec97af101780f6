"""Sample new patients from a model's population."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import count
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR
from glucoloop.errors import unknown_name
from glucoloop.scenarios.presets import PRESETS
from glucoloop.scenarios.routine import REFERENCE_WEIGHT_KG
from glucoloop.settings import SettingError, Settings
from glucoloop.sim.bodies import DEFAULT_MODEL
from glucoloop.sim.patients import hovorka_population, uva_padova_population
from glucoloop.sim.patients.patient import GROUPS, Draw, Patient
from glucoloop.sim.patients.probe import Probe

MAX_SAMPLE = 100_000
_BATCH = 1024
_PLAUSIBLE_DAY_MGDL = (50.0, 400.0)


class Population(NamedTuple):
    groups: Sequence[str]  # those that it has parameters for
    # (draws, attempt) -> a patient with a prescription for each draw that it does not reject
    candidates: Callable[[Sequence[Draw], int], dict[Draw, Patient]]


POPULATIONS = {
    DEFAULT_MODEL: Population((*GROUPS, "all"), uva_padova_population.candidates),
    "hovorka": Population(("adults",), hovorka_population.candidates),
}


class Sample(Settings):
    """A cohort of new patients. A larger one begins with the patients of a smaller one."""

    sample: int = Field(ge=1, le=MAX_SAMPLE)
    group: Literal["adults", "adolescents", "children", "all"] = "adults"
    seed: int = Field(default=1, ge=0, le=999_999_999)
    model: str = DEFAULT_MODEL

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.model not in POPULATIONS:
            raise SettingError(unknown_name("model", self.model, POPULATIONS), ["model"])
        require_group(self.model, self.group)
        return self


def require_group(model: str, group: str) -> None:
    if group not in (groups := POPULATIONS[model].groups):
        raise SettingError(
            f"the model {model!r} has parameters for {' and '.join(groups)} only, not for the "
            f"group {group!r}; the model {DEFAULT_MODEL!r} has every group"
        )


def samples_like(patients: Sequence[Patient], size: int, seed: int) -> list[dict[str, Any]]:
    """A selection of `size` others, shared evenly between the models of `patients`."""
    models, samples = sorted({each.model for each in patients}), []
    for model in models:
        found = {each.group for each in patients if each.model == model}
        group = next((name for name, one in GROUPS.items() if found == {one}), "all")
        samples.append(
            {"sample": size // len(models), "group": group, "seed": seed, "model": model}
        )
    return samples


@lru_cache(maxsize=4)
def sample_patients(settings: Sample) -> Sequence[Patient]:
    groups = list(GROUPS.values()) if settings.group == "all" else [GROUPS[settings.group]]
    draws = [
        Draw(groups[index % len(groups)], settings.seed, index // len(groups) + 1, settings.model)
        for index in range(settings.sample)
    ]
    batches = (draws[start : start + _BATCH] for start in range(0, len(draws), _BATCH))
    return tuple(patient for batch in batches for patient in draw_patients(batch))


def draw_patients(draws: Sequence[Draw]) -> list[Patient]:
    """For each draw, all of one model, the first plausible one of its candidates."""
    accepted: dict[Draw, Patient] = {}
    for attempt in count():
        if not (waiting := [draw for draw in draws if draw not in accepted]):
            break
        accepted |= plausible_candidates(waiting, attempt)
    return [accepted[draw] for draw in draws]


def plausible_candidates(draws: Sequence[Draw], attempt: int) -> dict[Draw, Patient]:
    patients = POPULATIONS[draws[0].model].candidates(draws, attempt)
    is_plausible = _is_day_plausible(list(patients.values()))
    return {draw: patients[draw] for draw, ok in zip(patients, is_plausible, strict=True) if ok}


def _is_day_plausible(patients: Sequence[Patient]) -> list[bool]:
    """Whether the prescription, with no rescue carbs, gets each through a day of `nominal`."""
    portions = [
        1.0 if each.group == "adult" else each.body.weight_kg / REFERENCE_WEIGHT_KG
        for each in patients
    ]
    carbs_g = np.zeros((STEPS_PER_DAY + 6 * STEPS_PER_HOUR, len(patients)))
    for meal in PRESETS["nominal"].meals:
        carbs_g[meal.time.hour * STEPS_PER_HOUR] = meal.carbs_g * np.array(portions)
    bolus_u = carbs_g / np.array([each.therapy.carb_ratio_g_per_u for each in patients])
    glucose_mgdl = Probe(patients).response_mgdl(bolus_u, carbs_g)
    low, high = _PLAUSIBLE_DAY_MGDL
    return list((low <= glucose_mgdl.min(axis=0)) & (glucose_mgdl.max(axis=0) <= high))
