"""The reference is Gymnasium's SyncVectorEnv of single environments under its TimeLimit."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics

from glucoloop import InputError

ID = "glucoloop/T1D-v0"
SETTINGS = {"patients": "children", "days": 1, "agent_boluses": True, "history": 2}
SETTINGS["scenario"] = {"extends": "montaser-abnormal", "rescue": {"enabled": False}}


def native_and_reference(mode, count=5, **settings):
    return (
        gym.make_vec(ID, count, autoreset_mode=mode, **settings),
        gym.make_vec(ID, count, "sync", {"autoreset_mode": mode}, **settings),
    )


def assert_same(ours, theirs):
    assert data_equivalence(ours, theirs, exact=True)
    return ours


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limit", [-1, 1, 70, 1000])
def test_every_mode_and_limit_equals_the_reference_through_partial_resets(mode, limit):
    settings = SETTINGS | {"max_episode_steps": limit, "reward": lambda step: -step.insulin_u}
    envs = native_and_reference(mode, **settings)
    assert [each.metadata["autoreset_mode"] for each in envs] == [mode, mode]
    assert_same(*(each.reset(seed=3) for each in envs))
    rng, ends = np.random.default_rng(0), np.zeros(2)
    for step in range(10 if limit == 1 else 300):
        actions = rng.random((5, 2), np.float32) * np.float32([0.5, 0])
        actions[:2, 1] = 0.2
        *_, terminated, truncated, _ = assert_same(*(each.step(actions) for each in envs))
        ends += terminated.sum(), truncated.sum()
        mask = (terminated | truncated) & (mode is AutoresetMode.DISABLED)
        mask[[1, 3]] |= step % 90 == 5
        if mask.any():
            seed = step if step % 4 == 1 else None
            assert_same(*(each.reset(seed=seed, options={"reset_mask": mask}) for each in envs))
    assert ends[1]
    assert ends[0] or limit == 1


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_gymnasiums_wrappers_count_the_same_episodes(mode):
    outcomes = []
    for envs in native_and_reference(mode, 2, max_episode_steps=3):
        envs = DictInfoToList(RecordEpisodeStatistics(envs))
        envs.reset(seed=1)
        infos = [envs.step(np.full((2, 1), 0.25))[4] for _ in range(12)]
        outcomes.append(([sorted(each[0]) for each in infos], list(envs.env.return_queue)))
    assert outcomes[0] == outcomes[1]
    assert len(outcomes[0][1]) >= 6


def test_the_step_that_a_reset_replaces_may_have_any_action_and_reward():
    def reward(step):
        return np.where(step.insulin_u > 0, 1.0, np.nan)

    envs = native_and_reference("NextStep", 2, max_episode_steps=1, reward=reward)
    assert_same(*(each.reset(seed=1) for each in envs))
    for action in (0.25, np.nan, 0.25):
        assert_same(*(each.step(np.full((2, 1), action)) for each in envs))


def test_a_spec_makes_the_same_environment_and_leaves_the_default_alone():
    again = gym.make_vec(gym.make_vec(ID, 2, max_episode_steps=1, autoreset_mode="Disabled").spec)
    again.reset(seed=1)
    assert again.step(np.zeros((2, 1)))[3].all()
    with pytest.raises(InputError, match=r"environment 0 has ended.*reset_mask"):
        again.step(np.zeros((2, 1)))
    assert gym.make_vec(ID, 2).metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


@pytest.mark.parametrize(
    ("settings", "reset", "message"),
    [
        ({"autoreset_mode": "same_step"}, {}, "did you mean 'SameStep'"),
        ({"max_episode_steps": 0}, {}, "max_episode_steps: should be greater"),
        ({}, {"options": {"reset_mask": [0, 2]}}, "true or false"),
        ({}, {"options": {"reset_mask": [True]}}, "2 entries"),
        ({}, {"options": {"reset_mask": [True, False]}}, "reset every environment"),
        ({}, {"seed": [1, -1]}, "seed"),
    ],
)
def test_mistakes_are_named(settings, reset, message):
    with pytest.raises(InputError, match=message):
        gym.make_vec(ID, 2, **settings).reset(**reset)


def test_a_first_reset_that_failed_halfway_allows_no_step():
    envs = gym.make_vec(ID, 2)
    with pytest.raises(InputError):
        envs.reset(seed=[1, -1])
    with pytest.raises(InputError, match="call reset"):
        envs.step(np.zeros((2, 1)))
