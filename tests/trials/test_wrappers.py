import copy

import gymnasium as gym
import numpy as np
import pytest

import glucoloop
from glucoloop import Arm, InputError, Trial, VectorWithModels, WithModels

KEYS = {
    "predictor": "arx",
    "detectors": ["rate-of-rise"],
    "run_in": {"days": 7},
    "detector_days": 7,
}
SETTINGS = {"patients": ["adult#001", "adult#007"], "scenario": "faults", "days": 1}


def single(**changes):
    return WithModels(gym.make("glucoloop/T1D-v0", **SETTINGS | changes), **KEYS)


def policy(observations):
    """More insulin for a higher forecast an hour ahead, and for a likelier meal."""
    return (observations[..., 8:9] / 500 + observations[..., 12:13] / 4).astype(np.float32)


class Trained(glucoloop.Agent):
    def act(self, observations):
        return policy(observations)


def test_an_agent_doses_in_a_trial_as_it_did_with_the_wrapper(tmp_path, monkeypatch):
    monkeypatch.setattr("glucoloop.trials.run.write_report", lambda folder: None)
    env, glucose_mgdl, seen = single(patients="adult#007"), [], []
    observation, info = env.reset(seed=4)
    for _ in range(288):
        assert observation in env.observation_space
        glucose_mgdl.append(info["true_glucose_mgdl"])
        seen.append(observation)
        observation, *_, info = env.step(policy(observation))
    assert np.shape(seen) == (288, 7 + 5 + 2)
    assert np.std(seen, axis=0)[7:13].min() > 0.05
    trial = Trial(seed=4, arms=[Arm(Trained, **KEYS)], **SETTINGS | {"patients": "adult#007"})
    traces = glucoloop.run_trial(trial, tmp_path).traces()
    np.testing.assert_array_equal(traces["true_glucose_mgdl"], glucose_mgdl)


def test_the_vector_wrapper_equals_single_ones_through_resets_of_some():
    ours = VectorWithModels(gym.make_vec("glucoloop/T1D-v0", 3, **SETTINGS), **KEYS)
    reference = gym.vector.SyncVectorEnv([single] * 3)
    assert ours.observation_space == reference.observation_space
    seen, expected = (each.reset(seed=2)[0] for each in (ours, reference))
    for step in range(420):
        np.testing.assert_allclose(seen, expected, rtol=1e-5)
        if step in (100, 101):
            mask = np.array([step == 100, True, False])
            seen, expected = (e.reset(options={"reset_mask": mask})[0] for e in (ours, reference))
        else:
            seen, expected = (each.step(policy(expected))[0] for each in (ours, reference))


def test_a_copy_continues_as_its_original():
    env = single()
    observation, _ = env.reset(seed=1)
    for _ in range(100):
        observation = env.step(policy(observation))[0]
    twin = copy.deepcopy(env)
    for _ in range(100):
        observation, copied = (each.step(policy(observation))[0] for each in (env, twin))
        np.testing.assert_array_equal(copied, observation)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "name a predictor"),
        ({"predictor": "oracle"}, "only in trials"),
        ({"predicter": "arx"}, "did you mean"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        WithModels(gym.make("glucoloop/T1D-v0"), **keys)


def test_steps_behind_the_wrappers_back_are_refused():
    env = single()
    env.reset(seed=1)
    env.unwrapped.step([0.25])
    with pytest.raises(InputError, match="every step"):
        env.step([0.25])
