"""Days that are unlike the usual. Each is drawn as the events that a protocol would script."""

import datetime
from typing import Any

import numpy as np

from glucoloop.data.units import STEP_MIN
from glucoloop.scenarios.eating import between, steps_between
from glucoloop.scenarios.events import ScriptedEvent
from glucoloop.scenarios.fields import BreakKind
from glucoloop.scenarios.scenario import RoutineBreaks

_NIGHT_SLOTS_MIN = ((0, 45), (120, 165), (240, 285))  # in which a compression low begins


def draw_breaks(
    settings: RoutineBreaks, first_day: int, rng: np.random.Generator
) -> tuple[list[BreakKind | None], list[ScriptedEvent]]:
    """The kind of break on each day of a week, and the events that make them up."""
    kinds: list[BreakKind | None] = []
    events = []
    for day, (happens, which, *shares) in enumerate(rng.random((7, 11)).tolist(), first_day):
        kind = settings.kinds[int(which * len(settings.kinds))]
        kinds.append(kind if happens < settings.probability else None)
        if kinds[-1]:
            events += [ScriptedEvent(day=day, **keys) for keys in _course(kind, shares)]
    return kinds, events


def _course(kind: BreakKind, shares: list[float]) -> list[dict[str, Any]]:
    """`shares` are uniform draws."""
    when, length, size = shares[:3]
    all_day = {"duration_days": 1}
    no_workouts = {"kind": "rest", **all_day}
    match kind:
        case "fast":
            return [{"kind": "fast", **all_day}, no_workouts]
        case "feast":
            factor = between((1.5, 2.2), size)
            counted = factor * between((0.7, 0.95), length)
            return [{"kind": "portions", "factor": factor, "announced_factor": counted, **all_day}]
        case "illness":
            return [{"kind": "illness", "severity": between((0.6, 1), size), **all_day}]
        case "shifted-day":
            delay_min = _minutes((120, 300), size)
            return [{"kind": "shift", "time": "03:30", "delay_min": delay_min, **all_day}]
        case "hike":
            hike = _spell("exercise", _minutes((540, 780), when), _minutes((180, 300), length))
            effort = {"activity": "walk", "intensity": between((0.35, 0.5), size)}
            return [no_workouts, hike | effort]
        case "failing-set":
            failure = _spell(
                "set-failure", _minutes((240, 720), when), _minutes((360, 720), length)
            )
            return [failure | {"lost_pct": round(between((40, 80), size))}]
        case "compression":
            return [
                _spell("compression-low", _minutes(slot, when), _minutes((25, 75), length))
                | {"lost_pct": round(between((25, 55), size))}
                for slot, when, length, size in zip(
                    _NIGHT_SLOTS_MIN, shares[::3], shares[1::3], shares[2::3], strict=True
                )
            ]


def _spell(kind: str, start_min: int, duration_min: int) -> dict[str, Any]:
    time = datetime.time(*divmod(start_min, 60))
    return {"kind": kind, "time": time, "duration_min": duration_min}


def _minutes(limits_min: tuple[float, float], share: float) -> int:
    return STEP_MIN * steps_between(limits_min, share)
