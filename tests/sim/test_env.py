import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from glucoloop import InputError, PluginError

ID = "glucoloop/T1D-v0"


def episode(env, action, seed=1, **reset):
    steps = [(env.reset(seed=seed, **reset)[0], 0.0, False, False, {})]
    while not (steps[-1][2] or steps[-1][3]):
        steps.append(env.step(action))
    return steps


@pytest.mark.parametrize("agent_boluses", [False, True])
def test_check_env_gives_no_warning(agent_boluses):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, agent_boluses=agent_boluses, render_mode="rgb_array").unwrapped)


def test_a_seed_reproduces_an_episode_and_another_changes_it():
    env = gym.make(ID, patients="adult#003", days=1)
    first, other, again = (episode(env, [0.25], seed) for seed in (1, 2, 1))
    assert len(first) == 289
    assert data_equivalence(first, again, exact=True)
    assert not data_equivalence(first, other)
    assert not data_equivalence(first, episode(env, [0.25], seed=None))


@pytest.mark.parametrize("reward", [None, lambda step: -step.insulin_u - 9 * step.terminated])
def test_the_native_vector_env_equals_the_synchronous_one_across_episode_ends(reward):
    settings = {"patients": "children", "days": 1, "agent_boluses": True, "reward": reward}
    settings["scenario"] = {"extends": "montaser-abnormal", "rescue": {"enabled": False}}
    native = gym.make_vec(ID, 9, "vector_entry_point", **settings)
    synchronous = gym.make_vec(ID, 9, "sync", **settings)
    assert data_equivalence(native.reset(seed=5), synchronous.reset(seed=5), exact=True)
    rng, ends = np.random.default_rng(0), np.zeros(2)
    for _ in range(620):
        actions = rng.random((9, 2), np.float32) * np.float32([0.5, 0])
        actions[::4, 1] = 0.1
        step = native.step(actions)
        assert data_equivalence(step, synchronous.step(actions), exact=True)
        ends += step[2].sum(), step[3].sum()
    assert ends.min() >= 5


def test_ending_an_episode_early_does_not_pay():
    unaided = {"extends": "unannounced", "rescue": {"enabled": False}}
    env = gym.make(ID, patients="adult#001", scenario=unaided, agent_boluses=True, days=2)
    overdose, neglect = episode(env, [1, 1]), episode(env, [0.1, 0])
    assert overdose[-1][2]
    assert overdose[-1][4]["true_glucose_mgdl"] < 20
    assert min(step[1] for step in overdose + neglect) >= 0
    assert sum(step[1] for step in overdose) < sum(step[1] for step in neglect)


def test_the_action_scales_to_the_patient_and_the_person_boluses():
    env = gym.make(ID, scenario="nominal", days=1)
    steps = episode(env, [0.5], options={"patient": "adult#002"})
    therapy = env.unwrapped.therapy
    assert therapy.patient == "adult#002"
    assert steps[1][4]["basal_u"] == pytest.approx(2 * therapy.basal_u_per_h / 12)
    assert steps[84][0][3] == 40
    assert steps[85][4]["bolus_u"] == pytest.approx(40 / therapy.carb_ratio_g_per_u)
    np.testing.assert_allclose(steps[72][0][5:], [1, 0], atol=1e-6)


def test_patients_take_turns():
    env = gym.make(ID, patients=["adult#001", "child#002"])
    names = [env.reset(seed=seed)[1]["patient"] for seed in (0, None, None)]
    assert names == ["adult#001", "child#002", "adult#001"]


def test_the_picture_follows_the_episode():
    env = gym.make(ID, render_mode="rgb_array", days=1)
    env.reset(seed=1)
    before = env.render()
    episode(env, [0.25])
    assert (before.shape, before.dtype) == ((400, 640, 3), np.uint8)
    assert (before != env.render()).any()


@pytest.mark.parametrize(
    ("settings", "action", "error", "message"),
    [
        ({"patient": "adults"}, 0, InputError, "did you mean 'patients'"),
        ({"scenario": "nominl"}, 0, InputError, "did you mean 'nominal'"),
        ({"days": 0}, 0, InputError, "days"),
        ({}, [np.nan], InputError, "adult#002 is NaN"),
        ({}, [0.1, 0.2], InputError, r"shape \(1,\)"),
        ({"reward": lambda step: np.nan}, [0.2], PluginError, "reward"),
    ],
)
def test_mistakes_are_named(settings, action, error, message):
    with pytest.raises(error, match=message):
        episode(gym.make(ID, **settings), action)
