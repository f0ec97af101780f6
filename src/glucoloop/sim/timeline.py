"""All that does not depend on glucose or doses, laid out a week ahead for the compiled step."""

from functools import partial

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR, BoolArray, FloatArray
from glucoloop.scenarios.attention import Attention, is_perfect
from glucoloop.scenarios.days import Condition, draw_sleep_jitter_min, sleep
from glucoloop.scenarios.fields import MAX_MEALS, MAX_SNACKS
from glucoloop.scenarios.routine import Routine
from glucoloop.scenarios.scenario import Scenario
from glucoloop.scenarios.script import Script
from glucoloop.scenarios.streams import Streams
from glucoloop.scenarios.week import STEPS_PER_WEEK, Bout, EatenMeal
from glucoloop.sim import variability
from glucoloop.sim.exercise import ExerciseResponse
from glucoloop.sim.faults import DeviceFaults, has_faults
from glucoloop.sim.labels import mark, mark_breaks
from glucoloop.sim.patients import Patient
from glucoloop.sim.prescription import as_prescribed
from glucoloop.sim.sensitivity import SlowSensitivity
from glucoloop.sim.sensors import SENSORS, draw_worn_steps
from glucoloop.sim.slow_meals import SlowMeals
from glucoloop.sim.wearable import Watch

# One row for each step of a week. All zeros is a step in which nothing happens. The types are
# narrow because fetching these rows is much of the cost of a step.
PLAN = np.dtype(
    [
        ("sensor_gain", "f8"),  # NaN in a gap
        ("sensor_offset_mgdl", "f8"),
        ("sensitivity_excess", "f8"),  # insulin sensitivity, less 1
        ("exercise_excess", "f8"),
        ("exercise_intensity", "f8"),
        ("carbs_g", "f8"),
        ("announced_g", "f8"),
        ("labels", "u4"),
        ("exercise_uptake_per_min", "f4"),  # negative where the liver outdoes the muscles
        ("announced_exercise_min", "i2"),
        ("meal_number", "i2"),  # row in the week's absorption table
        ("steps", "i2"),
        ("counts_steps", "?"),
        ("heart_rate_bpm", "u1"),  # 0 is unknown
        ("insulin_lost_pct", "u1"),
        ("emptying_lost_pct", "u1"),
        ("noticed_lows", "u1"),  # see scenarios/attention.py
        ("rescue_extra_pct", "u1"),
        ("bolus_delay_steps", "i1"),
        ("event", "i1"),
        ("reported_event", "i1"),
        ("missed_bolus", "?"),
    ],
    align=True,
)
# With second helpings, scripted meals, a snack before exercise, and a day from the week before.
MAX_MEALS_PER_WEEK = 8 * (3 * MAX_MEALS + MAX_SNACKS + 1)
_DINNER_TO_NIGHT_STEPS = 6 * STEPS_PER_HOUR  # Montaser 2021, section 2.1


