"""Carb absorption: counteraction is credited to the carb entries, and the rest is projected."""

import math
from typing import Any

import numpy as np

from glucoloop.data.units import STEP_MIN
from glucoloop.loop_algorithm.insulin import counteraction_mgdl
from glucoloop.loop_algorithm.timeline import END, NEVER, NOW, reading_after, reading_before
from glucoloop.runtime.compiled import inlined

ABSORPTION_OVERRUN = 1.5  # an entry may take this many times its stated absorption time
_DELAY_MIN = 10.0
# Over the time of absorption its rate rises, stays at a top, and falls to nothing.
_RISE_END, _FALL_START = 0.15, 0.5
_TOP_RATE = 2 / (1 + _FALL_START - _RISE_END)
_ROUNDING_G = 1e-9


@inlined
def carb_absorption(timeline: Any, work: Any, entries: np.ndarray, latest: int, since: int) -> int:
    """Fills `work.carbs_on_board_g` from the step `since` on, and gives the number of entries."""
    count = 0
    for step in range(NOW + 1):
        if timeline.carbs_g[step] > 0:
            entry = entries[count]
            entry.start, entry.grams = step, timeline.carbs_g[step]
            entry.observed_g, entry.observed_until = 0.0, NEVER
            count += 1
    # With a single reading nothing has been observed.
    seen_until = latest if reading_before(timeline, latest) >= 0 else NEVER
    if count:
        _observe(timeline, entries, count, seen_until, work.longest_absorption_min)
    for step in range(since, END + 1):
        work.carbs_on_board_g[step] = 0.0
    for index in range(count):
        _add_on_board(work, entries[index], seen_until, since)
    return count


@inlined
def _observe(
    timeline: Any, entries: np.ndarray, count: int, seen_until: int, longest_min: float
) -> None:
    """Afresh at each decision, since the weights of entries that overlap change with hindsight."""
    g_per_mgdl = timeline.carb_ratio_g_per_u / timeline.sensitivity_mgdl_per_u
    window_steps = math.ceil((longest_min + _DELAY_MIN) / STEP_MIN)
    oldest, newest = 0, 0  # of the entries that are absorbing
    start = reading_after(timeline, entries[0].start - 1)
    while start < seen_until:
        end = reading_after(timeline, start)
        while newest + 1 < count and entries[newest + 1].start <= start:
            newest += 1
        while oldest <= newest and start >= entries[oldest].start + window_steps:
            oldest += 1
        if oldest <= newest:
            offered_g = max(0.0, counteraction_mgdl(timeline, start, end)) * g_per_mgdl
            # An entry that is fully observed takes no share, and leaves the others' as they are.
            while oldest < newest and _is_complete(entries[oldest]):
                oldest += 1
            total_weight = 0.0
            if oldest < newest and offered_g > 0:
                for index in range(oldest, newest + 1):
                    entries[index].weight = _weight(entries[index], start, seen_until, longest_min)
                    total_weight += entries[index].weight
            for index in range(oldest, newest):
                entry, taken_g = entries[index], 0.0
                if total_weight > 0:
                    lacking_g = max(0.0, entry.grams - entry.observed_g)
                    taken_g = min(lacking_g, offered_g * min(1.0, entry.weight / total_weight))
                    total_weight -= entry.weight
                    offered_g -= taken_g
                _credit(entry, taken_g, start, end)
            _credit(entries[newest], offered_g, start, end)
        start = end


@inlined
def _is_complete(entry: Any) -> bool:
    return bool(entry.observed_g >= entry.grams)


@inlined
def _credit(entry: Any, grams: float, start: int, end: int) -> None:
    if _is_complete(entry):
        return
    if entry.observed_until == NEVER:
        for step in range(entry.start, start + 1):
            entry.observed_by_step_g[step] = 0.0
    for step in range(start + 1, end):  # across a gap
        part_g = grams * (step - start) / (end - start)
        entry.observed_by_step_g[step] = min(entry.grams, entry.observed_g + part_g)
    total_g = entry.observed_g + grams
    entry.observed_g = entry.grams if total_g + _ROUNDING_G >= entry.grams else total_g
    entry.observed_by_step_g[end], entry.observed_until = entry.observed_g, end


@inlined
def _weight(entry: Any, step: int, seen_until: int, longest_min: float) -> float:
    """The rate at which the entry is expected to absorb at `step`."""
    total_min = min(_progress(entry, seen_until, longest_min)[2], longest_min)
    elapsed = STEP_MIN * (step - entry.start) / total_min
    rate = max(0.0, min(elapsed / _RISE_END, 1.0, (1 - elapsed) / (1 - _FALL_START)))
    return float(entry.grams / total_min * rate)


@inlined
def _progress(entry: Any, seen_until: int, longest_min: float) -> tuple[bool, float, float]:
    """Whether less was observed than the slowest absorption gives; the minutes that this would
    take for what counts as absorbed; and the minutes from the entry to its expected end.
    """
    seen_min = min(max(0.0, STEP_MIN * (seen_until - entry.start)), longest_min + _DELAY_MIN)
    observed_min = longest_min * _time_to_absorb(entry.observed_g / entry.grams)
    least_min = seen_min - _DELAY_MIN
    worth_min = max(observed_min, least_min) if least_min > 0 else 0.0
    if _is_complete(entry):
        seen_min = STEP_MIN * (entry.observed_until - entry.start)
    return observed_min < least_min, worth_min, seen_min + longest_min - worth_min


@inlined
def _add_on_board(work: Any, entry: Any, seen_until: int, since: int) -> None:
    on_board_g, longest_min = work.carbs_on_board_g, work.longest_absorption_min
    is_behind, worth_min, total_min = _progress(entry, seen_until, longest_min)
    if is_behind or entry.observed_until == NEVER:
        first, begin_min = since, STEP_MIN * entry.start + _DELAY_MIN
    else:
        for step in range(since, entry.observed_until + 1):
            observed_g = entry.observed_by_step_g[step] if step >= entry.start else 0.0
            on_board_g[step] += entry.grams - observed_g
        first = max(since, entry.observed_until + 1)
        begin_min, total_min = STEP_MIN * entry.observed_until - worth_min, longest_min
    grams, per_min = entry.grams, 1 / total_min
    ahead_g = on_board_g[first : min(END, int((begin_min + total_min) / STEP_MIN)) + 1]
    for offset in range(len(ahead_g)):
        elapsed = (STEP_MIN * (first + offset) - begin_min) * per_min
        ahead_g[offset] += grams * (1 - _absorbed(elapsed))


@inlined
def _absorbed(elapsed: float) -> float:
    """The share of the carbs, after the share `elapsed` of their time."""
    rising = min(max(elapsed, 0.0), _RISE_END)
    steady = min(max(elapsed, _RISE_END), _FALL_START) - _RISE_END
    falling = min(max(elapsed, _FALL_START), 1.0) - _FALL_START
    slowed = falling * falling * (0.5 / (1 - _FALL_START))
    return _TOP_RATE * (rising * rising * (0.5 / _RISE_END) + steady + falling - slowed)


@inlined
def _time_to_absorb(share: float) -> float:
    """The inverse of `_absorbed`."""
    if share < _TOP_RATE * _RISE_END / 2:
        return math.sqrt(share * (2 * _RISE_END / _TOP_RATE))
    if share < _TOP_RATE * (_FALL_START - _RISE_END / 2):
        return share * (1 / _TOP_RATE) + _RISE_END / 2
    return 1 - math.sqrt((1 - share) * (2 * (1 - _FALL_START) / _TOP_RATE))
