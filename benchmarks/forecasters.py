"""CPU time to train on 120 days with default settings, and for a streaming step."""

import tempfile
import time
from pathlib import Path

from markdown_table import print_table
from peer import cpu_seconds

import glucoloop
from glucoloop.learning.history import history, observations
from glucoloop.predictors import ForecastStream, fit_predictor

STEPS = 300
# Of the networks, the slowest to train. With patience to spare, no early stop shortens the time.
TRAINED = {"arx": {}, "default": {}, "seq2seq-lstm": {"patience": 1000}}


def main(days: int = 120) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "days.parquet")
        glucoloop.write_dataset("free-living", file, patients=["adult#001"], days=days)
        record = history(glucoloop.read(file))
    singles, costs = list(observations(record.iloc[:STEPS])), {}
    for name, options in TRAINED.items():
        started = time.process_time()
        model = fit_predictor(name, record, options=options)
        training_s = time.process_time() - started
        stream = ForecastStream([model])
        step_ms = 1e3 * cpu_seconds(lambda s=stream: list(map(s.step, singles))) / STEPS
        costs[name] = training_s, step_ms
    print_table(
        ["Predictor", f"Training on {days} days, s", "A step, ms", "Times `arx`'s step"],
        (
            [f"`{name}`", f"{s:.{1 if s < 10 else 0}f}", f"{ms:.2f}", f"{ms / costs['arx'][1]:.0f}"]
            for name, (s, ms) in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
