"""Enter an agent that was trained in the environment as an arm of a trial."""

from typing import Any, ClassVar

import numpy as np

from glucoloop.data.signals import OBSERVED_SIGNALS, Dose, Observation, Therapy
from glucoloop.data.units import STEP_MIN
from glucoloop.sim import agent


class Agent:
    """A controller that sees and doses exactly as in `glucoloop/T1D-v0`.

    A subclass gives `act`, and sets the three attributes to what the environment was made with.
    """

    history: ClassVar[int] = 1
    wearable: ClassVar[bool] = False
    agent_boluses: ClassVar[bool] = False
    batched = True

    def act(self, observations: np.ndarray) -> Any:
        """An action for each row of `observations`, which has a row for each patient."""
        raise NotImplementedError("a subclass of Agent needs a method called act")

    def reset(self, therapy: Therapy) -> None:
        self._memory = np.array([agent.new_memory(each) for each in therapy.split()])
        self._windows = agent.new_windows(len(self._memory), self.history, self.wearable)
        self._is_first = True

    def step(self, observation: Observation) -> Dose:
        now = np.column_stack([getattr(observation, name) for name in OBSERVED_SIGNALS])
        self._memory[:, agent.STEPS] = observation.minute_of_day // STEP_MIN
        for index in range(len(now)):
            agent.observe(now, self._memory, self._windows, index, self._is_first)
        self._is_first = False
        actions = np.array(self.act(self._windows.reshape(len(now), -1).copy()), np.float64)
        actions = actions.reshape(len(now), 1 + self.agent_boluses)
        rates_u_per_h, boluses_u = np.zeros((2, len(now)))
        if (index := agent.to_doses(actions, now, self._memory, rates_u_per_h, boluses_u)) >= 0:
            rates_u_per_h[index] = np.nan  # which the trial reports, with the patient and the time
        return Dose(basal_u_per_h=rates_u_per_h, bolus_u=boluses_u)
