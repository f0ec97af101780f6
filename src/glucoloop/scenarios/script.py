"""What scripted events and breaks of routine do to a week that has been drawn.

They change no draw: a meal or a bout that they take away stays in its list as `is_dropped`, and one
that they bring is marked `is_added`, so that whoever draws for it can use another stream.
"""

from typing import TypeVar

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import STEP_MIN, STEPS_PER_DAY, FloatArray
from glucoloop.scenarios.breaks import draw_breaks
from glucoloop.scenarios.events import ScriptedEvent
from glucoloop.scenarios.fields import BreakKind
from glucoloop.scenarios.scenario import Scenario
from glucoloop.scenarios.streams import Streams
from glucoloop.scenarios.week import STEPS_PER_WEEK, Bout, EatenMeal, plateau

Item = TypeVar("Item", EatenMeal, Bout)

_REACH_STEPS = 2 * STEPS_PER_DAY  # a meal or a bout this far outside a week leaves no mark on it
_COMPRESSION_RAMP_STEPS = 3


class Script:
    """The events of one run, a week at a time. Steps count from the start of the run."""

    def __init__(self, scenario: Scenario, streams: Streams) -> None:
        self._scenario, self._streams = scenario, streams
        self._week_start = -STEPS_PER_WEEK
        self._last_breaks: list[ScriptedEvent] = []
        self._breaks: list[ScriptedEvent] = []  # of this week and the last
        self._scripted: list[ScriptedEvent] = []  # in or near this week
        self.break_by_day: list[BreakKind | None] = [None] * 7

    @property
    def has_events(self) -> bool:
        return bool(self._breaks or self._scripted)

    def next_week(self) -> None:
        start = self._week_start = self._week_start + STEPS_PER_WEEK
        if (settings := self._scenario.routine_breaks).probability:
            rng, earlier = self._streams.for_run("routine breaks"), self._last_breaks
            first_day = start // STEPS_PER_DAY + 1
            self.break_by_day, self._last_breaks = draw_breaks(settings, first_day, rng)
            self._breaks = earlier + self._last_breaks
        first, last = start - _REACH_STEPS, start + STEPS_PER_WEEK + _REACH_STEPS
        self._scripted = [
            e for e in self._scenario.events if e.steps.start < last and e.steps.stop > first
        ]

    def changed(
        self, meals: list[EatenMeal], bouts: list[Bout]
    ) -> tuple[list[EatenMeal], list[Bout]]:
        """The breaks come first, so that a protocol has the last word."""
        announces = self._scenario.missed_boluses.probability < 1
        for events in (self._breaks, self._scripted):
            for event in _of_kind(events, "shift"):
                meals, bouts = _shifted(meals, event), _shifted(bouts, event)
            for event in _of_kind(events, "rest", "illness"):
                bouts = _dropped(bouts, event.steps)
            for event in _of_kind(events, "fast", "meal"):
                meals = _dropped(meals, _cleared_steps(event))
            for event in _of_kind(events, "portions"):
                meals = _resized(meals, event)
            meals = meals + [_meal(event, announces) for event in _of_kind(events, "meal")]
            bouts = bouts + [_bout(event) for event in _of_kind(events, "exercise")]
            for event in _of_kind(events, "missed-bolus", "late-bolus"):
                meals = _bolused(meals, event)
        return meals, bouts

    def course(self, kind: str) -> FloatArray | None:
        """The size of the events of `kind` in each step of the week, if it has any; 0 between."""
        values = None
        for event in _of_kind(self._breaks + self._scripted, kind):
            steps, start = event.steps, event.steps.start - self._week_start
            first, last = max(start, 0), min(start + len(steps), STEPS_PER_WEEK)
            if first < last:
                values = np.zeros(STEPS_PER_WEEK) if values is None else values
                values[first:last] = _size(event)
                if kind == "compression-low":
                    ramp_steps = min(_COMPRESSION_RAMP_STEPS, (len(steps) + 1) // 2)
                    shape = plateau(len(steps), ramp_steps, ramp_steps)
                    values[first:last] *= shape[first - start : last - start]
        return values

    def shifted_row(self, row: int) -> int:
        """The row of the week at which a person does what they would usually do at `row`."""
        for event in _of_kind(self._breaks + self._scripted, "shift"):
            if self._week_start + row in event.steps:
                row += _delay_steps(event.delay_min)
                break
        return row


def _of_kind(events: list[ScriptedEvent], *kinds: str) -> list[ScriptedEvent]:
    return [each for each in events if each.kind in kinds]


def _delay_steps(delay_min: int | None) -> int:
    return (delay_min or 0) // STEP_MIN


def _size(event: ScriptedEvent) -> float:
    """A factor's excess over 1, the share that is lost, or a severity."""
    if event.factor:
        return event.factor - 1
    return event.lost_pct / 100 if event.lost_pct else event.severity or 1.0


def _cleared_steps(event: ScriptedEvent) -> range:
    if event.kind == "fast":
        return event.steps
    if event.clears_min is None:
        return range(0)
    reach = _delay_steps(event.clears_min)
    return range(event.steps.start - reach, event.steps.start + reach + 1)


def _dropped(items: list[Item], steps: range) -> list[Item]:
    return [each._replace(is_dropped=True) if each.step in steps else each for each in items]


def _shifted(items: list[Item], event: ScriptedEvent) -> list[Item]:
    steps, delay = event.steps, _delay_steps(event.delay_min)
    due = [each.step in steps and not each.is_dropped and not each.is_added for each in items]
    pairs = list(zip(items, due, strict=True))
    moved = [each._replace(step=each.step + delay, is_added=True) for each, go in pairs if go]
    return [each._replace(is_dropped=True) if go else each for each, go in pairs] + moved


def _resized(meals: list[EatenMeal], event: ScriptedEvent) -> list[EatenMeal]:
    steps, eaten = event.steps, event.factor or 1.0
    counted = event.announced_factor or eaten
    return [
        meal._replace(carbs_g=eaten * meal.carbs_g, announced_g=counted * meal.announced_g)
        if meal.step in steps
        else meal
        for meal in meals
    ]


def _bolused(meals: list[EatenMeal], event: ScriptedEvent) -> list[EatenMeal]:
    steps, delay = event.steps, _delay_steps(event.bolus_delay_min)

    def changed(meal: EatenMeal) -> EatenMeal:
        counted_g = (meal.announced_g or meal.carbs_g) if event.kind == "late-bolus" else 0.0
        return meal._replace(announced_g=counted_g, bolus_delay_steps=delay)

    return [changed(meal) if meal.step in steps else meal for meal in meals]


def _meal(event: ScriptedEvent, announces: bool) -> EatenMeal:
    carbs_g = event.carbs_g or 0.0
    if event.announced is not None:
        announces = event.announced
    elif event.announced_g or event.bolus_delay_min is not None:
        announces = True
    return EatenMeal(
        event.steps.start,
        carbs_g,
        (event.announced_g or carbs_g) if announces else 0.0,
        Event[(event.label or "meal").upper()].value,
        _delay_steps(event.bolus_delay_min),
        is_added=True,
    )


def _bout(event: ScriptedEvent) -> Bout:
    steps, intensity, kind = event.steps, event.intensity or 0.5, event.activity or "run"
    return Bout(steps.start, len(steps), intensity, bool(event.announced), kind, is_added=True)
