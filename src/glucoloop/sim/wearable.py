"""Heart rate and steps from a watch, with all that is not exercise but looks like it.

The pulse is the resting rate plus a share of the reserve up to the maximum; in exercise that share
is the share of VO2max (Karvonen's rule). The maximum is 208 - 0.7 * age (Tanaka 2001).
"""

import math

import numpy as np

from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, BoolArray, FloatArray
from glucoloop.scenarios.days import Condition
from glucoloop.scenarios.fields import ExerciseKind
from glucoloop.scenarios.scenario import Wearable
from glucoloop.scenarios.streams import Streams, trait_generator
from glucoloop.scenarios.week import STEPS_PER_WEEK, Bout, Spells, plateau, skewed_steps
from glucoloop.sim.labels import ACTIVITIES, mark, mark_activity
from glucoloop.sim.patients import Patient
from glucoloop.sim.sensors import autoregress

# By kind: steps a minute, their log SD from row to row, and the SD of the effort.
_GAIT: dict[ExerciseKind, tuple[float, float, float]] = {
    "walk": (118, 0.06, 0.02),
    "run": (160, 0.05, 0.03),
    "cycle": (3, 0.9, 0.05),
    "strength": (14, 0.7, 0.08),
    "sport": (75, 0.35, 0.08),
}
# Efforts, as shares of the heart rate reserve.
_ASLEEP, _AWAKE, _PER_100_STEPS_A_MIN, _WORST_ILLNESS = 0.02, 0.16, 0.2, 0.12
_PER_GRAM_EATEN, _MOST_FROM_EATING = 0.001, 0.08
_RISE_MIN, _FALL_MIN = 1.0, 1.5  # time constants at the ends of a bout
_LINGERING_SHARE = 0.25  # of a bout's effort, which fades slowly afterwards
_MISSED_READING_PROBABILITY, _ARTEFACT_PROBABILITY = 0.006, 0.01
_MOST_STEPS_A_MIN = 200


def _everyday_walk(rng: np.random.Generator) -> FloatArray:
    """Steps a minute."""
    return np.full(skewed_steps(rng, 2.2, 0.7, 12), rng.uniform(70, 112))


def _stress(rng: np.random.Generator) -> FloatArray:
    """The added effort."""
    return rng.uniform(0.12, 0.38) * plateau(skewed_steps(rng, 5, 0.6, 24), 2, 3)


def _off_wrist(rng: np.random.Generator) -> FloatArray:
    return np.ones(skewed_steps(rng, 24, 0.9, STEPS_PER_DAY))


class _Lag:
    """A first-order filter that carries on from one week to the next."""

    def __init__(self, time_constant_min: float) -> None:
        self._kept = math.exp(-STEP_MIN / time_constant_min)
        self._recent = np.zeros(2)

    def total(self, pulses: FloatArray) -> FloatArray:
        return autoregress(pulses, self._kept, 0.0, self._recent)

    def mean(self, values: FloatArray) -> FloatArray:
        return self.total((1 - self._kept) * values)

    def noise(self, rng: np.random.Generator) -> FloatArray:
        """Of unit variance."""
        return self.total(math.sqrt(1 - self._kept**2) * rng.standard_normal(STEPS_PER_WEEK))


