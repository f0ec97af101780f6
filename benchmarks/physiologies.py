"""The figures of docs/model.md: each model's speeds, and what stopping insulin does to it."""

import numpy as np
from peer import cpu_seconds

from glucoloop import Arm, Trial, run_trial
from glucoloop.data.units import STEPS_PER_DAY, STEPS_PER_HOUR
from glucoloop.sim.bodies import PHYSIOLOGIES
from glucoloop.sim.patients import select_patients
from glucoloop.sim.patients.probe import Probe

PEOPLE = 256


def measure(model: str) -> tuple[float, list[float]]:
    """Patient-days a second, and the median rise after 4, 8 and 24 hours without insulin."""
    patients = select_patients({"sample": PEOPLE, "model": model})
    probe, nothing = Probe(patients), np.zeros((STEPS_PER_DAY, PEOPLE))
    meals_g = nothing.copy()
    meals_g[:: STEPS_PER_DAY // 3] = 60
    speed = PEOPLE / cpu_seconds(lambda: probe.response_mgdl(meals_g / 12, meals_g), 20)
    basal_u = np.array([each.therapy.basal_u_per_h for each in patients]) / STEPS_PER_HOUR
    rise = probe.response_mgdl(nothing - basal_u, nothing) - probe.response_mgdl(nothing, nothing)
    return speed, [np.median(rise[hours * STEPS_PER_HOUR - 1]) for hours in (4, 8, 24)]


def trial_seconds(model: str, scenario: str) -> float:
    """With a quick controller and no traces, so that the simulator is nearly all of the cost."""
    patients, arms = {"sample": PEOPLE, "model": model}, [Arm("basal-bolus")]
    trial = Trial(patients=patients, scenario=scenario, days=14, traces=False, arms=arms)
    return cpu_seconds(lambda: run_trial(trial, workers=1).summary)


def main() -> None:
    results = {model: measure(model) for model in PHYSIOLOGIES}
    print("| Model | Kernel's speed | Speed of `real-life` | After 4 h | 8 h | 24 h |")
    print("|---|--:|--:|--:|--:|--:|")
    for model, (speed, rises_mgdl) in results.items():
        lifelike = trial_seconds(model, "free-living") / trial_seconds(model, "real-life")
        cells = [
            f"{speed / results['uva-padova'][0]:.1f}",
            f"{lifelike:.2f}",
            *(f"+{r:.0f}" for r in rises_mgdl),
        ]
        print(f"| `{model}` |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
