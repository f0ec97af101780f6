"""A picture of an episode's last 24 hours."""

from collections import deque

import numpy as np

from glucoloop.data.glucose_levels import HIGH_MGDL, LOW_MGDL
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR, FloatArray
from glucoloop.errors import InputError
from glucoloop.sim.step import NOW_FIELDS


class Display:
    def __init__(self) -> None:
        self._rows: deque[FloatArray] = deque(maxlen=STEPS_PER_DAY + 1)
        self._patient, self._steps = "", 0

    def start(self, patient: str, now: FloatArray) -> None:
        self._patient, self._steps = patient, -1
        self._rows.clear()
        self.add(now)

    def add(self, now: FloatArray) -> None:
        self._rows.append(now.copy())
        self._steps += 1

    def draw(self) -> np.ndarray:
        """Height x width x RGB."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        if not self._rows:
            raise InputError("call reset before render")
        past = dict(zip(NOW_FIELDS, np.array(self._rows).T, strict=True))
        hour = (self._steps - np.arange(len(self._rows))[::-1]) / STEPS_PER_HOUR
        figure = Figure(figsize=(6.4, 4.0), dpi=100)
        figure.subplots_adjust(left=0.11, right=0.97, top=0.92, bottom=0.12, hspace=0.12)
        glucose, insulin = figure.subplots(2, sharex=True, height_ratios=[3, 1])

        glucose.axhspan(LOW_MGDL, HIGH_MGDL, color="#e8f5ec")
        is_active = past["true_exercise_intensity"] > 0
        glucose.fill_between(hour, 0, 400, where=is_active, color="#d9c9f5", label="exercise")
        glucose.plot(hour, past["true_glucose_mgdl"], color="#0072b2", label="true")
        glucose.plot(hour, past["cgm_mgdl"], ".", color="#e69f00", markersize=2, label="CGM")
        glucose.vlines(hour, 0, past["true_carbs_g"], color="#8d6e3f", label="carbs (g)")
        glucose.set(ylim=(0, 400), ylabel="Glucose (mg/dL)")
        glucose.set_title(self._patient, parse_math=False)
        glucose.legend(loc="upper left", ncols=4, frameon=False, fontsize=8)

        insulin.step(hour, past["last_basal_u"] * STEPS_PER_HOUR, color="#0072b2", linewidth=0.8)
        is_bolus = past["last_bolus_u"] > 0
        insulin.plot(hour[is_bolus], past["last_bolus_u"][is_bolus], "o", color="#0072b2", ms=4)
        insulin.set(xlim=(hour[0], hour[0] + 24), xlabel="Hours", ylabel="U/h; bolus U")
        insulin.set_ylim(bottom=0)

        canvas = FigureCanvasAgg(figure)
        canvas.draw()  # type: ignore[no-untyped-call]
        return np.array(canvas.buffer_rgba())[:, :, :3].copy()  # type: ignore[no-untyped-call]
