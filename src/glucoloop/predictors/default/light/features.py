"""What the light form remembers of the past, and the features that it makes of that.

Amounts pass through chains of equal lags, so a step costs the same however far back they reach.
One kernel serves training and streaming.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import MINUTES_PER_DAY, STEP_MIN, FloatArray
from glucoloop.learning.history import TABLE_ROWS
from glucoloop.runtime.compiled import compiled, inlined

_CGM, _CARBS, _EXERCISE, _EVENT, _PULSE, _BOLUS, _STEPS, _MINUTE, _WEEKDAY = map(
    TABLE_ROWS.index,
    (
        *("cgm_mgdl", "carbs_g", "exercise_min", "event", "heart_rate_bpm"),
        *("last_bolus_u", "last_steps", "minute_of_day", "weekday"),
    ),
)
_BREAKFAST, _SNACK, _TREATMENT = (
    Event.BREAKFAST.value,
    Event.SNACK.value,
    Event.HYPO_TREATMENT.value,
)
_SATURDAY = 5

# Each chain: the minutes of a lag, and their number. `remember` feeds them in this order.
_CHAINS = {
    "carbs, fast": (15, 3),
    "carbs, slow": (60, 4),
    "bolus": (60, 3),
    "meals": (20, 2),
    "treatments": (30, 3),
    "announced exercise": (90, 2),
    "pulse, fast": (10, 2),
    "pulse, slow": (120, 2),
    "steps, fast": (10, 2),
    "steps, slow": (120, 1),
    "glucose, hours": (240, 2),
    "glucose, days": (1440, 1),
    "roughness": (45, 1),
}
_SHARES = np.array([1 - math.exp(-STEP_MIN / lag_min) for lag_min, _ in _CHAINS.values()])
_FIRST_LAG = np.cumsum([0, *(count for _, count in _CHAINS.values())])
_LAGS = int(_FIRST_LAG[-1])
_SPANS = np.array([1, 2, 3, 4, 5, 6, 9, 12, 18, 24, 36, 48])  # in steps
_KEPT_READINGS = 64
_LONG_AGO_STEPS = 120  # a meal's time is forgotten before the same meal is due again
_HARMONICS = 4
FEATURES = 67  # as many as `describe` writes

MEMORY = np.dtype(
    [
        ("usual", np.float64, len(TABLE_ROWS)),  # the training means
        ("steps", np.int64),
        ("steps_unread", np.int64),
        ("cgm_mgdl", np.float64, _KEPT_READINGS),  # a ring, without gaps
        ("lags", np.float64, _LAGS),
        ("steps_since", np.int64, 4),  # any meal; breakfast, lunch and dinner
        ("exercise_left_min", np.float64),
        ("expected_mgdl", np.float64),  # the next reading, as the stream has forecast it
    ]
)


def new_memories(usual: Sequence[FloatArray]) -> np.ndarray:
    memories = np.zeros(len(usual), MEMORY)
    memories["usual"] = usual
    memories["cgm_mgdl"] = memories["expected_mgdl"] = np.nan
    memories["steps_unread"] = memories["steps_since"] = _LONG_AGO_STEPS
    return memories


@compiled
def features_along(memories: np.ndarray, table: FloatArray) -> np.ndarray:
    """A row for each step of one patient's record."""
    features, memory = np.zeros((table.shape[1], FEATURES), np.float32), memories[0]
    for step in range(len(features)):
        remember(memory, table[:, step], latest_mgdl(memory))
        describe(memory, table[:, step], features[step])
    return features


@inlined
def latest_mgdl(memory: Any, back: int = 0) -> float:
    return float(memory.cgm_mgdl[(memory.steps - back) % _KEPT_READINGS])


