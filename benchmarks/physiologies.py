"""Each physiology's speed, for docs/performance.md."""

import numpy as np
from peer import cpu_seconds

from glucoloop import Arm, Trial, run_trial
from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.sim.bodies import PHYSIOLOGIES
from glucoloop.sim.patients import select_patients
from glucoloop.sim.patients.probe import Probe

PEOPLE = 256


def kernel_speed(model: str) -> float:
    """Patient-days a second."""
    patients = select_patients({"sample": PEOPLE, "model": model})
    probe, nothing = Probe(patients), np.zeros((STEPS_PER_DAY, PEOPLE))
    meals_g = nothing.copy()
    meals_g[:: STEPS_PER_DAY // 3] = 60
    return PEOPLE / cpu_seconds(lambda: probe.response_mgdl(meals_g / 12, meals_g), 20)


def trial_seconds(model: str, scenario: str) -> float:
    """With a quick controller and no traces, so that the simulator is nearly all of the cost."""
    patients, arms = {"sample": PEOPLE, "model": model}, [Arm("basal-bolus")]
    trial = Trial(patients=patients, scenario=scenario, days=14, traces=False, arms=arms)
    return cpu_seconds(lambda: run_trial(trial, workers=1).summary)


def main() -> None:
    print("| Model | Kernel's speed | Speed of `real-life` |\n|---|--:|--:|")
    speeds = {model: kernel_speed(model) for model in PHYSIOLOGIES}
    for model, speed in speeds.items():
        lifelike = trial_seconds(model, "free-living") / trial_seconds(model, "real-life")
        print(f"| `{model}` | {speed / speeds['uva-padova']:.1f} | {lifelike:.2f} |")


if __name__ == "__main__":
    main()