class Timeline:
    """The weeks of one run of one patient."""

    def __init__(self, patient: Patient, scenario: Scenario, seed: int, replicate: int) -> None:
        streams = self.streams = Streams(seed, patient.name, replicate, scenario.stream)
        self.sensor = SENSORS[scenario.sensor](streams.for_run("sensor"))
        worn_steps = 0
        if scenario.sensor_starts_worn:
            worn_steps = draw_worn_steps(streams.for_run("sensor age"))
            self.sensor.next_errors(worn_steps)
        self.patient = patient
        self.therapy = as_prescribed(patient, scenario.prescription)
        self._variability = scenario.variability
        self._routine = Routine(
            scenario, streams, weight_kg=patient.body.weight_kg, is_adult=patient.group == "adult"
        )
        self._slow_sensitivity = SlowSensitivity(
            scenario.variability, streams, self._routine.habits
        )
        wearable, faults = scenario.wearable, scenario.faults
        self._watch = Watch(patient, wearable, streams) if wearable.enabled else None
        self._faults = DeviceFaults(faults, streams, worn_steps) if has_faults(scenario) else None
        self._script = Script(scenario, streams)
        rescue, habits = scenario.rescue, self._routine.habits
        self._attention = None if is_perfect(rescue) else Attention(rescue, habits, streams)
        is_t1dexi = scenario.physiology.exercise == "t1dexi"
        self._exercise = ExerciseResponse(patient.model, streams) if is_t1dexi else None
        slow_probability = scenario.physiology.slow_meal_probability
        self._slow_meals = SlowMeals(slow_probability, streams) if slow_probability else None
        self._week_start = -STEPS_PER_WEEK
        self._last_week: tuple[list[EatenMeal], list[Bout]] = [], []

    def fill_next_week(self, plan: np.ndarray, absorption: FloatArray) -> None:
        """Overwrite `plan`, a week of PLAN rows, and `absorption`, a row for each meal."""
        self._week_start += STEPS_PER_WEEK
        earlier_meals, earlier_bouts = self._last_week
        self._last_week = self._routine.next_week()
        script = self._script
        script.next_week()
        meals, bouts = script.changed(
            earlier_meals + self._last_week[0], earlier_bouts + self._last_week[1]
        )
        sickness = self._routine.sickness
        if (illness := script.course("illness")) is not None:
            sickness = np.where(illness > 0, illness, sickness)

        plan.view(np.uint8).fill(0)
        plan["sensor_gain"], plan["sensor_offset_mgdl"] = self.sensor.next_errors(len(plan))
        if self._variability.circadian_sensitivity:
            by_day = plan.reshape(7, -1)["sensitivity_excess"]
            by_day[:] = variability.circadian_sensitivity(self.patient.name) - 1
        self._slow_sensitivity.apply(plan, sickness, script.course("sensitivity"))
        self._lay_out_meals(plan, [meal for meal in meals if not meal.is_dropped])
        self._draw_absorption(absorption, meals)
        for bout in bouts:
            self._lay_out_bout(plan, bout)
        if self._exercise:
            self._exercise.apply(plan, self._week_start, bouts)
        if self._slow_meals:
            self._slow_meals.apply(plan, self._week_start, meals)
        if any(script.break_by_day):
            mark_breaks(plan, script.break_by_day)
        if self._watch or self._faults or self._attention:
            lived, usual = self._conditions(meals, bouts, sickness)
            if self._watch:
                this_week = [bout._replace(step=bout.step - self._week_start) for bout in bouts]
                self._watch.fill(plan, this_week, lived, usual)
            if self._faults:
                self._faults.apply(plan, self._week_start, usual.is_asleep, script)
            if self._attention:
                attention = self._attention.next_week(lived.is_asleep)
                plan["noticed_lows"], plan["rescue_extra_pct"] = attention

    def _conditions(
        self, meals: list[EatenMeal], bouts: list[Bout], sickness: FloatArray
    ) -> tuple[Condition, Condition]:
        """As the week is lived, and as it would be without events."""
        habits, script = self._routine.habits, self._script
        jitter_min = draw_sleep_jitter_min(self.streams.for_run("sleep"))
        doings: list[EatenMeal | Bout] = [*meals, *bouts]
        usual = sleep(habits, jitter_min, self._is_busy([e for e in doings if not e.is_added]))
        lived = usual
        if script.has_events:
            is_busy = self._is_busy([each for each in doings if not each.is_dropped])
            lived = sleep(habits, jitter_min, is_busy, script.shifted_row)
        return Condition(lived, sickness), Condition(usual, self._routine.sickness)

    def _is_busy(self, doings: list[EatenMeal | Bout]) -> BoolArray:
        is_busy = np.zeros(STEPS_PER_WEEK, np.bool_)
        for each in doings:
            row, steps = each.step - self._week_start, each.steps if isinstance(each, Bout) else 1
            is_busy[max(row, 0) : max(row + steps, 0)] = True
        return is_busy

    def _draw_absorption(self, absorption: FloatArray, meals: list[EatenMeal]) -> None:
        """A row for each meal that is eaten this week. Added meals stand last in `meals`."""
        meals = [meal for meal in meals if 0 <= meal.step - self._week_start < STEPS_PER_WEEK]
        draw = partial(variability.draw_absorption, self.patient, self._variability)
        is_eaten = [not meal.is_dropped for meal in meals if not meal.is_added]
        rows = [draw(self.streams.for_run("absorption"), len(is_eaten))[is_eaten]]
        for meal in meals:
            if meal.is_added and not meal.is_dropped:
                rows.append(draw(self.streams.for_added("absorption", meal.step), 1))
        np.concatenate(rows, out=absorption[: sum(map(len, rows)), : rows[0].shape[1]])

    def _lay_out_meals(self, plan: np.ndarray, meals: list[EatenMeal]) -> None:
        event, reported_event = plan["event"], plan["reported_event"]
        carbs_g, announced_g, number = plan["carbs_g"], plan["announced_g"], plan["meal_number"]
        dinner, night = Event.DINNER.value, Event.NIGHT.value
        count = 0
        for meal in meals:
            row = meal.step - self._week_start
            told = row + meal.bolus_delay_steps if meal.announced_g else -STEPS_PER_WEEK
            if 0 <= row < STEPS_PER_WEEK:
                carbs_g[row] += meal.carbs_g
                event[row], number[row] = meal.event, count
                count += 1
                if not meal.announced_g:
                    plan["missed_bolus"][row] = True
                elif meal.bolus_delay_steps:
                    plan["bolus_delay_steps"][row] = meal.bolus_delay_steps
            if 0 <= told < STEPS_PER_WEEK:
                announced_g[told] += meal.announced_g
                reported_event[told] = meal.event
            if meal.event == dinner:
                # A device counts the 6 hours from when it was told of the dinner, if it was.
                row, told = row + _DINNER_TO_NIGHT_STEPS, told + _DINNER_TO_NIGHT_STEPS
                if 0 <= told < STEPS_PER_WEEK and not event[told] and not reported_event[told]:
                    reported_event[told] = night
                if 0 <= row < STEPS_PER_WEEK and not event[row]:
                    event[row] = night

    def _lay_out_bout(self, plan: np.ndarray, bout: Bout) -> None:
        start = bout.step - self._week_start
        end = start + bout.steps
        first = max(start, 0)
        last = min(end + variability.EXERCISE_AFTEREFFECT_STEPS, STEPS_PER_WEEK)
        if first >= last or bout.is_dropped:
            return
        if not self._exercise:
            factor = variability.exercise_sensitivity(bout.steps, bout.intensity)
            excess = factor[first - start : last - start] - 1
            affected = plan["exercise_excess"][first:last]
            np.maximum(affected, excess, out=affected)
        active = plan["exercise_intensity"][first : max(end, 0)]
        np.maximum(active, bout.intensity, out=active)
        if not bout.announced:
            mark(plan, "true_unreported_exercise", slice(first, max(end, 0)))
        elif start >= 0:
            plan["announced_exercise_min"][start] = bout.steps * STEP_MIN
