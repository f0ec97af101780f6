"""What an agent sees, does and earns, compiled for a batch of episodes."""

import math

import numpy as np
from gymnasium.spaces import Box

from glucoloop.analysis.risk import signed_risk
from glucoloop.data.glucose_levels import LIFE_THREATENING_HIGH_MGDL, LIFE_THREATENING_LOW_MGDL
from glucoloop.data.signals import Therapy
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, STEPS_PER_DAY, BoolArray, FloatArray
from glucoloop.runtime.compiled import compiled, inlined
from glucoloop.sim.step import NOW_FIELDS

MAX_RATE_TIMES_BASAL = 4.0
MAX_BOLUS_SHARE_OF_DAILY = 0.5
# Each entry of an observation, and the bounds that it is kept within.
OBSERVATION_BOUNDS = {
    "cgm_mgdl": (0.0, 1000.0),
    "cgm_age_min": (0.0, float(MINUTES_PER_DAY)),
    "last_insulin_u": (0.0, 120.0),
    "carbs_g": (0.0, 1000.0),
    "exercise_min": (0.0, float(MINUTES_PER_DAY)),
    "clock_sine": (-1.0, 1.0),
    "clock_cosine": (-1.0, 1.0),
    "heart_rate_bpm": (0.0, 255.0),  # these two only with a wearable; 0 if unknown
    "last_steps": (0.0, 2000.0),
}
_WEARABLE_ENTRIES = 2
_ANNOUNCED_ENTRIES = tuple(map(list(OBSERVATION_BOUNDS).index, ("carbs_g", "exercise_min")))
_ANGLES = [2 * math.pi * step / STEPS_PER_DAY for step in range(STEPS_PER_DAY)]
_CLOCK = np.array([(math.sin(angle), math.cos(angle)) for angle in _ANGLES])
_LOWEST, _HIGHEST = np.array(list(OBSERVATION_BOUNDS.values()), np.float32).T.copy()

# The columns of an episode's row of memory. Plain arrays pass into compiled code fastest.
BASAL_U_PER_H, CARB_RATIO_G_PER_U, TOTAL_DAILY_U, STEPS, HELD_CGM_MGDL, CGM_AGE_MIN = range(6)
MEMORY_COLUMNS = 6

_CGM, _CARBS, _EXERCISE, _BASAL, _BOLUS, _GLUCOSE = map(
    NOW_FIELDS.index,
    ("cgm_mgdl", "carbs_g", "exercise_min", "last_basal_u", "last_bolus_u", "true_glucose_mgdl"),
)
_HEART_RATE, _WALKED = map(NOW_FIELDS.index, ("heart_rate_bpm", "last_steps"))
_signed_risk = inlined(signed_risk)


def new_memory(therapy: Therapy[float]) -> tuple[float, ...]:
    return therapy.basal_u_per_h, therapy.carb_ratio_g_per_u, therapy.total_daily_u, 0.0, 0.0, 0.0


def new_windows(count: int, history: int, wearable: bool) -> np.ndarray:
    """Room for observations, as [episode, steps ago, entry]."""
    entries = len(OBSERVATION_BOUNDS) - (0 if wearable else _WEARABLE_ENTRIES)
    return np.zeros((count, history, entries), np.float32)


def observation_space(history: int, wearable: bool) -> Box:
    entries = new_windows(0, history, wearable).shape[-1]
    lowest, highest = (np.tile(bound[:entries], history) for bound in (_LOWEST, _HIGHEST))
    return Box(lowest, highest, dtype=np.float32)


def action_space(agent_boluses: bool) -> Box:
    return Box(0.0, 1.0, (1 + agent_boluses,), np.float32)


@compiled
def to_doses(
    actions: FloatArray, now: FloatArray, memory: FloatArray, rates: FloatArray, boluses: FloatArray
) -> int:
    """Fill in `rates` (U/h) and `boluses` (U). Gives the first action that is NaN, or -1."""
    for i in range(len(actions)):
        if math.isnan(actions[i, 0]) or math.isnan(actions[i, -1]):
            return i
        rates[i] = _share(actions[i, 0]) * MAX_RATE_TIMES_BASAL * memory[i, BASAL_U_PER_H]
        if actions.shape[1] == 1:
            boluses[i] = now[i, _CARBS] / memory[i, CARB_RATIO_G_PER_U]
        else:
            boluses[i] = _share(actions[i, 1]) * MAX_BOLUS_SHARE_OF_DAILY * memory[i, TOTAL_DAILY_U]
    return -1


@inlined
def _share(action: float) -> float:
    return min(max(action, 0.0), 1.0)


@compiled
def observe(
    now: FloatArray, memory: FloatArray, windows: np.ndarray, i: int, is_first: bool
) -> None:
    """Put the present first in episode i's window, holding the last reading through a gap."""
    _, history, entries = windows.shape
    for age in range(history - 1, 0, -1):
        for entry in range(entries):
            windows[i, age, entry] = windows[i, age - 1, entry]
    if math.isnan(now[i, _CGM]):
        memory[i, CGM_AGE_MIN] += STEP_MIN
    else:
        memory[i, HELD_CGM_MGDL], memory[i, CGM_AGE_MIN] = now[i, _CGM], 0.0
    step_of_day = int(memory[i, STEPS]) % STEPS_PER_DAY
    values = (
        memory[i, HELD_CGM_MGDL],
        memory[i, CGM_AGE_MIN],
        now[i, _BASAL] + now[i, _BOLUS],
        now[i, _CARBS],
        now[i, _EXERCISE],
        _CLOCK[step_of_day, 0],
        _CLOCK[step_of_day, 1],
        0.0 if math.isnan(now[i, _HEART_RATE]) else now[i, _HEART_RATE],
        0.0 if math.isnan(now[i, _WALKED]) else now[i, _WALKED],
    )
    for entry in range(entries):
        windows[i, 0, entry] = min(max(values[entry], _LOWEST[entry]), _HIGHEST[entry])
    if is_first:  # the readings stand in for the past; what was announced is not repeated
        for age in range(1, history):
            for entry in range(entries):
                windows[i, age, entry] = (
                    0.0 if entry in _ANNOUNCED_ENTRIES else windows[i, 0, entry]
                )


@compiled
def conclude_step(
    now: FloatArray,
    memory: FloatArray,
    episode_steps: int,
    windows: np.ndarray,
    rewards: FloatArray,
    ends: BoolArray,
) -> None:
    """Write the observations, the default rewards, and `ends`: terminated, then truncated."""
    for i in range(len(now)):
        memory[i, STEPS] += 1
        observe(now, memory, windows, i, False)
        glucose_mgdl = now[i, _GLUCOSE]
        ends[0, i] = not LIFE_THREATENING_LOW_MGDL <= glucose_mgdl <= LIFE_THREATENING_HIGH_MGDL
        ends[1, i] = memory[i, STEPS] >= episode_steps
        # Never negative, so that staying alive always pays better than ending the episode.
        risk = float(abs(_signed_risk(glucose_mgdl)))
        rewards[i] = 0.0 if ends[0, i] else max(1 - risk / 100, 0.0)
