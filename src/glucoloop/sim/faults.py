"""Faults of the sensor and the pump. The pump goes on reporting what it was told to deliver."""

import numpy as np

from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR, BoolArray, FloatArray
from glucoloop.scenarios.scenario import Faults, Scenario
from glucoloop.scenarios.script import Script
from glucoloop.scenarios.streams import Streams
from glucoloop.scenarios.week import Spells, plateau, skewed_steps
from glucoloop.sim.labels import mark
from glucoloop.sim.sensors import WEAR_STEPS


def _dropout(rng: np.random.Generator) -> FloatArray:
    """Fitted to the gaps in AZT1D and T1D-UOM: nearly half are one reading, a few last hours."""
    return np.ones(skewed_steps(rng, 1.2, 1.5, STEPS_PER_DAY))


def _compression_low(rng: np.random.Generator) -> FloatArray:
    """The share of the signal that is lost while the person lies on the sensor."""
    return rng.uniform(0.25, 0.55) * plateau(int(rng.integers(5, 19)), 3, 3)


def _spike(rng: np.random.Generator) -> FloatArray:
    """The error in mg/dL."""
    return np.full(rng.integers(1, 3), rng.choice([-1, 1]) * rng.uniform(30, 90))


def _drift(rng: np.random.Generator) -> FloatArray:
    """The error in gain, which grows until a calibration ends it."""
    steps = round(rng.uniform(8, 24) * STEPS_PER_HOUR)
    error: float = rng.choice([-1, 1]) * rng.uniform(0.15, 0.35)
    return error * plateau(steps, steps / 2, 1)


def _occlusion(rng: np.random.Generator) -> FloatArray:
    """The share of insulin that is lost, as for a failing set."""
    return np.ones(round(rng.uniform(1, 4) * STEPS_PER_HOUR))


def _set_failure(rng: np.random.Generator) -> FloatArray:
    steps = round(rng.uniform(4, 12) * STEPS_PER_HOUR)
    return rng.uniform(0.4, 0.8) * plateau(steps, 2 * STEPS_PER_HOUR, 1)


_LABEL_OF_EVENT = {
    "cgm-dropout": "true_cgm_dropout",
    "compression-low": "true_compression_low",
    "cgm-drift": "true_cgm_drift",
    "occlusion": "true_occlusion",
    "set-failure": "true_set_failure",
}


def has_faults(scenario: Scenario) -> bool:
    is_scripted = any(event.kind in _LABEL_OF_EVENT for event in scenario.events)
    return is_scripted or any(
        [*vars(scenario.faults).values(), scenario.routine_breaks.probability]
    )


class DeviceFaults:
    def __init__(self, settings: Faults, streams: Streams, worn_steps: int) -> None:
        self._worn_steps, self._warm_up_steps = worn_steps, settings.warm_up_min // STEP_MIN
        kinds = {
            "true_cgm_dropout": (settings.dropouts_per_week, _dropout),
            "true_compression_low": (settings.compression_lows_per_week, _compression_low),
            "true_cgm_spike": (settings.spikes_per_week, _spike),
            "true_cgm_drift": (settings.drifts_per_week, _drift),
            "true_occlusion": (settings.occlusions_per_week, _occlusion),
            "true_set_failure": (settings.set_failures_per_week, _set_failure),
        }
        self._spells = {
            label: Spells(streams.for_run(label), *kind) for label, kind in kinds.items()
        }

    def apply(
        self, plan: np.ndarray, week_start: int, is_asleep: BoolArray, script: Script
    ) -> None:
        """Spoil the next week's `plan`, and label it."""
        steps = week_start + np.arange(len(plan))
        # A run begins with a reading, so that there is always one to hold through a gap.
        may_start = {"true_compression_low": is_asleep, "true_cgm_dropout": steps > 0}
        size = {label: each.next_week(may_start.get(label)) for label, each in self._spells.items()}
        for kind, label in _LABEL_OF_EVENT.items():
            if (course := script.course(kind)) is not None:
                size[label] = np.where(course != 0, course, size[label])
        age_steps = (self._worn_steps + steps) % WEAR_STEPS
        is_new = (age_steps < self._warm_up_steps) & (steps > age_steps)
        size["true_cgm_warm_up"] = is_new.astype(np.float64)

        scale = (1 - size["true_compression_low"]) * (1 + size["true_cgm_drift"])
        is_gap = size["true_cgm_dropout"] + size["true_cgm_warm_up"] > 0
        plan["sensor_gain"] *= np.where(is_gap, np.nan, scale)
        plan["sensor_offset_mgdl"] = plan["sensor_offset_mgdl"] * scale + size["true_cgm_spike"]
        lost_share = np.maximum(size["true_occlusion"], size["true_set_failure"])
        plan["insulin_lost_pct"] = np.ceil(100 * lost_share - 1e-9)  # 0.55 is 55.00000000000001%
        for label, values in size.items():
            mark(plan, label, values != 0)
