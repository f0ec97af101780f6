"""In a short gap, a learned model repeats the forecast that it made at the last reading."""

from abc import abstractmethod

import numpy as np

from glucoloop.data.answers import Forecast
from glucoloop.data.glucose_levels import LIFE_THREATENING_HIGH_MGDL, LIFE_THREATENING_LOW_MGDL
from glucoloop.data.units import STEPS_PER_HOUR, FloatArray
from glucoloop.learning.windowed import WindowedPredictor
from glucoloop.learning.windows import Windows

OLDEST_READING_STEPS = 6
# Some exports, AZT1D's among them, put an hour's total of basal insulin on each row of that hour.
# A closed-loop pump's total gives away glucose to come, so basal is read only once it is this old.
BASAL_DELAY_STEPS = STEPS_PER_HOUR


class FromLatestReading(WindowedPredictor):
    """For models that are trained only on windows that end in a reading."""

    history_steps: int

    @property
    def window_steps(self) -> int:  # type: ignore[override]
        return self.history_steps + OLDEST_READING_STEPS

    @abstractmethod
    def changes_mgdl(self, windows: Windows) -> dict[str, FloatArray]:
        """Fields of a forecast, less the last reading, from `history_steps` that end in it."""

    def predict(self, windows: Windows) -> Forecast:
        is_read = ~np.isnan(windows["cgm_mgdl"][:, : -OLDEST_READING_STEPS - 2 : -1])
        age = is_read.argmax(axis=1)[:, None]
        if has_gaps := age.any():
            steps = OLDEST_READING_STEPS - age + np.arange(self.history_steps)
            windows = {name: np.take_along_axis(w, steps, axis=1) for name, w in windows.items()}
        else:
            windows = {name: each[:, OLDEST_READING_STEPS:] for name, each in windows.items()}
        fields = {}
        for name, changes in self.changes_mgdl(windows).items():
            mgdl = windows["cgm_mgdl"][:, -1:] + changes
            if has_gaps:
                ahead = np.minimum(age + np.arange(mgdl.shape[1]), mgdl.shape[1] - 1)
                mgdl = np.take_along_axis(mgdl, ahead, axis=1)
            fields[name] = mgdl.clip(LIFE_THREATENING_LOW_MGDL, LIFE_THREATENING_HIGH_MGDL)
        return Forecast(**fields)


def future_changes_mgdl(cgm_mgdl: FloatArray, steps_ahead: np.ndarray) -> FloatArray:
    """Targets for training. Only the blanks between a 15-minute sensor's readings are bridged."""
    rows, read = np.arange(len(cgm_mgdl)), np.flatnonzero(~np.isnan(cgm_mgdl))
    filled = cgm_mgdl
    if len(read) > 1 and (spacing := np.median(np.diff(read))) in (2, 3):
        following = np.searchsorted(read, rows).clip(1, len(read) - 1)
        is_between = (read[following] - read[following - 1] <= spacing) & (rows <= read[-1])
        filled = np.where(is_between, np.interp(rows, read, cgm_mgdl[read]), cgm_mgdl)
    padded = np.append(filled, np.full(steps_ahead.max(), np.nan))
    return np.asarray(padded[rows[:, None] + steps_ahead] - cgm_mgdl[:, None])
