"""Train a Stable-Baselines3 agent on sampled adults, and try it on the published ones.

pip install stable-baselines3
python examples/train_agent.py agent-results
"""

import argparse

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers import TransformAction, TransformObservation
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import glucoloop

SCENARIO = "free-living-unannounced"
HISTORY = 36  # steps of 5 minutes


def features(observations: np.ndarray) -> np.ndarray:
    """Glucose, its changes, recent insulin and the clock, all of about unit size."""
    window = observations.reshape(*observations.shape[:-1], HISTORY, -1)
    cgm_mgdl, insulin_u = window[..., :18:3, 0], window[..., 2]
    half_hours_u = insulin_u.reshape(*insulin_u.shape[:-1], -1, 6).sum(axis=-1)
    level, changes = 2 * np.log(cgm_mgdl[..., :1] / 140), -np.diff(cgm_mgdl) / 15
    return np.concatenate([level, changes, half_hours_u - 1, window[..., 0, 5:]], axis=-1)


def to_action(output: np.ndarray) -> np.ndarray:
    """An untrained network gives about 0, which should be the prescribed basal rate."""
    return 0.25 * (1 + output)


def reward(step: glucoloop.Transition) -> float:
    """Rescue carbs cost something, or overdosing would look safe."""
    distance = np.log(max(step.true_glucose_mgdl, 1) / 125)
    return 0.05 * max(1 - 3 * distance**2, 0) - step.rescue_g / 60


def make_env() -> gymnasium.Env:
    env = gymnasium.make(
        "glucoloop/T1D-v0",
        patients={"sample": 200},
        random_patient=True,
        scenario=SCENARIO,
        history=HISTORY,
        reward=reward,
    )
    env = TransformObservation(env, features, Box(-np.inf, np.inf, (14,)))
    return TransformAction(env, to_action, Box(-1, 3, (1,)))


class TrainedAgent(glucoloop.Agent):
    history = HISTORY

    def __init__(self, model: PPO) -> None:
        self.model = model

    def act(self, observations: np.ndarray) -> np.ndarray:
        outputs, _ = self.model.predict(features(observations), deterministic=True)
        return to_action(outputs)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train an agent and enter it in a trial.")
    parser.add_argument("out", help="folder for the trial's results")
    parser.add_argument("--steps", type=int, default=500_000)
    arguments = parser.parse_args()

    envs = make_vec_env(make_env, n_envs=32, seed=100)
    model = PPO("MlpPolicy", envs, n_steps=256, batch_size=512, n_epochs=5, seed=100)
    model.learn(arguments.steps)

    arms = [glucoloop.Arm(controller=name) for name in ("basal-bolus", "pid", "zone-mpc")]
    arms.append(glucoloop.Arm(name="ppo", controller=TrainedAgent, options={"model": model}))
    trial = glucoloop.Trial(seed=1, days=14, patients="adults", scenario=SCENARIO, arms=arms)
    summary = glucoloop.run_trial(trial, arguments.out, workers=1).summary
    shown = ["tir_pct", "below_70_pct", "below_54_pct", "rescue_g_per_day", "life_threatening"]
    print(summary.groupby("arm", sort=False)[shown].mean().round(2).to_string())


if __name__ == "__main__":
    main()
