"""All that does not depend on glucose or doses, laid out a week ahead for the compiled step."""

import numpy as np

from glucoloop.data.signals import Event
from glucoloop.data.units import STEP_MIN, STEPS_PER_HOUR, FloatArray
from glucoloop.scenarios.routine import STEPS_PER_WEEK, Bout, EatenMeal, Routine
from glucoloop.scenarios.scenario import MAX_MEALS, Scenario
from glucoloop.scenarios.streams import Streams
from glucoloop.sim import variability
from glucoloop.sim.patients import Patient
from glucoloop.sim.sensors import SENSORS

# One row for each step of a week. All zeros is a step in which nothing happens.
PLAN = np.dtype(
    [
        ("sensor_gain", "f8"),
        ("sensor_offset_mgdl", "f8"),
        ("circadian_excess", "f8"),  # insulin sensitivity, less 1
        ("exercise_excess", "f8"),
        ("exercise_intensity", "f8"),
        ("carbs_g", "f8"),
        ("announced_g", "f8"),
        ("announced_exercise_min", "i2"),
        ("meal_number", "i2"),  # row in the week's absorption table
        ("event", "i1"),
        ("reported_event", "i1"),
        ("missed_bolus", "?"),
    ],
    align=True,
)
MAX_MEALS_PER_WEEK = 8 * MAX_MEALS  # a day's meals may spill over from the week before
_DINNER_TO_NIGHT_STEPS = 6 * STEPS_PER_HOUR  # Montaser 2021, section 2.1


class Timeline:
    """The weeks of one run of one patient."""

    def __init__(self, patient: Patient, scenario: Scenario, seed: int, replicate: int) -> None:
        streams = Streams(seed, patient.name, replicate, scenario.stream)
        self.sensor = SENSORS[scenario.sensor](streams.for_run("sensor"))
        self._patient = patient
        self._variability = scenario.variability
        self._absorption_rng = streams.for_run("absorption")
        self._routine = Routine(
            scenario, streams, weight_kg=patient.body.weight_kg, is_adult=patient.group == "adult"
        )
        self._week_start = -STEPS_PER_WEEK
        self._last_week: tuple[list[EatenMeal], list[Bout]] = [], []

    def fill_next_week(self, plan: np.ndarray, absorption: FloatArray) -> None:
        """Overwrite `plan`, a week of PLAN rows, and `absorption`, a row for each meal."""
        self._week_start += STEPS_PER_WEEK
        earlier_meals, earlier_bouts = self._last_week
        meals, bouts = self._last_week = self._routine.next_week()

        plan.view(np.uint8).fill(0)
        plan["sensor_gain"], plan["sensor_offset_mgdl"] = self.sensor.next_errors(len(plan))
        if self._variability.circadian_sensitivity:
            by_day = plan.reshape(7, -1)["circadian_excess"]
            by_day[:] = variability.circadian_sensitivity(self._patient.name) - 1
        count = self._lay_out_meals(plan, earlier_meals + meals)
        absorption[:count] = variability.draw_absorption(
            self._patient, self._variability, self._absorption_rng, count
        )
        for bout in earlier_bouts + bouts:
            self._lay_out_bout(plan, bout)

    def _lay_out_meals(self, plan: np.ndarray, meals: list[EatenMeal]) -> int:
        event, reported_event = plan["event"], plan["reported_event"]
        carbs_g, announced_g, number = plan["carbs_g"], plan["announced_g"], plan["meal_number"]
        dinner, night = Event.DINNER.value, Event.NIGHT.value
        count = 0
        for meal in meals:
            row = meal.step - self._week_start
            if 0 <= row < STEPS_PER_WEEK:
                carbs_g[row] += meal.carbs_g
                event[row], number[row] = meal.event, count
                count += 1
                if meal.announced_g:
                    announced_g[row] += meal.announced_g
                    reported_event[row] = meal.event
                else:
                    plan["missed_bolus"][row] = True
            row += _DINNER_TO_NIGHT_STEPS
            if meal.event == dinner and 0 <= row < STEPS_PER_WEEK and not event[row]:
                event[row] = night
                # A device that was not told of the dinner cannot count 6 hours from it.
                reported_event[row] = night if meal.announced_g else 0
        return count

    def _lay_out_bout(self, plan: np.ndarray, bout: Bout) -> None:
        start = bout.step - self._week_start
        end = start + bout.steps
        first = max(start, 0)
        last = min(end + variability.EXERCISE_AFTEREFFECT_STEPS, STEPS_PER_WEEK)
        if first >= last:
            return
        excess = variability.exercise_sensitivity(bout)[first - start : last - start] - 1
        affected = plan["exercise_excess"][first:last]
        np.maximum(affected, excess, out=affected)
        active = plan["exercise_intensity"][first : max(end, 0)]
        np.maximum(active, bout.intensity, out=active)
        if bout.announced and start >= 0:
            plan["announced_exercise_min"][start] = bout.steps * STEP_MIN
