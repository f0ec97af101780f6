"""A copy continues exactly as its original, and neither disturbs the other."""

import pickle
import subprocess
import sys
from copy import deepcopy

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from glucoloop.scenarios.week import STEPS_PER_WEEK

ID = "glucoloop/T1D-v0"
EVENTFUL = {"scenario": "faults", "wearable": True, "history": 3, "random_patient": True}


def through_read_only_buffers(env):
    """As Ray passes an argument."""
    buffers = []
    packed = pickle.dumps(env, 5, buffer_callback=buffers.append)
    return pickle.loads(packed, buffers=[bytes(each.raw()) for each in buffers])


COPIERS = [
    deepcopy,
    lambda env: pickle.loads(pickle.dumps(env)),
    lambda env: cloudpickle.loads(cloudpickle.dumps(env)),
]
MAKERS = {
    "bare": lambda: gym.make(ID, days=8, scenario="montaser-abnormal").unwrapped,
    "wrapped": lambda: gym.wrappers.NormalizeObservation(gym.make(ID, days=8, **EVENTFUL)),
    "vector": lambda: gym.make_vec(
        ID, 2, days=8, scenario="free-living", autoreset_mode="SameStep"
    ),
    "wrapped vector": lambda: gym.wrappers.vector.NormalizeObservation(
        gym.make_vec(ID, 2, days=8, **EVENTFUL)
    ),
}


def play(env, first, last):
    """Moment 0 is the first reset, and each later one a step."""
    outcomes = []
    for moment in range(first, last):
        action = np.full(env.action_space.shape, 0.2 + moment % 3 / 20, np.float32)
        outcomes.append(env.step(action) if moment else env.reset(seed=4))
        if moment and outcomes[-1][3] is True:
            outcomes.append(env.reset())
    return outcomes


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_copy_continues_as_an_environment_that_was_never_copied(make):
    env, untouched, moment, end = make(), make(), 0, 8 * 288
    for start in (0, 100, STEPS_PER_WEEK - 20, end - 20, end + 1):
        for each in (env, untouched):
            play(each, moment, start)
        moment = start + 21
        expected = play(untouched, start, moment)
        for copy in [copier(env) for copier in (*COPIERS, through_read_only_buffers)]:
            assert data_equivalence(play(copy, start, moment), expected, exact=True)
        assert data_equivalence(play(env, start, moment), expected, exact=True)


def test_a_copy_continues_in_another_process():
    settings = {"days": 8, "reward": lambda step: -step.cgm_mgdl, **EVENTFUL}
    envs = [gym.make(ID, **settings), gym.make_vec(ID, 2, **settings)]
    for env in envs:
        play(env, 0, STEPS_PER_WEEK - 20)

    def go_on():
        steps = [(env, np.full(env.action_space.shape, 0.25, np.float32)) for env in envs] * 320
        return [env.step(action) for env, action in steps]

    script = "import pickle, sys; pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)"
    there = subprocess.check_output([sys.executable, "-c", script], input=cloudpickle.dumps(go_on))
    assert data_equivalence(pickle.loads(there), go_on(), exact=True)
