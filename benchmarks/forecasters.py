"""CPU time to train on 120 days with default settings, and for a streaming step.

python benchmarks/forecasters.py [PREDICTOR ...]
"""

import sys
import tempfile
import time
from pathlib import Path

from peer import cpu_seconds

import glucoloop
from glucoloop.learning.history import history, observations
from glucoloop.predictors import ForecastStream, fit_predictor
from glucoloop.studies.bhimireddy import NETWORKS

STEPS = 500


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "days.parquet")
        glucoloop.write_dataset("free-living", file, patients=["adult#001"], days=120)
        record = history(glucoloop.read(file))
    singles, arx_ms = list(observations(record.iloc[:STEPS])), None
    for name in ["arx", *names]:
        started = time.process_time()
        # With patience to spare, no early stop shortens the time.
        model = fit_predictor(name, record, options={"patience": 1000} if name in NETWORKS else {})
        training_s = time.process_time() - started
        stream = ForecastStream([model])
        step_ms = 1e3 * cpu_seconds(lambda s=stream: list(map(s.step, singles))) / STEPS
        arx_ms = arx_ms or step_ms
        print(
            f"{name}: training {training_s:.1f} s; a step {step_ms:.2f} ms, "
            f"{step_ms / arx_ms:.1f} times arx's"
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["default", *NETWORKS])
