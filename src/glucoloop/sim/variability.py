"""How one patient differs from meal to meal and hour to hour (Montaser 2021, section 2.1)."""

from functools import cache, lru_cache

import numpy as np

from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.scenarios.scenario import Variability
from glucoloop.scenarios.streams import trait_generator
from glucoloop.sim.bodies import PHYSIOLOGIES
from glucoloop.sim.patients import Patient, published_patients

EXERCISE_AFTEREFFECT_STEPS = 3 * STEPS_PER_HOUR
_CIRCADIAN_AMPLITUDE = (0.15, 0.30)


def draw_absorption(
    patient: Patient, settings: Variability, rng: np.random.Generator, meals: int
) -> FloatArray:
    """A row of the model's Absorption fields for each meal."""
    physiology = PHYSIOLOGIES[patient.model]
    # All is drawn whatever the settings, so that switching one off leaves the other as it was.
    donors = rng.random(meals)
    noise = rng.uniform(-1, 1, (meals, len(patient.absorption)))
    rows = np.full(noise.shape, patient.absorption)
    if settings.meal_absorption and (borrowed := physiology.borrowed_fields):
        pool = _published_absorption(patient.group)
        rows[:, :borrowed] = pool[(donors * len(pool)).astype(np.intp), :borrowed]
    spread = np.multiply(physiology.meal_spread, settings.meal_absorption)
    spread += np.multiply(physiology.insulin_spread, settings.insulin_kinetics)
    return np.asarray(rows * (1 + spread * noise))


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
def _published_absorption(group: str) -> FloatArray:
    members = (each for each in published_patients().values() if each.group == group)
    return np.array([member.absorption for member in members])
