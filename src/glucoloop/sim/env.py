"""The Gymnasium environment for one patient at a time."""

from typing import Any

import gymnasium
import numpy as np

from glucoloop.data.signals import Therapy
from glucoloop.sim import agent
from glucoloop.sim.episodes import INFO_COLUMNS, Episodes, EpisodeSettings


class T1DEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """Dose insulin every 5 minutes for a virtual patient with type 1 diabetes.

    Action: a number in [0, 1], the insulin rate from none to 4 times the patient's basal rate, so
    0.25 is the prescription. The person boluses for the meals that they announce. With
    `agent_boluses=True` they do not, and a second number is the bolus, from none to half of the
    total daily dose. Numbers outside [0, 1] are clipped.

    Observation: CGM (mg/dL, held through a gap), its age (min), insulin delivered in the last step
    (U), carbs announced now (g), exercise announced now (min), and the clock's sine and cosine.
    `wearable=True` adds heart rate and the last step's steps, 0 where unknown. `history=n` gives
    the last n of these in one flat row, newest first. `announce_meals=False` hides every meal.

    Reward: 1 less a hundredth of Kovatchev's risk of the true glucose; 1 at 112.5 mg/dL and never
    below 0. `reward=` takes a function of a `glucoloop.Transition` instead.

    Start: Monday 00:00, fasting on the basal rate. `patients=` take turns, episode by episode;
    `random_patient=True` draws one for each, and `reset(options={"patient": name})` picks one.
    `patients=` and `scenario=` are as in a trial.

    End: terminated when true glucose leaves 20 to 600 mg/dL; truncated after `days=` (7).
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 12}  # noqa: RUF012

    def __init__(self, **settings: Any) -> None:
        checked = EpisodeSettings(**settings)
        self.observation_space = agent.observation_space(checked.history, checked.wearable)
        self.action_space = agent.action_space(checked.agent_boluses)
        self.render_mode = checked.render_mode
        self._episodes = Episodes(checked, 1, is_single=True)

    @property
    def therapy(self) -> Therapy[float]:
        """The prescription of the present episode's patient."""
        return self._episodes.therapies[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        episodes = self._episodes
        episodes.reset(0, seed, options, self.np_random)
        return episodes.observations[0].copy(), self._info()

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        episodes.step(action)
        (terminated,), (truncated,) = episodes.ends.tolist()
        observation = episodes.observations[0].copy()
        return observation, episodes.rewards.item(), terminated, truncated, self._info()

    def render(self) -> Any:
        return self._episodes.displays[0].draw() if self._episodes.displays else None

    def _info(self) -> dict[str, Any]:
        (now,) = self._episodes.now.tolist()
        info = {key: now[column] for key, column in INFO_COLUMNS.items()}
        info["patient"] = self._episodes.patients[0].name
        return info
