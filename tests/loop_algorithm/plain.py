"""Loop's algorithm stated plainly: for any times and schedules, with no memory and no haste.

It shares no code with the compiled form. Times are minutes from any point of the 5-minute grid.
A schedule is a list of (start, value).
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

TOP = 2 / 1.35


def floor(time):
    return 5 * math.floor(time / 5)


def ceil(time):
    return 5 * math.ceil(time / 5)


def in_force(schedule, time):
    return [schedule[0][1], *(value for start, value in schedule if start <= time)][-1]


def spans(schedule, start, end):
    """(from, to, value) for each part of the time from `start` to `end`."""
    edges = [start, *(time for time, _ in schedule if start < time < end), end]
    return [(one, other, in_force(schedule, one)) for one, other in pairwise(edges)]


# Insulin effect


def insulin_left(age, peak=75):
    tau = peak * (1 - peak / 360) / (1 - 2 * peak / 360)
    a = 2 * tau / 360
    s = 1 / (1 - a + (1 + a) * math.exp(-360 / tau))
    x = np.clip(np.asarray(age, float) - 10, 0, 360)
    left = 1 - s * (1 - a) * ((x**2 / (tau * 360 * (1 - a)) - x / tau - 1) * np.exp(-x / tau) + 1)
    return np.where(x < 360, left, 0.0)


def impulses(doses, basal):
    """Rows of (time, net units, start of its dose), from (start, end, units, is_basal)."""
    rows = []
    for start, end, units, is_basal in doses:
        parts = [(start, end, units)]
        if is_basal and end > start:
            rate = units / (end - start)
            parts = [(a, b, (rate - due / 60) * (b - a)) for a, b, due in spans(basal, start, end)]
        for a, b, net in parts:
            if b - a <= 5.25:
                rows.append((a, net, a))
            else:
                rows += [(t, net * min(5, b - t) / (b - a), a) for t in np.arange(a, b, 5)]
    return np.reshape(rows, (-1, 3))


def insulin_on_board(pulses, time, peak=75):
    given = pulses[pulses[:, 0] <= time]
    return given[:, 1] @ insulin_left(time - given[:, 0], peak)


def fall_per_unit(sensitivity, given, time, peak=75):
    """With the sensitivity that is in force while the insulin acts."""
    return sum(
        value * (insulin_left(a - given, peak) - insulin_left(b - given, peak))
        for a, b, value in spans(sensitivity, min(np.min(given), time), time)
    )


def insulin_effect(pulses, sensitivity, peak=75, mid_absorption=False):
    """As a function of time."""
    given, units, starts = pulses.T
    if mid_absorption:
        return lambda time: -units @ fall_per_unit(sensitivity, given, time, peak)
    falls = units * [in_force(sensitivity, each) for each in starts]
    return lambda time: -falls @ (1 - insulin_left(time - given, peak))


def counteraction(readings, effect):
    """(start, end, mg/dL a minute), from readings of (time, mg/dL)."""
    chain = readings[:1]
    for time, mgdl in readings[1:]:
        if time - chain[-1][0] > 4:
            chain.append((time, mgdl))
    apart = [(time, mgdl - effect(ceil(time))) for time, mgdl in chain]
    return [(a, b, (later - earlier) / (b - a)) for (a, earlier), (b, later) in pairwise(apart)]


# Carb absorption


def share_absorbed(x):
    if x <= 0.15:
        return TOP * max(x, 0) ** 2 / 0.3
    return TOP * (x - 0.075) if x <= 0.5 else 1 - TOP * max(1 - x, 0) ** 2


def share_of_time(share):
    if share <= share_absorbed(0.15):
        return math.sqrt(0.3 * share / TOP)
    if share <= share_absorbed(0.5):
        return share / TOP + 0.075
    return 1 - math.sqrt((1 - share) / TOP)


def absorption_rate(x):
    return TOP * max(0, min(x / 0.15, 1, 2 * (1 - x)))


@dataclass
class CarbEntry:
    start: float
    grams: float
    absorption_min: float
    mgdl_per_g: float
    delay: float = 10
    seen_until: float = -math.inf
    observed: float = 0.0
    completed_at: float | None = None
    log: list = field(default_factory=list)

    @property
    def longest(self):
        return 1.5 * self.absorption_min

    def state(self):
        """The least grams, the time that the counted grams are worth, the time left and in all."""
        last = min(max(self.seen_until, self.start), self.start + self.longest + self.delay)
        elapsed = last - self.start - self.delay
        least = self.grams * share_absorbed(elapsed / self.longest)
        counted = min(self.grams, max(least, self.observed))
        worth = self.longest * share_of_time(counted / self.grams) if elapsed > 0 else 0
        left = max(0, self.longest - max(worth, elapsed))
        end = last if self.completed_at is None else self.completed_at
        return least, worth, left, end - self.start + left

    def weight(self, time):
        total = min(self.state()[3], self.longest)
        return self.grams / total * absorption_rate((time - self.start) / total)

    def credit(self, a, b, mgdl):
        self.observed += mgdl / self.mgdl_per_g
        if self.completed_at is None:
            self.log.append((a, b, mgdl / self.mgdl_per_g))
            if self.observed >= self.grams - 1e-9:
                self.observed, self.completed_at = max(self.observed, self.grams), b

    def absorbed(self, time, whole_intervals=False):
        least, worth, left, total = self.state()
        if self.observed < least or not self.log:
            return self.grams * share_absorbed((time - self.start - 10) / total)
        if time > (end := self.log[-1][1]):
            return self.grams * share_absorbed((time - end + worth) / (worth + left))
        if whole_intervals:
            return min(self.grams, sum(grams for _, b, grams in self.log if b <= time))
        parts = (g * min(1, (time - a) / (b - a)) for a, b, g in self.log if a + 5 <= time)
        return min(self.grams, sum(parts))


def observe_carbs(entries, intervals):
    for entry in entries:
        entry.seen_until = intervals[-1][1] if intervals else -math.inf
    for a, b, velocity in intervals:
        active = [e for e in entries if e.start <= a < e.start + e.longest + e.delay]
        weights, offered = [entry.weight(a) for entry in active], max(0, velocity) * (b - a)
        for place, entry in enumerate(active):
            unshared = sum(weights[place:])
            lacking = entry.mgdl_per_g * max(0, entry.grams - entry.observed)
            taken = min(lacking, offered * (weights[place] / unshared)) if unshared else 0
            entry.credit(a, b, offered if entry is active[-1] else taken)
            offered -= taken
    return entries


def carbs_on_board(entries, time):
    return sum(e.grams - e.absorbed(time, True) for e in entries if time >= e.start - 5)


# Retrospective correction and momentum


def is_gradual(readings):
    return all(abs(one[1] - other[1]) <= 40 for one, other in pairwise(readings))


def discrepancies(intervals, carb_effect, now):
    """(time, mg/dL). `carb_effect` is None without entries."""
    if not (carb_effect and intervals):
        return [(b, 5 * velocity) for _, b, velocity in intervals]
    first = point = max(floor(now - 180), ceil(intervals[0][1]))
    found = []
    for _, b, velocity in intervals:
        if b >= first:
            point = max(point + 5, ceil(b))
            found.append((b, 5 * velocity - carb_effect(point) + carb_effect(point - 5)))
    return found


def integral_correction(sums, start):
    """What replaces the newest of the sums (time, mg/dL), and the minutes that it lasts."""
    run, (later, newest) = [], sums[-1]
    for time, mgdl in reversed(sums):
        if time < start - 180 or later - time > 15 or abs(mgdl) < 0.1 or mgdl * newest < 0:
            break
        run, later = [mgdl, *run], time
    forgetting = math.exp(-5 / 60)
    gain, integral = (1 - forgetting) / forgetting, 0
    for mgdl in run:
        integral = forgetting * integral + gain * mgdl
    differential = 2 * min(0, newest - run[-2]) if len(run) > 1 else 0
    duration = min(180, 50 + 10 * len(run))
    return ((1 - gain) * newest + integral + differential) * 60 / duration, duration


def retrospective_effect(found, readings, now, integral):
    """As a function of time."""
    start, recent = readings[-1][0], [each for each in readings if now - 30 <= each[0] <= now]
    if not found or start - found[-1][0] > 15 or len(recent) < 2 or not is_gradual(recent):
        return lambda time: 0
    sums = [(end, sum(mgdl for b, mgdl in found if 0 <= end - b <= 30.3)) for end, _ in found]
    total, duration = integral_correction(sums, start) if integral else (sums[-1][1], 60)
    span = max(sums[-1][0] - b for b, _ in found if sums[-1][0] - b <= 30.3)

    def effect(time):
        x = min(max(min(time, ceil(start + duration) - 5) - start, 0), duration)
        return total / max(30, span) * x * (2 * duration - 5 - x) / (2 * duration - 10)

    return effect


def momentum(readings, duration=15, is_one_sensor=True):
    """The effect by grid point; empty without momentum."""
    if len(readings) < 3 or not is_gradual(readings) or not is_one_sensor:
        return {}
    times, values = np.transpose(readings)
    if not 0 < times[-1] - times[0] < 5 * len(times):
        return {}
    start, slope = times[-1], min(4, np.polyfit(times - times[-1], values, 1)[0])
    return {
        t: slope * max(0, t - start) for t in range(floor(start), ceil(start + duration) + 1, 5)
    }


# Forecast and dose


@dataclass(kw_only=True)
class Case:
    now: float = 0
    readings: list = ()
    doses: list = ()
    carbs: list = ()  # (time, grams, minutes of absorption)
    basal: list
    sensitivity: list
    carb_ratio: list = ()
    peak: float = 75
    integral: bool = False
    mid_absorption: bool = False
    suspend: float = 80
    range: tuple = (100, 115)
    max_basal: float = math.inf
    max_bolus: float = math.inf


def forecast(case):
    """The points (time, mg/dL), the insulin on board and the carbs on board."""
    now, readings = case.now, list(case.readings)
    pulses = impulses(case.doses, case.basal)
    insulin = insulin_effect(pulses, case.sensitivity, case.peak, case.mid_absorption)
    intervals = counteraction(readings, insulin)
    entries = [
        CarbEntry(s, g, minutes, in_force(case.sensitivity, s) / in_force(case.carb_ratio, s))
        for s, g, minutes in case.carbs
    ]
    observe_carbs(entries, intervals)

    def carbs(time):
        return sum(entry.mgdl_per_g * entry.absorbed(time) for entry in entries)

    found = discrepancies(intervals, entries and carbs, now)
    correction = retrospective_effect(found, readings, now, case.integral)
    trend = momentum([each for each in readings if now - 15 <= each[0] <= now])
    points, start = [readings[-1]], readings[-1][0]
    last = max([now, *(end for _, end, _, _ in case.doses)]) + 370
    grid = range(floor(start), ceil(last) + 1, 5)
    changes = np.diff([insulin(time) + carbs(time) + correction(time) for time in grid])
    for index, (time, change) in enumerate(zip(grid[1:], changes, strict=True), 1):
        if time in trend:
            blend = (len(trend) - 1 - index + (start - grid[0]) / 5) / (len(trend) - 2)
            change += min(max(blend, 0), 1) * (trend[time] - trend[time - 5] - change)
        points.append((time, points[-1][1] + change))
    return points, insulin_on_board(pulses, now, case.peak), carbs_on_board(entries, now)


def recommend(case, points, on_board):
    """The reason, the eventual glucose, and the dose of each kind."""
    now, (low, high), basal = case.now, case.range, in_force(case.basal, case.now)
    end = min(time for time, _ in points if time >= now + 370)
    points = [each for each in points if now <= each[0] <= end]
    sensitivity = (
        case.sensitivity if case.mid_absorption else [(0, in_force(case.sensitivity, now))]
    )

    def units(time, mgdl, target):
        return (mgdl - target) / max(2.0**-52, fall_per_unit(sensitivity, now, time, case.peak))

    middle, lowest, eventual = (low + high) / 2, min(points, key=lambda p: p[1]), points[-1][1]
    reason, needed = "in_range", 0
    if lowest[1] < case.suspend - 1e-9:
        reason, needed = "suspend", -math.inf
    elif eventual < low:
        reason, needed = "below_range", units(*lowest, middle)
    elif eventual > high:
        each = [
            units(t, g, np.interp(t - now, [185, 370], [case.suspend, middle])) for t, g in points
        ]
        reason, needed = "hold" if lowest[1] < low else "above_range", min(u for u in each if u > 0)
    headroom, is_held = 2 * case.max_bolus - on_board, reason == "hold"
    highest = min(basal if is_held else case.max_basal, basal + 2 * headroom)
    automatic = max(0, min(0.4 * needed, 0.4 * case.max_bolus, headroom))
    return {
        "reason": reason,
        "eventual_mgdl": eventual,
        "temp_u_per_h": max(0, min(basal + 2 * needed, highest)),
        "auto_u_per_h": max(0, min(basal + 2 * needed, basal)),
        "auto_bolus_u": 0 if is_held else automatic,
        "manual_u": max(0, min(needed, case.max_bolus)),
    }


def decide(case):
    points, on_board_u, cob_g = forecast(case)
    return recommend(case, points, on_board_u) | {"insulin_on_board_u": on_board_u, "cob_g": cob_g}
