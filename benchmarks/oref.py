"""oref's time for a decision. It also checks that every answer equals the untouched package's.

python benchmarks/oref.py [DAYS]
"""

import sys
import time

import pandas as pd
import psutil
from peer import simglucose_patient_days_per_s

from glucoloop.controllers import BasalBolus, Oref
from glucoloop.controllers.oref.node import shared_node
from glucoloop.data.units import STEPS_PER_DAY
from glucoloop.scenarios import preset
from glucoloop.trials.loop import simulate

SCENARIO = preset("faults")
COMPARED = "adult#001"


class Untouched(Oref):
    _form = "plain"


def timed(controller: type[Oref], patients: str, days: int) -> tuple[pd.DataFrame, float]:
    """The record, and the CPU-seconds of a patient-day, in Python and Node.js together."""
    node = psutil.Process(shared_node(controller._form).pid)

    def used_s() -> float:
        return time.process_time() + sum(node.cpu_times()[:2])

    start = used_s()
    record = simulate(controller, SCENARIO, patients, days=days, seed=1)
    return record, (used_s() - start) * STEPS_PER_DAY / len(record)


def main(days: int = 4) -> None:
    simulate(BasalBolus, SCENARIO, COMPARED, days=1, seed=1)  # loads the kernels
    ours, ours_s = timed(Oref, "adults", days)
    theirs, theirs_s = timed(Untouched, COMPARED, days)
    pd.testing.assert_frame_equal(ours[: len(theirs)], theirs, check_exact=True)
    print(f"All {len(theirs):,} decisions of {COMPARED} are equal, with their reasons.\n")
    peer_s = 1 / simglucose_patient_days_per_s()
    print("| | CPU ms a decision | Times the untouched package | Times simglucose |")
    print("|---|--:|--:|--:|")
    for name, day_s in {"`oref`": ours_s, "Untouched": theirs_s, "simglucose": peer_s}.items():
        step_ms = 1000 * day_s / STEPS_PER_DAY
        print(f"| {name} | {step_ms:.2f} | {theirs_s / day_s:.1f} | {peer_s / day_s:.2f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
