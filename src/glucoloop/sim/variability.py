"""How one patient differs from meal to meal and hour to hour (Montaser 2021, section 2.1)."""

from functools import cache, lru_cache

import numpy as np

from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.scenarios.scenario import Variability
from glucoloop.scenarios.streams import trait_generator
from glucoloop.sim.model import Absorption
from glucoloop.sim.patients import Patient, published_patients

EXERCISE_AFTEREFFECT_STEPS = 3 * STEPS_PER_HOUR
_CIRCADIAN_AMPLITUDE = (0.15, 0.30)
# Half the width of each uniform draw, as a share of the value.
_SPREAD = np.array(
    Absorption(
        gut_absorption_per_min=0.3,
        fastest_emptying_per_min=0.0,
        slowest_emptying_per_min=0.0,
        slowing_share=0.0,
        recovery_share=0.0,
        bioavailability=0.1,
        dissociation_per_min=0.3,
        nonmonomeric_absorption_per_min=0.3,
        monomeric_absorption_per_min=0.3,
    )
)
_BORROWED = slice(Absorption._fields.index("bioavailability"))
_OF_THE_MEAL = np.arange(len(_SPREAD)) <= Absorption._fields.index("bioavailability")


def draw_absorption(
    patient: Patient, settings: Variability, rng: np.random.Generator, meals: int
) -> FloatArray:
    """A row of Absorption fields for each meal."""
    pool = _gastric_pool(patient.group)
    # All is drawn whatever the settings, so that switching one off leaves the other as it was.
    donors = (rng.random(meals) * len(pool)).astype(np.intp)
    noise = rng.uniform(-1, 1, (meals, len(_SPREAD)))
    varies = np.where(_OF_THE_MEAL, settings.meal_absorption, settings.insulin_kinetics)
    rows = np.full(noise.shape, patient.absorption)
    if settings.meal_absorption:
        rows[:, _BORROWED] = pool[donors]
    return np.asarray(rows * (1 + _SPREAD * varies * noise))


@lru_cache(maxsize=1024)
def circadian_sensitivity(patient_name: str) -> FloatArray:
    """The factor on insulin sensitivity in each step of a day."""
    rng = trait_generator(patient_name, "circadian rhythm")
    amplitude, phase = rng.uniform(*_CIRCADIAN_AMPLITUDE), rng.random()
    share_of_day = (np.arange(STEPS_PER_DAY) + 0.5) / STEPS_PER_DAY
    return np.asarray(1 + amplitude * np.sin(2 * np.pi * (share_of_day + phase)))


@lru_cache(maxsize=256)
def exercise_sensitivity(steps: int, intensity: float) -> FloatArray:
    """The factor on insulin action from a bout's start: 2 at half of VO2max (Schiavon 2013)."""
    steps_since_end = np.arange(-steps, EXERCISE_AFTEREFFECT_STEPS) + 0.5
    remaining = np.minimum(1 - steps_since_end / EXERCISE_AFTEREFFECT_STEPS, 1)
    return np.asarray(1 + 2 * intensity * remaining)


@cache
def _gastric_pool(group: str) -> FloatArray:
    members = (each for each in published_patients().values() if each.group == group)
    return np.array([member.absorption[_BORROWED] for member in members])
