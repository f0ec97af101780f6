"""Retrospective correction: what insulin and carbs lately failed to explain goes on, and fades."""

import math
from typing import Any

from glucoloop.data.units import STEP_MIN
from glucoloop.loop_algorithm.insulin import counteraction_mgdl
from glucoloop.loop_algorithm.timeline import NEVER, NOW, reading_after, reading_before
from glucoloop.runtime.compiled import inlined

_GROUP_STEPS = 30 // STEP_MIN
_RETROSPECTION_STEPS = 180 // STEP_MIN
_EFFECT_MIN, _LONGEST_EFFECT_MIN = 60.0, 180.0
_LARGEST_JUMP_MGDL = 40.0
_WIDEST_GAP_STEPS = 15 // STEP_MIN
_LEAST_SUM_MGDL = 0.1
_FORGETTING = math.exp(-STEP_MIN / 60)
_INTEGRAL_GAIN = (1 - _FORGETTING) / _FORGETTING  # doubles a discrepancy that lasts
_DIFFERENTIAL_GAIN = 2.0


@inlined
def first_step_compared(work: Any, latest: int) -> int:
    """The earliest reading whose discrepancy counts."""
    return latest - _GROUP_STEPS - (_RETROSPECTION_STEPS if work.is_integral else 0)


@inlined
def gradual_readings(timeline: Any, since: int) -> int:
    """How many readings there are from the step `since` on; 0 if they hold a jump."""
    count, last_mgdl = 0, math.nan
    for step in range(since, NOW + 1):
        mgdl = timeline.glucose_mgdl[step]
        if abs(mgdl - last_mgdl) > _LARGEST_JUMP_MGDL:
            return 0
        if not math.isnan(mgdl):
            count, last_mgdl = count + 1, mgdl
    return count


@inlined
def retrospective_correction(
    timeline: Any, work: Any, latest: int, has_carbs: bool
) -> tuple[float, float]:
    """The effect in the first step after the reading at `latest`, and the minutes that it lasts."""
    if gradual_readings(timeline, NOW - _GROUP_STEPS) < 2:
        return 0.0, _EFFECT_MIN
    first = _discrepancies(timeline, work, latest, has_carbs)
    correction_mgdl, effect_min = _summed_mgdl(work, latest), _EFFECT_MIN
    if work.is_integral:
        correction_mgdl, effect_min = _integral(timeline, work, first, latest)
    return correction_mgdl / _GROUP_STEPS, effect_min


@inlined
def _discrepancies(timeline: Any, work: Any, latest: int, has_carbs: bool) -> int:
    """Counteraction less the carbs' effect, for a step, at each reading from the one returned."""
    since = first_step_compared(work, latest)
    mgdl_per_g = timeline.sensitivity_mgdl_per_u / timeline.carb_ratio_g_per_u
    for step in range(since, NOW + 1):
        work.discrepancy_mgdl[step] = 0.0
    first = reading_after(timeline, reading_after(timeline, NEVER))
    first = max(first, NOW - _RETROSPECTION_STEPS if has_carbs else since)
    # Loop pairs each reading with the next unused step of the carbs' effect. Readings that lie
    # exactly on its grid are thus paired one step late, until a gap takes up the slack.
    paired, start = first, reading_before(timeline, first)
    for end in range(first, latest + 1):
        if math.isnan(timeline.glucose_mgdl[end]):
            continue
        paired = max(paired + 1, end)
        if end >= since:
            absorbed_g = work.carbs_on_board_g[paired - 1] - work.carbs_on_board_g[paired]
            moved_mgdl = counteraction_mgdl(timeline, start, end) / (end - start)
            work.discrepancy_mgdl[end] = moved_mgdl - mgdl_per_g * absorbed_g
        start = end
    return first


@inlined
def _summed_mgdl(work: Any, end: int) -> float:
    total_mgdl = 0.0
    for back in range(_GROUP_STEPS + 1):  # both ends count, so 30 minutes hold seven
        total_mgdl += work.discrepancy_mgdl[end - back]
    return total_mgdl


@inlined
def _integral(timeline: Any, work: Any, first: int, latest: int) -> tuple[float, float]:
    """A PID on the unbroken run of sums that share the newest one's sign."""
    newest_mgdl = _summed_mgdl(work, latest)
    integral_mgdl, change_mgdl, gain, count = 0.0, 0.0, _INTEGRAL_GAIN, 0
    end, later = latest, latest
    while end >= max(first, latest - _RETROSPECTION_STEPS) and later - end <= _WIDEST_GAP_STEPS:
        sum_mgdl = _summed_mgdl(work, end)
        if sum_mgdl * newest_mgdl < 0 or abs(sum_mgdl) < _LEAST_SUM_MGDL:
            break
        if count == 1:
            change_mgdl = newest_mgdl - sum_mgdl
        integral_mgdl += gain * sum_mgdl
        gain, count = gain * _FORGETTING, count + 1
        end, later = reading_before(timeline, end), end
    total_mgdl = (1 - _INTEGRAL_GAIN) * newest_mgdl + integral_mgdl
    total_mgdl += _DIFFERENTIAL_GAIN * min(0.0, change_mgdl)
    effect_min = min(_LONGEST_EFFECT_MIN, _EFFECT_MIN + 2 * STEP_MIN * (count - 1))
    return total_mgdl * _EFFECT_MIN / effect_min, effect_min
