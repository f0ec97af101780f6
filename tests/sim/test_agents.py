import runpy
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import glucoloop

ID = "glucoloop/T1D-v0"


def observations(env, steps, policy=lambda observation: [0.25]):
    seen = [env.reset(seed=1)[0]]
    for _ in range(steps):
        seen.append(env.step(policy(seen[-1]))[0])
    return np.array(seen)


def test_check_env_accepts_all_options_at_once():
    options = {"history": 4, "wearable": True, "announce_meals": False, "random_patient": True}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, scenario="faults", patients={"sample": 5}, **options).unwrapped)


def test_a_history_is_the_last_observations_newest_first():
    plain, stacked = (observations(gym.make(ID, history=n), 100) for n in (1, 3))
    np.testing.assert_array_equal(stacked[2:], np.hstack([plain[2:], plain[1:-1], plain[:-2]]))
    np.testing.assert_array_equal(stacked[0], np.tile(plain[0], 3))


def test_meals_can_be_hidden():
    told, hidden = (observations(gym.make(ID, announce_meals=on), 280) for on in (True, False))
    assert np.count_nonzero(told[:, 3]) == 3
    assert not hidden[:, 3].any()
    assert hidden[:, 0].mean() > told[:, 0].mean() + 30


def test_random_patients_follow_the_seed():
    env = gym.make(ID, random_patient=True, days=1)
    first, second = (
        [env.reset(seed=None if episode else 3)[1]["patient"] for episode in range(60)]
        for _ in range(2)
    )
    assert first == second
    assert len(set(first)) == 10
    assert first[:10] != first[10:20]


def test_an_agent_sees_and_does_the_same_in_a_trial_as_in_the_environment(simulate):
    seen = []

    def policy(rows):
        return np.stack([rows[..., 0] / 500 - rows[..., 16] / 2000, rows[..., 3] / 300], axis=-1)

    class Mine(glucoloop.Agent):
        history, wearable, agent_boluses = 3, True, True

        def act(self, rows):
            seen.append(rows[0])
            return policy(rows)

    scenario = {"extends": "faults", "faults": {"dropouts_per_week": 50}}
    record = simulate(scenario, ["adult#001", "child#001"], days=2, controller=Mine)[:576]
    options = {"history": 3, "wearable": True, "agent_boluses": True}
    env = gym.make(ID, patients="adult#001", scenario=scenario, **options)
    np.testing.assert_array_equal(seen, observations(env, 575, policy))
    cgm_mgdl, age_min, *_, pulse, steps = np.array(seen)[:, :9].T
    np.testing.assert_allclose(cgm_mgdl, record["cgm_mgdl"].ffill(), rtol=1e-6)
    assert list(age_min > 0) == list(record["cgm_mgdl"].isna())
    assert list(pulse) == list(record["heart_rate_bpm"].fillna(0))
    assert list(steps) == list(record["steps"].shift().fillna(0))


def test_the_training_example_runs(tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    script = str(Path(__file__).parents[2] / "examples" / "train_agent.py")
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path), "--steps", "1"])
    runpy.run_path(script, run_name="__main__")
    assert "ppo" in capsys.readouterr().out
