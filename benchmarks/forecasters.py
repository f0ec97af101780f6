"""CPU time to train on 120 days with default settings, and for a streaming step.

python benchmarks/forecasters.py

Of the networks, only the slowest is trained. A step costs the same whatever the weights are.
"""

import tempfile
import time
from pathlib import Path

from peer import cpu_seconds

import glucoloop
from glucoloop.learning.history import history, observations
from glucoloop.predictors import ForecastStream, fit_predictor
from glucoloop.studies.bhimireddy.experiment import NETWORKS

STEPS = 300
# With patience to spare, no early stop shortens the time.
TRAINED = {"arx": {}, "default": {}, "seq2seq-lstm": {"patience": 1000}}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "days.parquet")
        glucoloop.write_dataset("free-living", file, patients=["adult#001"], days=120)
        record = history(glucoloop.read(file))
    singles, arx_ms = list(observations(record.iloc[:STEPS])), None
    for name in ["arx", "default", *NETWORKS]:
        started = time.process_time()
        options = TRAINED.get(name, {"epochs": 0})
        model = fit_predictor(name, record, options=options)
        training_s = time.process_time() - started
        stream = ForecastStream([model])
        step_ms = 1e3 * cpu_seconds(lambda s=stream: list(map(s.step, singles))) / STEPS
        arx_ms = arx_ms or step_ms
        training = f"; training {training_s:.1f} s" if name in TRAINED else ""
        print(f"{name}: a step {step_ms:.2f} ms, {step_ms / arx_ms:.1f} times arx's{training}")


if __name__ == "__main__":
    main()
