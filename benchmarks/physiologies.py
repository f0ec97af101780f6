"""The figures of docs/model.md: each model's speed, and what stopping insulin does to it."""

import numpy as np
from peer import cpu_seconds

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


def main() -> None:
    results = {model: measure(model) for model in PHYSIOLOGIES}
    print("| Model | Speed | After 4 h | 8 h | 24 h |\n|---|--:|--:|--:|--:|")
    for model, (speed, rises_mgdl) in results.items():
        cells = [f"{speed / results['uva-padova'][0]:.1f}", *(f"+{r:.0f}" for r in rises_mgdl)]
        print(f"| `{model}` |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