class Watch:
    def __init__(self, patient: Patient, settings: Wearable, streams: Streams) -> None:
        traits = trait_generator(patient.name, "wearable")
        pulse, liveliness = np.clip(traits.standard_normal(2), -2, 2).tolist()
        self._resting_bpm = 63 + 5 * pulse + 1.3 * max(18 - patient.age_years, 0)
        self._reserve_bpm = 208 - 0.7 * patient.age_years - self._resting_bpm
        self._liveliness = math.exp(0.3 * liveliness)
        self._streams, self._rng, self._week_start = streams, streams.for_run, -STEPS_PER_WEEK
        walks_per_week = settings.everyday_walks_per_week * self._liveliness
        self._walks = Spells(self._rng("everyday walks"), walks_per_week, _everyday_walk)
        self._stress = Spells(self._rng("stress"), settings.stress_per_week, _stress)
        self._off_wrist = Spells(self._rng("off wrist"), settings.off_wrist_per_week, _off_wrist)
        self._restlessness, self._swings, self._drift = _Lag(30), _Lag(20), _Lag(600)
        self._waking, self._digestion, self._lingering = _Lag(10), _Lag(90), _Lag(25)
        self._last_cadence = 0.0

    def fill(self, plan: np.ndarray, bouts: list[Bout], lived: Condition, usual: Condition) -> None:
        """Add the watch to a week's `plan` of meals and exercise. Bouts count from its start."""
        self._week_start += STEPS_PER_WEEK
        is_asleep, severity = lived
        is_up, is_well = ~usual.is_asleep, usual.sickness == 0
        walk_cadence = self._walks.next_week(is_up & is_well) * ~is_asleep
        stress = self._stress.next_week(is_up) * ~is_asleep
        activity = np.zeros(STEPS_PER_WEEK, np.uint16)
        for name, where in (
            ("asleep", is_asleep),
            ("stress", stress),
            ("everyday_walk", walk_cadence),
        ):
            activity[where > 0] = ACTIVITIES.index(name)

        cadence = self._everyday_cadence(walk_cadence, is_asleep) * (1 - 0.6 * severity)
        effort = self._everyday_effort(plan, cadence, is_asleep) + stress
        for bout in bouts:
            if -bout.steps < bout.step < STEPS_PER_WEEK:
                self._exercise(bout, cadence, effort, activity)
        heart_rate_bpm = self._measure_pulse(effort + _WORST_ILLNESS * severity, is_asleep)

        is_off = self._off_wrist.next_week(is_up) > 0
        plan["heart_rate_bpm"] = np.where(is_off, 0, heart_rate_bpm)
        plan["steps"] = np.rint(STEP_MIN * np.minimum(cadence, _MOST_STEPS_A_MIN))
        plan["counts_steps"] = ~is_off
        mark(plan, "true_off_wrist", is_off)
        mark_activity(plan, activity)

    def _everyday_cadence(self, walk_cadence: FloatArray, is_asleep: BoolArray) -> FloatArray:
        """Steps a minute: walks, and pottering about, which comes in clusters."""
        rng = self._rng("pottering")
        restlessness = self._restlessness.noise(rng)
        urge, amount, unevenness = rng.standard_normal((3, STEPS_PER_WEEK))
        moves = restlessness + 0.6 * urge > np.where(is_asleep, 2.9, 0.0)
        pottering = 3.5 * self._liveliness * np.exp(0.5 * restlessness + 0.8 * amount)
        walking = walk_cadence * np.exp(0.08 * unevenness)
        return np.asarray(np.where(walking > 0, walking, moves * np.minimum(pottering, 80)))

    def _everyday_effort(
        self, plan: np.ndarray, cadence: FloatArray, is_asleep: BoolArray
    ) -> FloatArray:
        # A row's pulse is read before its steps are walked.
        walked = np.concatenate([[self._last_cadence], cadence[:-1]])
        self._last_cadence = float(cadence[-1])
        eaten_g = self._digestion.total(np.concatenate([[0.0], plan["carbs_g"][:-1]]))
        effort: FloatArray = (
            _ASLEEP
            + (_AWAKE - _ASLEEP) * self._waking.mean(np.where(is_asleep, 0.0, 1.0))
            + _PER_100_STEPS_A_MIN * (walked / 100) ** 0.7
            + np.minimum(_PER_GRAM_EATEN * eaten_g, _MOST_FROM_EATING)
            + _LINGERING_SHARE * self._lingering.mean(plan["exercise_intensity"].copy())
        )
        return effort

    def _exercise(
        self, bout: Bout, cadence: FloatArray, effort: FloatArray, activity: np.ndarray
    ) -> None:
        """A bout's rows are those whose time lies in it: it begins and ends between two rows."""
        step = self._week_start + bout.step
        rng = self._streams.for_added("gait", step) if bout.is_added else self._rng("gait")
        steps_a_min, cadence_log_sd, effort_sd = _GAIT[bout.kind]
        lead_min, personal = STEP_MIN * rng.random(), rng.normal(0, 0.04)
        rows = np.arange(max(bout.step - 1, 0), min(bout.step + bout.steps + 1, STEPS_PER_WEEK))
        since_start_min = (rows - bout.step) * STEP_MIN + lead_min
        since_end_min = since_start_min - bout.steps * STEP_MIN
        unevenness, surge = rng.standard_normal((2, len(rows)))
        if bout.is_dropped:
            return

        # The part of each row's 5 minutes that is spent in the bout.
        share = np.clip(np.minimum(since_start_min + STEP_MIN, -since_end_min) / STEP_MIN, 0, 1)
        cadence[rows] += share * (steps_a_min * np.exp(cadence_log_sd * unevenness) - cadence[rows])
        response = 1 - np.exp(-np.maximum(since_start_min, 0) / _RISE_MIN)
        response *= np.exp(-np.maximum(since_end_min, 0) / _FALL_MIN)
        effort[rows] += response * (bout.intensity + personal + effort_sd * surge - effort[rows])
        activity[max(bout.step, 0) : bout.step + bout.steps] = ACTIVITIES.index(bout.kind)

    def _measure_pulse(self, effort: FloatArray, is_asleep: BoolArray) -> FloatArray:
        """Whole beats a minute, and 0 where the watch got no reading."""
        rng = self._rng("pulse")
        jitter, artefact_bpm = rng.standard_normal((2, STEPS_PER_WEEK))
        luck = rng.random(STEPS_PER_WEEK)
        wander_bpm = np.where(is_asleep, 0.45, 1.0) * (6.5 * self._swings.noise(rng) + 4 * jitter)
        bpm = self._resting_bpm + self._reserve_bpm * effort + wander_bpm
        bpm += 2.5 * self._drift.noise(rng)
        bpm += np.where((luck < _ARTEFACT_PROBABILITY) & ~is_asleep, 10 + 15 * artefact_bpm, 0)
        bpm = np.clip(np.rint(bpm), 35, round(self._resting_bpm + self._reserve_bpm))
        return np.where(luck > 1 - _MISSED_READING_PROBABILITY, 0, bpm)
