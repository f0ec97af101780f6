"""The Gymnasium environment for many patients at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from glucoloop.data.signals import Therapy
from glucoloop.errors import InputError
from glucoloop.sim import agent
from glucoloop.sim.cohort import check_seed
from glucoloop.sim.env import T1DEnv
from glucoloop.sim.episodes import INFO_COLUMNS, Episodes, EpisodeSettings
from glucoloop.sim.render import Display

MAX_ENVS = 65_536


class T1DVectorEnv(VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """`num_envs` of T1DEnv in one compiled step, with the results of a SyncVectorEnv of them.

    Environment i gets seed + i. One whose episode has ended is reset by the next step.
    """

    metadata = {**T1DEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(self, num_envs: int = 1, **settings: Any) -> None:
        if not isinstance(num_envs, int | np.integer) or not 1 <= num_envs <= MAX_ENVS:
            raise InputError(f"num_envs should be from 1 to {MAX_ENVS:,} (got {num_envs!r})")
        checked = EpisodeSettings(**settings)
        self.num_envs = int(num_envs)
        self.single_observation_space = agent.observation_space(checked.history, checked.wearable)
        self.single_action_space = agent.action_space(checked.agent_boluses)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = checked.render_mode
        self._reward = checked.reward
        self._episodes = Episodes(checked, self.num_envs)
        self._displays = [Display() for _ in range(self.num_envs)] if self.render_mode else []
        self._names = np.empty(self.num_envs, object)

    @property
    def therapy(self) -> Therapy:
        """The prescriptions of the present episodes' patients."""
        return Therapy.stack([patient.therapy for patient in self._episodes.patients])

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = dict(options or {})
        is_reset = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)), np.bool_)
        if isinstance(seed, Sequence | np.ndarray):
            seeds = list(seed)
        elif seed is None:
            seeds = [None] * self.num_envs
        else:
            super().reset(seed=check_seed(seed))
            seeds = [seed + index for index in range(self.num_envs)]
        if len(seeds) != self.num_envs or is_reset.shape != (self.num_envs,):
            raise InputError(f"a list of seeds or a reset_mask needs {self.num_envs} entries")
        if not is_reset.all() and None in self._names:
            raise InputError("reset every environment before using a reset_mask")
        for index in np.flatnonzero(is_reset).tolist():
            self._restart(index, seeds[index], options)
        return self._episodes.observations.copy(), self._info()

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        episodes = self._episodes
        ended = np.flatnonzero(episodes.ends[0] | episodes.ends[1]).tolist()
        episodes.step(actions)
        if self._reward:
            episodes.replace_rewards(self._reward, single=False)
        for display, now in zip(self._displays, episodes.now, strict=False):
            display.add(now)
        for index in ended:
            self._restart(index, None, None)
        terminated, truncated = episodes.ends.copy()
        observations, rewards = episodes.observations.copy(), episodes.rewards.copy()
        return observations, rewards, terminated, truncated, self._info()

    def render(self) -> Any:
        return tuple(display.draw() for display in self._displays) or None

    def _restart(self, index: int, seed: int | None, options: dict[str, Any] | None) -> None:
        self._episodes.reset(index, seed, options, self.np_random)
        self._names[index] = self._episodes.patients[index].name
        if self._displays:
            self._displays[index].start(self._names[index], self._episodes.now[index])

    def _info(self) -> dict[str, Any]:
        now = self._episodes.now
        info = {key: now[:, column].copy() for key, column in INFO_COLUMNS.items()}
        info["patient"] = self._names.copy()
        # Gymnasium's masks say which environments gave a key.
        masks = np.ones((len(info), self.num_envs), np.bool_)
        return info | {f"_{key}": mask for key, mask in zip(info, masks, strict=True)}
