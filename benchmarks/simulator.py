"""The simulator's speed on one core, as ratios to simglucose in the same run."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gymnasium
import numpy as np
from peer import cpu_seconds, measure_command, simglucose_patient_days_per_s

import glucoloop

SCENARIO = "montaser-abnormal"  # all variability on, with exercise and missed boluses
DAYS = 7
CONTROLLERS = ("basal-bolus", "pid", "zone-mpc", "loop", "adaptive-mpc")


def environment_speed(num_envs: int | None) -> float:
    """Patient-days a second, through Gymnasium's own wrappers, resets included."""
    if num_envs:
        env = gymnasium.make_vec("glucoloop/T1D-v0", num_envs, scenario=SCENARIO, days=DAYS)
    else:
        env = gymnasium.make("glucoloop/T1D-v0", scenario=SCENARIO, days=DAYS)
    action = np.full(env.action_space.shape, 0.25, np.float32)

    def episode() -> None:
        env.reset(seed=1)
        for _ in range(DAYS * 288):
            env.step(action)

    return (num_envs or 1) * DAYS / cpu_seconds(episode)


def trial_speed(controller: str) -> float:
    """Patient-days a second of a whole trial: traces, metrics and report included."""
    arm = glucoloop.Arm(controller)
    trial = glucoloop.Trial(days=14, replicates=10, scenario=SCENARIO, arms=[arm])
    with tempfile.TemporaryDirectory() as out:
        folders = (Path(out, name) for name in ("first", "second"))
        seconds = cpu_seconds(lambda: glucoloop.run_trial(trial, next(folders), workers=1), 2)
    return 10 * trial.replicates * trial.days / seconds


def summary_speed(controller: str, **settings: object) -> float:
    """The same for 260 runs of 28 days, in memory and without traces. A run-in is cached."""
    arms = [glucoloop.Arm(controller, **settings)]
    trial = glucoloop.Trial(days=28, replicates=26, scenario=SCENARIO, traces=False, arms=arms)
    seconds = cpu_seconds(lambda: glucoloop.run_trial(trial, workers=1).summary, 2)
    return 10 * trial.replicates * trial.days / seconds


def smallest_call_seconds() -> float:
    arms = [glucoloop.Arm("pid")]
    trial = glucoloop.Trial(days=1, patients="adult#001", scenario=SCENARIO, arms=arms)
    return cpu_seconds(lambda: glucoloop.run_trial(trial).summary, 10)


def help_seconds() -> float:
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "glucoloop", "--help"], capture_output=True)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def main() -> None:
    peer = simglucose_patient_days_per_s()
    speeds = {
        "simglucose, basal-bolus": peer,
        "Single environment": environment_speed(None),
        "Vector environment of 256": environment_speed(256),
        **{f"Summary only, `{name}`": summary_speed(name) for name in CONTROLLERS},
        # A model's speed does not depend on the length of its run-in.
        "Summary only, `adaptive-mpc` and `default`": summary_speed(
            "adaptive-mpc", predictor="default", run_in={"days": 14}
        ),
        "With traces and report, `basal-bolus`": trial_speed("basal-bolus"),
        "With traces and report, `zone-mpc`": trial_speed("zone-mpc"),
    }
    print("| One core | Patient-days/s | Times simglucose |\n|---|--:|--:|")
    for name, speed in speeds.items():
        print(f"| {name} | {speed:,.{2 if speed < 10 else 0}f} | {speed / peer:,.0f} |")
    with tempfile.TemporaryDirectory() as out:
        cost = measure_command("dataset", "montaser", "--out", Path(out))
    print(f"\n`glucoloop dataset montaser` takes {cost.seconds:.1f} s and {cost.peak_mb:.0f} MB.")
    print(f"One patient for one day, in memory, takes {1000 * smallest_call_seconds():.0f} ms.")
    print(f"`glucoloop --help` takes {help_seconds():.2f} s.")


if __name__ == "__main__":
    main()
