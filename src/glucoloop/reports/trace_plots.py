"""One patient's traces under several arms, and the meals and exercise that other plots show."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from glucoloop.data.glucose_levels import HIGH_MGDL, LOW_MGDL
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray, IntArray
from glucoloop.reports import svg
from glucoloop.reports.glucose_plots import TARGET_COLOUR

MEAL_COLOUR, MISSED_COLOUR, EXERCISE_COLOUR = "#8d6e3f", "#d6204b", "#d9c9f5"
COLUMNS = (
    *("true_glucose_mgdl", "basal_u", "bolus_u", "true_carbs_g", "true_rescue_g"),
    *("true_missed_bolus", "true_exercise_intensity"),
)
_DAYS_IN_A_ROW = 7
_ROW_PX, _LEFT_PX, _GLUCOSE_PX, _INSULIN_PX = 335, 62, 208, 78

_Week = dict[str, FloatArray]


def patient_traces(runs: Mapping[str, pd.DataFrame], days: range) -> str:
    """An SVG of glucose with meals and exercise, and insulin below it, a week to a row.

    `runs` are keyed by their colours. Days count from 0.
    """
    shown = slice(days.start * STEPS_PER_DAY, days.stop * STEPS_PER_DAY)
    arrays = {
        colour: {name: run[name].to_numpy(np.float64)[shown] for name in COLUMNS}
        for colour, run in runs.items()
    }
    top_mgdl = max(260, *(run["true_glucose_mgdl"].max() + 10 for run in arrays.values()))
    steps, width_px = min(_DAYS_IN_A_ROW, len(days)) * STEPS_PER_DAY, svg.WIDTH_PX - _LEFT_PX - 4
    firsts, parts = days[::_DAYS_IN_A_ROW], list[str]()
    for row, first in enumerate(firsts):
        weeks = {
            colour: {name: values[row * steps :][:steps] for name, values in run.items()}
            for colour, run in arrays.items()
        }
        glucose = svg.Panel(_LEFT_PX, row * _ROW_PX + 8, width_px, _GLUCOSE_PX, steps, top_mgdl)
        insulin = glucose._replace(top=glucose.bottom + 16, height=_INSULIN_PX)
        parts += [*_glucose(glucose, weeks), *_insulin(insulin, weeks)]
        parts += [
            insulin.below((day + 0.5) * STEPS_PER_DAY, f"day {first + day + 1}")
            for day in range(steps // STEPS_PER_DAY)
        ]
    return svg.document(parts, _ROW_PX * len(firsts))


def draw_meals_and_exercise(axes: Axes, x: FloatArray, run: pd.DataFrame) -> None:
    """Meals are stems from the floor, half a mg/dL high for each gram."""
    meal_g = (run["true_carbs_g"] - run["true_rescue_g"]).to_numpy()
    is_meal = meal_g > 1e-6
    colours = np.where(run["true_missed_bolus"], MISSED_COLOUR, MEAL_COLOUR)[is_meal]
    axes.vlines(x[is_meal], 0, meal_g[is_meal] / 2, colors=list(colours), linewidth=2)
    bouts = _bouts(run["true_exercise_intensity"].to_numpy())
    for start, end in np.append(x, 2 * x[-1] - x[-2])[bouts]:
        axes.axvspan(start, end, color=EXERCISE_COLOUR, linewidth=0, zorder=0.5)


def _bouts(intensity: FloatArray) -> IntArray:
    """A row for each bout: its first step, and the step after its last."""
    is_active = np.concatenate([[False], intensity > 0, [False]])
    return np.flatnonzero(np.diff(is_active)).reshape(-1, 2)


def _glucose(panel: svg.Panel, weeks: Mapping[str, _Week]) -> Iterator[str]:
    *_, last = weeks.values()
    step = np.arange(len(last["true_carbs_g"]), dtype=np.float64)
    yield panel.band(0, panel.steps, LOW_MGDL, HIGH_MGDL, TARGET_COLOUR)
    for start, stop in _bouts(last["true_exercise_intensity"]):
        yield panel.band(start, stop, 0, panel.highest, EXERCISE_COLOUR)
    for rank, (colour, week) in enumerate(weeks.items()):
        yield panel.line(week["true_glucose_mgdl"], colour, 1.3)
        rescues = step[week["true_rescue_g"] > 0]
        yield panel.triangles(rescues, np.full(len(rescues), 8.0 + 10 * (rank % 5)), colour)
    meal_g = last["true_carbs_g"] - last["true_rescue_g"]
    for was_missed, colour in ((False, MEAL_COLOUR), (True, MISSED_COLOUR)):
        is_drawn = (meal_g > 1e-6) & ((last["true_missed_bolus"] > 0) == was_missed)
        yield panel.stems(step[is_drawn], meal_g[is_drawn] / 2, colour)
    spacing_mgdl = 50 if panel.highest < 400 else 100 * int(1 + panel.highest // 800)
    ticks = {str(each): float(each) for each in range(0, int(panel.highest) + 1, spacing_mgdl)}
    yield panel.axes(_midnights(panel), ticks, "Glucose (mg/dL)")


def _insulin(panel: svg.Panel, weeks: Mapping[str, _Week]) -> Iterator[str]:
    """On a square-root scale."""
    rates = {colour: _basal_u_per_h(week["basal_u"]) for colour, week in weeks.items()}
    most = max(10, *(max(rates[each].max(), weeks[each]["bolus_u"].max()) for each in weeks))
    panel = panel._replace(highest=1.05 * most**0.5)
    for colour, week in weeks.items():
        yield panel.line(np.sqrt(rates[colour]), colour, 1.1)
        steps = np.flatnonzero(week["bolus_u"] > 0)
        yield panel.dots(steps.astype(np.float64), np.sqrt(week["bolus_u"][steps]), colour)
    ticks, last_px = {"0": 0.0}, 0.0
    for each in (1, 4, 10, 20, 50, 100):
        height_px = each**0.5 / panel.highest * panel.height
        if each <= most and height_px - last_px > 12:  # or the labels would overlap
            ticks[str(each)], last_px = each**0.5, height_px
    yield panel.axes(_midnights(panel), ticks, "U/h; bolus U")


def _basal_u_per_h(basal_u: FloatArray) -> FloatArray:
    """Over half an hour, or the pump's pulses would hide the rate."""
    window = np.ones(STEPS_PER_HOUR // 2)
    counts = np.convolve(np.ones(len(basal_u)), window, "same")
    return STEPS_PER_HOUR * np.convolve(basal_u, window, "same") / counts


def _midnights(panel: svg.Panel) -> FloatArray:
    return np.arange(0.0, panel.steps + 1, STEPS_PER_DAY)