@compiled
def remember(memory: Any, signals: FloatArray, expected_mgdl: float) -> None:
    """Take in one step. `expected_mgdl` stands in for a missing reading until the next arrives."""
    _take_reading(memory, signals[_CGM], expected_mgdl)
    carbs_g, event = _amount(signals[_CARBS]), signals[_EVENT]
    is_meal = carbs_g > 0 or _BREAKFAST <= event <= _SNACK
    for kind in range(4):
        happens = event == _BREAKFAST + kind - 1 if kind else is_meal
        steps = min(memory.steps_since[kind] + 1, _LONG_AGO_STEPS)
        memory.steps_since[kind] = 0 if happens else steps
    left_min = max(memory.exercise_left_min - STEP_MIN, _amount(signals[_EXERCISE]))
    memory.exercise_left_min = left_min
    pulse, steps_walked = _unusual(memory, signals, _PULSE), _unusual(memory, signals, _STEPS)
    glucose = _unusual(memory, signals, _CGM)
    bend = abs(latest_mgdl(memory) - 2 * latest_mgdl(memory, 1) + latest_mgdl(memory, 2))
    amounts = (
        *(carbs_g, carbs_g, _amount(signals[_BOLUS]), 1.0 * is_meal, 1.0 * (event == _TREATMENT)),
        *(1.0 * (left_min > 0), pulse, pulse, steps_walked, steps_walked, glucose, glucose),
        _amount(bend),
    )
    for chain, amount in enumerate(amounts):
        for lag in range(_FIRST_LAG[chain], _FIRST_LAG[chain + 1]):
            level = memory.lags[lag] + _SHARES[chain] * (amount - memory.lags[lag])
            # Left to fade, it would become subnormal, and so slow.
            memory.lags[lag] = amount = level if abs(level) > 1e-9 else 0.0


@compiled
def describe(memory: Any, signals: FloatArray, features: np.ndarray) -> None:
    now = latest_mgdl(memory)
    for lag in range(_LAGS):
        features[lag] = memory.lags[lag]
    place = _LAGS
    for span in _SPANS:
        # The rise of each stretch, since overlapping ones would be nearly the same.
        features[place] = latest_mgdl(memory, _SPANS[place - _LAGS - 1] if span > 1 else 0)
        features[place] -= latest_mgdl(memory, span)
        place += 1
    angle, is_weekend = (
        2 * math.pi * signals[_MINUTE] / MINUTES_PER_DAY,
        signals[_WEEKDAY] >= _SATURDAY,
    )
    turn, wave = complex(math.cos(angle), math.sin(angle)), 1 + 0j
    for _ in range(_HARMONICS):
        wave *= turn
        features[place], features[place + 1] = wave.real, wave.imag
        place += 2
    move, trend = now - latest_mgdl(memory, 1), now - latest_mgdl(memory, 3)
    since, roughness = memory.steps_since, memory.lags[_LAGS - 1]
    others = (
        *(now, math.log(now), max(100 - now, 0.0), max(now - 170, 0.0)),
        # How far a trend carries depends on the level, the noise, its sign and meals.
        *(trend * (now - 140), move / (4 + roughness), trend / (4 + roughness), max(trend, 0.0)),
        *(trend / (1 + since[0] / 6), move - latest_mgdl(memory, 1) + latest_mgdl(memory, 2)),
        *(float(since[0]), float(since[1]), float(since[2]), float(since[3])),
        *(memory.exercise_left_min, _unusual(memory, signals, _PULSE)),
        *(1.0 * is_weekend, is_weekend * turn.real, is_weekend * turn.imag),
    )
    for value in others:
        features[place] = value
        place += 1


@inlined
def _take_reading(memory: Any, cgm_mgdl: float, expected_mgdl: float) -> None:
    """A reading ends a gap with a straight line; after a long one, it is taken to have held."""
    memory.steps += 1
    if not 0 < cgm_mgdl < math.inf:
        memory.cgm_mgdl[memory.steps % _KEPT_READINGS] = expected_mgdl
        memory.steps_unread += 1
        return
    blanks, slope = min(memory.steps_unread, _KEPT_READINGS - 1), 0.0
    if blanks < _KEPT_READINGS - 1:
        slope = (cgm_mgdl - latest_mgdl(memory, blanks + 1)) / (blanks + 1)
    for back in range(blanks + 1):
        memory.cgm_mgdl[(memory.steps - back) % _KEPT_READINGS] = cgm_mgdl - slope * back
    memory.steps_unread = 0


@inlined
def _amount(value: float) -> float:
    return value if 0 < value < math.inf else 0.0


@inlined
def _unusual(memory: Any, signals: FloatArray, row: int) -> float:
    """An unknown value counts as the usual one."""
    excess = float(signals[row] - memory.usual[row])
    return excess if math.isfinite(excess) else 0.0
