"""Gymnasium wrappers that add a forecast, normality and detections to the observation."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from glucoloop.data.signals import Therapy
from glucoloop.data.units import STEP_MIN, BoolArray, IntArray
from glucoloop.dosing.personal import PersonalModels
from glucoloop.dosing.stack import ModelStage
from glucoloop.errors import InputError, require_known
from glucoloop.sim.agent_arm import model_entries
from glucoloop.sim.cohort import START_TIME
from glucoloop.sim.episodes import Episodes
from glucoloop.sim.prescription import as_prescribed
from glucoloop.trials.arm_models import plan_run_in
from glucoloop.trials.cache import CacheUse
from glucoloop.trials.loading import find_plugins
from glucoloop.trials.run_in import Person
from glucoloop.trials.trial import MODEL_KEYS, ORACLE, Arm


class WithModels(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Appends to each observation what a controller is told of the forecast and the detection.

    Args:
        env: A `glucoloop/T1D-v0`, with its own observations and its own 5-minute steps.
        **keys: As in an `Arm`: `predictor`, `detectors`, `run_in` and their companions.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], **keys: Any) -> None:
        RecordConstructorArgs.__init__(self, **keys)
        super().__init__(env)
        self._slots = _Slots(env, keys)
        self.observation_space = self._slots.widened(env.observation_space)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """The environment's `reset`, with its `seed` and `options`."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._slots.appended_to(observation, is_step=False), info

    def step(self, action: Any) -> Any:
        """The environment's `step`, with its `action`."""
        observation, *rest = self.env.step(action)
        return self._slots.appended_to(observation, is_step=True), *rest


class VectorWithModels(VectorWrapper):
    """`WithModels` for the vector environment.

    Args:
        env: What `gymnasium.make_vec` gives for `glucoloop/T1D-v0`.
        **keys: As for `WithModels`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], **keys: Any) -> None:
        super().__init__(env)
        if env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
            raise InputError("the models cannot follow a same-step autoreset; use another mode")
        self._slots = _Slots(env, keys)
        self.single_observation_space = self._slots.widened(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """The environment's `reset`, with its `seed` and `options`."""
        observations, info = self.env.reset(seed=seed, options=options)
        return self._slots.appended_to(observations, is_step=False), info

    def step(self, actions: Any) -> Any:
        """The environment's `step`, with its `actions`."""
        observations, *rest = self.env.step(actions)
        return self._slots.appended_to(observations, is_step=True), *rest


@dataclass
class _Group:
    """Slots whose episodes began together, and so share a clock."""

    slots: IntArray
    is_current: BoolArray  # false once a slot has begun another episode
    stage: ModelStage
    steps: int = 0


class _Slots:
    def __init__(self, env: Any, keys: dict[str, Any]) -> None:
        self._episodes: Episodes = getattr(env.unwrapped, "_episodes", None)  # type: ignore[assignment]
        if not isinstance(self._episodes, Episodes):
            raise InputError("this wrapper needs glucoloop/T1D-v0, or its own vector environment")
        require_known("key", keys, MODEL_KEYS)
        arm = find_plugins(Arm(controller=object, **keys), [Path.cwd()])
        if arm.predictor == ORACLE:
            raise InputError("the oracle exists only in trials; choose a predictor that is trained")
        pool, scenario = self._episodes.pool, self._episodes.cohort.scenario
        self._run_in = plan_run_in(arm, pool, scenario, CacheUse())
        if not self._run_in.sources():
            raise InputError("name a predictor, or detectors, or both")
        self._models: dict[str, PersonalModels] = {}
        self._groups: list[_Group] = []
        probe = Episodes(self._episodes.settings, 1)
        probe.reset(0, 0, None, np.random.default_rng(0))
        first = self._stage(probe.patients).step(probe.cohort.observe(START_TIME))
        self._entries = np.zeros(
            (len(self._episodes.patients), model_entries(first).shape[1]), "f4"
        )

    def widened(self, space: Any) -> Box:
        if space.shape != self._episodes.observations.shape[1:]:
            raise InputError("apply this wrapper before any that changes the observation")
        limit = np.full(self._entries.shape[1], np.inf, "f4")
        return Box(np.append(space.low, -limit), np.append(space.high, limit), dtype=np.float32)

    def appended_to(self, observations: np.ndarray, *, is_step: bool) -> np.ndarray:
        steps = self._episodes.steps_done
        for group in self._groups:
            group.is_current &= steps[group.slots] > 0
        self._groups = [each for each in self._groups if each.is_current.any()]
        due = list(self._groups) if is_step else []
        if len(slots := np.flatnonzero(steps == 0)):
            stage = self._stage([self._episodes.patients[each] for each in slots])
            due.append(_Group(slots, np.ones(len(slots), np.bool_), stage))
            self._groups.append(due[-1])
        for group in due:
            current = group.slots[group.is_current]
            if (steps[current] != group.steps).any():
                raise InputError("the models have to see every step; apply this wrapper first")
            time = START_TIME + timedelta(minutes=STEP_MIN * group.steps)
            told = group.stage.step(self._episodes.cohort.observe(time, group.slots))
            self._entries[current] = model_entries(told)[group.is_current]
            group.steps += 1
        return np.hstack([observations, self._entries.reshape(*observations.shape[:-1], -1)])

    def _stage(self, patients: list[Any]) -> ModelStage:
        errors = self._episodes.cohort.scenario.prescription
        people = [Person(each, as_prescribed(each, errors)) for each in patients]
        new = {who.patient.name: who for who in people if who.patient.name not in self._models}
        self._models |= self._run_in.models([*new.values()]) if new else {}
        therapy = Therapy.stack([who.therapy for who in people])
        return ModelStage(therapy, [self._models[each.name] for each in patients])
