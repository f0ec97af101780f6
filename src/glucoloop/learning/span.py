"""The stretch of a record that a model was trained on, and how to recognise it again."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from glucoloop.data.units import BoolArray, FloatArray

# Rounding or smoothing moves an hourly mean by less. Another run of the same person differs by 10+.
_SAME_RECORDING_MGDL = 3.0


@dataclass(frozen=True)
class TrainedSpan:
    """Every simulation starts on the same date, so times alone cannot tell two runs apart."""

    first: pd.Timestamp
    last: pd.Timestamp
    hours: np.ndarray
    hourly_mean_mgdl: FloatArray

    @classmethod
    def of(cls, history: pd.DataFrame) -> Self:
        means = _hourly_means(history)
        times = history["time"]
        return cls(times.min(), times.max(), means.index.to_numpy(), means.round().to_numpy())

    def rows_in(self, history: pd.DataFrame) -> BoolArray:
        """The rows in the span; none, if the readings there are those of another recording."""
        is_within = history["time"].between(self.first, self.last).to_numpy()
        trained = pd.Series(self.hourly_mean_mgdl, index=self.hours)
        differences_mgdl = (_hourly_means(history[is_within]) - trained).abs().dropna()
        is_other = len(differences_mgdl) > 0 and differences_mgdl.median() > _SAME_RECORDING_MGDL
        return is_within & (not is_other)

    def state(self) -> dict[str, Any]:
        return vars(self) | {"first": self.first.isoformat(), "last": self.last.isoformat()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state | {end: pd.Timestamp(state[end]) for end in ("first", "last")})


def _hourly_means(history: pd.DataFrame) -> pd.Series:
    return history["cgm_mgdl"].groupby(history["time"].dt.floor("h")).mean().dropna()
