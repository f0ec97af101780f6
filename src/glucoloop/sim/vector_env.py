"""The Gymnasium environment for many patients at once."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from pydantic import BeforeValidator, Field

from glucoloop.data.signals import Therapy
from glucoloop.data.units import BoolArray
from glucoloop.errors import InputError, unknown_name
from glucoloop.sim import agent
from glucoloop.sim.cohort import check_seed
from glucoloop.sim.env import T1DEnv
from glucoloop.sim.episodes import INFO_COLUMNS, Episodes, EpisodeSettings

MAX_ENVS = 65_536


def _as_mode(mode: Any) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        names = [each.value for each in AutoresetMode]
        raise InputError(unknown_name("value", mode, names)) from None


class VectorSettings(EpisodeSettings):
    """Adds what Gymnasium's TimeLimit and SyncVectorEnv do for single environments."""

    # As in gymnasium.make, -1 is no limit.
    max_episode_steps: Annotated[
        int | None, Field(ge=1), BeforeValidator(lambda steps: None if steps == -1 else steps)
    ] = None
    autoreset_mode: Annotated[AutoresetMode, BeforeValidator(_as_mode)] = AutoresetMode.NEXT_STEP

    def steps(self) -> int:
        return min(super().steps(), self.max_episode_steps or super().steps())


class T1DVectorEnv(VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """`num_envs` of T1DEnv in one compiled step, with the results of a SyncVectorEnv of them.

    Environment i gets seed + i. `max_episode_steps=` truncates episodes before `days=` does.

    `autoreset_mode=` says when one whose episode has ended is reset. With "NextStep", the default,
    the reset replaces the next step, whose action is ignored. With "SameStep" it follows at once,
    and the last observation and info are in `infos["final_obs"]` and `infos["final_info"]`. With
    "Disabled", call `reset(options={"reset_mask": terminated | truncated})` before the next step.
    Only those environments then give info, and masks such as `infos["_patient"]` say which.
    """

    metadata = {**T1DEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(self, num_envs: int = 1, **settings: Any) -> None:
        if not isinstance(num_envs, int | np.integer) or not 1 <= num_envs <= MAX_ENVS:
            raise InputError(f"num_envs should be from 1 to {MAX_ENVS:,} (got {num_envs!r})")
        checked = VectorSettings(**settings)
        self.autoreset_mode = checked.autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = int(num_envs)
        self.single_observation_space = agent.observation_space(checked.history, checked.wearable)
        self.single_action_space = agent.action_space(checked.agent_boluses)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = checked.render_mode
        self._episodes = Episodes(checked, self.num_envs)
        self._names = np.empty(self.num_envs, object)

    @property
    def therapy(self) -> Therapy:
        """The prescriptions of the present episodes' patients."""
        return Therapy.stack(self._episodes.therapies)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)))
        if not ((mask == 0) | (mask == 1)).all():
            raise InputError("a reset_mask should hold true or false for each environment")
        is_reset = mask.astype(np.bool_)
        if isinstance(seed, Sequence | np.ndarray):
            seeds = list(seed)
        elif seed is None:
            seeds = [None] * self.num_envs
        else:
            super().reset(seed=check_seed(seed))
            seeds = [seed + index for index in range(self.num_envs)]
        if len(seeds) != self.num_envs or is_reset.shape != (self.num_envs,):
            raise InputError(f"a list of seeds or a reset_mask needs {self.num_envs} entries")
        if not is_reset.all() and not self._episodes.is_started:
            raise InputError("reset every environment before using a reset_mask")
        for index in np.flatnonzero(is_reset).tolist():
            self._restart(index, seeds[index], options)
        return self._episodes.observations.copy(), self._info(is_reset)

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        episodes, mode = self._episodes, self.autoreset_mode
        ended = np.flatnonzero(episodes.ends[0] | episodes.ends[1]).tolist()
        if ended and mode is AutoresetMode.DISABLED:
            raise InputError(
                f"the episode of environment {ended[0]} has ended and autoreset is disabled; "
                'call reset(options={"reset_mask": terminated | truncated})'
            )
        episodes.step(actions, ignored=ended)
        for index in ended:
            self._restart(index, None, None)
        rewards, (terminated, truncated) = episodes.rewards.copy(), episodes.ends.copy()
        final = self._restart_now(terminated | truncated) if mode is AutoresetMode.SAME_STEP else {}
        return episodes.observations.copy(), rewards, terminated, truncated, self._info() | final

    def render(self) -> Any:
        return tuple(display.draw() for display in self._episodes.displays) or None

    def _restart(self, index: int, seed: int | None, options: dict[str, Any] | None) -> None:
        self._episodes.reset(index, seed, options, self.np_random)
        self._names[index] = self._episodes.patients[index].name

    def _restart_now(self, is_over: BoolArray) -> dict[str, Any]:
        """Gives the info that keeps the last step of the episodes that are over."""
        if not is_over.any():
            return {}
        observations = np.full(self.num_envs, None, object)
        final = {"final_obs": observations, "final_info": self._info(is_over)}
        for index in np.flatnonzero(is_over).tolist():
            observations[index] = self._episodes.observations[index].copy()
            self._restart(index, None, None)
        return final | {f"_{key}": is_over.copy() for key in final}

    def _info(self, is_given: BoolArray | None = None) -> dict[str, Any]:
        """Gymnasium's masks say which environments gave a key; the others' entries are blank."""
        now = self._episodes.now
        info = {key: now[:, column].copy() for key, column in INFO_COLUMNS.items()}
        info["patient"] = self._names.copy()
        masks = np.ones((len(info), self.num_envs), np.bool_)
        if is_given is not None:
            masks[:] = is_given
            for values in info.values():
                values[~is_given] = None if values.dtype == object else 0.0
        return info | {f"_{key}": mask for key, mask in zip(info, masks, strict=True)}
