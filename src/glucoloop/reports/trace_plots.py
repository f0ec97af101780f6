"""The meals and exercise that plots of a run show."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from glucoloop.data.units import FloatArray, IntArray

MEAL_COLOUR, EXERCISE_COLOUR = "#8d6e3f", "#d9c9f5"


def draw_meals_and_exercise(
    axes: Axes, x: FloatArray, run: pd.DataFrame, height_per_g: float = 0.5
) -> None:
    """Meals are stems from the floor."""
    meal_g = (run["true_carbs_g"] - run["true_rescue_g"]).to_numpy()
    is_meal = meal_g > 1e-6
    for was_missed, dashes in ((False, "-"), (True, ":")):
        shown = is_meal & (run["true_missed_bolus"].to_numpy() == was_missed)
        axes.vlines(
            x[shown], 0, height_per_g * meal_g[shown], MEAL_COLOUR, linestyle=dashes, linewidth=2
        )
    bouts = _bouts(run["true_exercise_intensity"].to_numpy())
    for start, end in np.append(x, 2 * x[-1] - x[-2])[bouts]:
        axes.axvspan(start, end, color=EXERCISE_COLOUR, linewidth=0, zorder=0.5)


def _bouts(intensity: FloatArray) -> IntArray:
    """A row for each bout: its first step, and the step after its last."""
    is_active = np.concatenate([[False], intensity > 0, [False]])
    return np.flatnonzero(np.diff(is_active)).reshape(-1, 2)
