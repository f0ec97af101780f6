"""A detector of your own: exercise is a pulse that stays nearer to that of a bout than of rest.

From this folder:

    glucoloop dataset free-living --days 60 --out days.parquet
    glucoloop train my_detector:RacingPulse days.parquet --hold-back 0.3 --out model
    glucoloop evaluate model days.parquet --trust my_detector:RacingPulse
"""

import math

import pandas as pd

from glucoloop import Detection, Observation


class RacingPulse:
    exercise_threshold = 0.7

    def fit(self, record: pd.DataFrame) -> None:
        pulses = record["heart_rate_bpm"].groupby(record["label_exercise"]).median()
        self.resting_bpm, self.active_bpm = pulses[0], pulses[1]

    def reset(self) -> None:
        self.effort = 0.0

    def step(self, observation: Observation[float]) -> Detection:
        if math.isnan(observation.heart_rate_bpm):
            return Detection(exercise_probability=math.nan)
        rise_bpm = observation.heart_rate_bpm - self.resting_bpm
        self.effort += 0.6 * (rise_bpm / (self.active_bpm - self.resting_bpm) - self.effort)
        return Detection(exercise_probability=min(max(self.effort, 0.0), 1.0))


if __name__ == "__main__":
    from glucoloop.testing import check_detector

    check_detector(RacingPulse)
    print("RacingPulse keeps the contract.")
