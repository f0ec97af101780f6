"""A predictor of your own: glucose drifts back to what is usual at that hour.

From this folder:

    glucoloop dataset montaser --out data
    glucoloop train my_predictor:BackToUsual data/train.parquet --out model
    glucoloop evaluate model data/normal.parquet --trust my_predictor:BackToUsual
"""

import math

import numpy as np
import pandas as pd

from glucoloop import Forecast, Observation


class BackToUsual:
    horizon_min = 120

    def __init__(self, half_life_min: float = 90) -> None:
        self.half_life_min = half_life_min

    def fit(self, record: pd.DataFrame) -> None:
        hourly = record["cgm_mgdl"].groupby(record["time"].dt.hour).mean().dropna()
        self.hours, self.usual_mgdl = hourly.index.to_numpy() + 0.5, hourly.to_numpy()

    def reset(self) -> None:
        self.excess_mgdl = math.nan

    def step(self, observation: Observation[float]) -> Forecast:
        ahead_min = np.arange(0, self.horizon_min + 1, 5)
        hours = (observation.minute_of_day + ahead_min) / 60
        usual_mgdl = np.interp(hours, self.hours, self.usual_mgdl, period=24)
        if not math.isnan(observation.cgm_mgdl):
            self.excess_mgdl = observation.cgm_mgdl - usual_mgdl[0]
        expected_mgdl = usual_mgdl + self.excess_mgdl * 0.5 ** (ahead_min / self.half_life_min)
        return Forecast(forecast_mgdl=expected_mgdl[1:])


if __name__ == "__main__":
    from glucoloop.testing import check_predictor

    check_predictor(BackToUsual)
    print("BackToUsual keeps the contract.")
