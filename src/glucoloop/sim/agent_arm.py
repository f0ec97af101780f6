"""Enter an agent that was trained in the environment as an arm of a trial."""

from typing import Any, ClassVar

import numpy as np

from glucoloop.data.signals import OBSERVED_SIGNALS, Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN, FloatArray
from glucoloop.sim import agent

_FORECAST_MIN = np.array([30, 60, 120, 240])


def model_entries(observation: Observation) -> FloatArray:
    """What an agent sees of the forecast and the detection, in a row for each patient.

    Without a forecast the CGM stands in, or 0 in a gap. An unknown normality is 1, and an unknown
    probability 0.
    """
    columns: list[Any] = [np.empty((len(observation.cgm_mgdl), 0))]
    if forecast := observation.forecast:
        steps = np.minimum(_FORECAST_MIN // STEP_MIN, forecast.forecast_mgdl.shape[1])
        mgdl = forecast.forecast_mgdl[:, steps - 1]
        mgdl = np.where(np.isnan(mgdl), observation.cgm_mgdl[:, None], mgdl)
        columns += [mgdl, np.nan_to_num(forecast.normality, nan=1.0)]
    if detection := observation.detection:
        for chance in (detection.meal_probability, detection.exercise_probability):
            columns.append(np.zeros(len(columns[0])) if chance is None else chance)
    return np.asarray(np.nan_to_num(np.column_stack(columns)), np.float32)


class Agent:
    """A controller that sees and doses exactly as in `glucoloop/T1D-v0`.

    A subclass gives `act`, and sets the three attributes to what the environment was made with.
    If the arm has a predictor or detectors, it sees what `WithModels` adds for them too.
    """

    history: ClassVar[int] = 1
    wearable: ClassVar[bool] = False
    agent_boluses: ClassVar[bool] = False
    batched = True

    def act(self, observations: np.ndarray) -> Any:
        """An action for each row of `observations`, which has a row for each patient."""
        raise NotImplementedError("a subclass of Agent needs a method called act")

    def reset(self, therapy: Therapy) -> None:
        """Start afresh, on the prescriptions `therapy`."""
        self._memory = np.array([agent.new_memory(each) for each in therapy.split()])
        self._windows = agent.new_windows(len(self._memory), self.history, self.wearable)
        self._is_first = True

    def step(self, observation: Observation) -> Dose:
        """The doses that answer `observation`."""
        now = np.column_stack([getattr(observation, name) for name in OBSERVED_SIGNALS])
        self._memory[:, agent.STEPS] = observation.minute_of_day // STEP_MIN
        for index in range(len(now)):
            agent.observe(now, self._memory, self._windows, index, self._is_first)
        self._is_first = False
        seen = np.hstack([self._windows.reshape(len(now), -1), model_entries(observation)])
        actions = np.array(self.act(seen), np.float64)
        actions = actions.reshape(len(now), 1 + self.agent_boluses)
        rates_u_per_h, boluses_u = np.zeros((2, len(now)))
        if (index := agent.to_doses(actions, now, self._memory, rates_u_per_h, boluses_u)) >= 0:
            rates_u_per_h[index] = np.nan  # which the trial reports, with the patient and the time
        return Dose(basal_u_per_h=rates_u_per_h, bolus_u=boluses_u)
