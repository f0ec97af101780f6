"""The stretch of a record that a model was trained on, and how to recognise it again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from glucoloop.data.record import as_record
from glucoloop.data.units import BoolArray, FloatArray
from glucoloop.errors import InputError
from glucoloop.learning.draws import Meals, Noise, carbs_of

_STATE_VERSION = 2
# Rounding or smoothing moves an hourly mean by less. Another recording of a person differs by 10+.
_SAME_RECORDING_MGDL = 3.0
# Two simulations without sensor noise may be that close, though their seeds differ.
_SAME_SIMULATION_MGDL = 1.0


@dataclass(frozen=True)
class Recording:
    """One patient's history, reduced to what tells it from others on the same dates."""

    times: pd.Series
    days: np.ndarray  # on which a sensor or a watch was worn
    hourly_mean_mgdl: pd.Series
    noise: Noise | None
    carbs_g: Mapping[str, pd.Series]

    @classmethod
    def of(cls, history: pd.DataFrame, rows: pd.DataFrame) -> Self:
        """`rows` are those that `history` was made of, with the true_ columns that it lacks."""
        times = history["time"]
        cgm_mgdl = history.get("cgm_raw_mgdl", history["cgm_mgdl"]).astype(np.float64)
        cgm_mgdl = cgm_mgdl.mask(np.isinf(cgm_mgdl))
        is_worn = history[["cgm_mgdl", "heart_rate_bpm", "steps"]].notna().any(axis=1)
        return cls(
            times,
            np.unique(_days(times[is_worn])),
            cgm_mgdl.groupby(times.dt.floor("h")).mean().dropna(),
            Noise.of(cgm_mgdl.set_axis(times)),
            carbs_of(as_record(rows)),
        )

    @property
    def is_simulated(self) -> bool:
        return "eaten" in self.carbs_g


@dataclass(frozen=True)
class TrainedSpan:
    """Every simulation starts on the same date, so times alone cannot tell two runs apart."""

    first: pd.Timestamp
    last: pd.Timestamp
    hours: np.ndarray
    hourly_mean_mgdl: FloatArray
    # A span that version 0.1 saved has none of the rest.
    days: np.ndarray | None = None
    is_simulated: bool = False
    noise: Noise | None = None
    meals: Mapping[str, Meals] = field(default_factory=dict)
    # What the models of a `Trained` all learned from besides: the people of a pre-training.
    shared: tuple["TrainedSpan", ...] = ()

    @classmethod
    def of(cls, recording: Recording) -> Self:
        first, last = recording.times.min(), recording.times.max()
        meals = {
            name: Meals.of(carbs_g.loc[first:last], is_simulated=name == "eaten")
            for name, carbs_g in recording.carbs_g.items()
        }
        return cls(
            first,
            last,
            recording.hourly_mean_mgdl.index.to_numpy(),
            recording.hourly_mean_mgdl.round().to_numpy(),
            recording.days,
            recording.is_simulated,
            recording.noise,
            {name: each for name, each in meals.items() if each},
        )

    def rows_on_its_dates(self, recording: Recording) -> BoolArray:
        is_within = recording.times.between(self.first, self.last).to_numpy()
        if self.days is None:
            return is_within
        return is_within & ~np.isin(_days(recording.times), np.setdiff1d(recording.days, self.days))

    def has_readings_of(self, recording: Recording) -> bool:
        if any(meals.differ_in(carbs_g) for meals, carbs_g in self._meals_beside(recording)):
            return False
        there_mgdl = recording.hourly_mean_mgdl.reindex(self.hours).to_numpy()
        differences_mgdl = np.abs(there_mgdl - self.hourly_mean_mgdl)[~np.isnan(there_mgdl)]
        if not len(differences_mgdl):
            return not self.meals  # unless they can tell, leave the rows out to be safe
        if self.is_simulated and recording.is_simulated:
            return bool(np.mean(differences_mgdl <= _SAME_SIMULATION_MGDL) >= 0.9)
        return bool(np.median(differences_mgdl) <= _SAME_RECORDING_MGDL)

    def has_draws_of(self, recording: Recording) -> bool:
        """Whether `recording` is the same run, perhaps under another controller."""
        if self.noise and recording.noise and self.noise.is_same(recording.noise):
            return True
        return any(meals.recur_in(carbs_g) for meals, carbs_g in self._meals_beside(recording))

    def may_have_draws_of(self, recording: Recording) -> bool:
        """Whether `recording` may be a simulation of these dates, and the span has no draws."""
        if self.days is not None:
            return False
        has_drawn_sizes = Meals.of(recording.carbs_g["announced"], is_simulated=False) is not None
        may_be_simulated = recording.is_simulated or has_drawn_sizes
        return may_be_simulated and bool(self.rows_on_its_dates(recording).any())

    def state(self) -> dict[str, Any]:
        return vars(self) | {
            "version": _STATE_VERSION,
            "first": self.first.isoformat(),
            "last": self.last.isoformat(),
            "noise": vars(self.noise) if self.noise else None,
            "meals": {name: vars(each) for name, each in self.meals.items()},
            "shared": [each.state() for each in self.shared],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        state = dict(state)
        if state.pop("version", 1) > _STATE_VERSION:
            raise InputError("a newer glucoloop trained this model; upgrade, or train it again")
        state |= {end: pd.Timestamp(state[end]) for end in ("first", "last")}
        state["noise"] = Noise(**state["noise"]) if state.get("noise") else None
        state["meals"] = {name: Meals(**each) for name, each in state.get("meals", {}).items()}
        state["shared"] = tuple(map(cls.from_state, state.get("shared", ())))
        return cls(**state)

    def _meals_beside(self, recording: Recording) -> list[tuple[Meals, pd.Series]]:
        both = self.meals.keys() & recording.carbs_g.keys()
        return [(self.meals[name], recording.carbs_g[name]) for name in both]


def recordings(record: pd.DataFrame, histories: Mapping[str, pd.DataFrame]) -> dict[str, Recording]:
    """Of each patient in `histories`, which were made of `record`."""
    rows = record.groupby(record["patient"].astype("str").to_numpy()).indices
    return {who: Recording.of(each, record.iloc[rows[who]]) for who, each in histories.items()}


def _days(times: pd.Series) -> np.ndarray:
    return times.to_numpy().astype("datetime64[D]")
