"""What a plug-in is told and what it answers.

For a one-patient plug-in each field is a plain number. For a batched one it is an array with an
entry for each patient, always in the same order. NaN means unknown and 0 means none.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from enum import IntEnum
from typing import Any, Generic

import numpy as np
from typing_extensions import TypeVar

from glucoloop.data.units import FloatArray

Value = TypeVar("Value", float, FloatArray, default=FloatArray)


class Event(IntEnum):
    """What the person reported. The record's `event` column holds the names in lower case."""

    NONE = 0
    BREAKFAST = 1
    LUNCH = 2
    DINNER = 3
    MEAL = 4
    SNACK = 5
    NIGHT = 6
    HYPO_TREATMENT = 7


@dataclass(frozen=True, kw_only=True, slots=True)
class Therapy(Generic[Value]):
    """The prescription: all that a controller knows of a patient beforehand."""

    patient: Any  # a name; in a batch, a tuple of names, which repeat across replicates
    basal_u_per_h: Value
    carb_ratio_g_per_u: Value
    correction_mgdl_per_u: Value
    total_daily_u: Value
    weight_kg: Value

    @staticmethod
    def stack(therapies: Sequence["Therapy[float]"]) -> "Therapy[FloatArray]":
        """Join one-patient prescriptions into a batch."""
        numbers = {
            name: np.array([getattr(each, name) for each in therapies], dtype=np.float64)
            for name in _THERAPY_NUMBERS
        }
        return Therapy(patient=tuple(each.patient for each in therapies), **numbers)

    def split(self: "Therapy[FloatArray]") -> list["Therapy[float]"]:
        """The one-patient prescriptions of a batch."""
        return [
            Therapy(patient=patient, **{n: float(getattr(self, n)[i]) for n in _THERAPY_NUMBERS})
            for i, patient in enumerate(self.patient)
        ]


@dataclass(frozen=True, kw_only=True, slots=True)
class Observation(Generic[Value]):
    """What a real device would know at `time`, the local clock that a whole batch shares."""

    time: datetime
    cgm_mgdl: Value  # NaN in a gap
    carbs_g: Value  # announced now, as the person counted them; never rescue carbs
    exercise_min: Value  # length of a bout that is announced as starting now
    event: Value  # compares equal to a member of Event
    heart_rate_bpm: Value
    last_basal_u: Value  # delivered in the 5 minutes before `time`
    last_bolus_u: Value
    last_steps: Value  # walked in the 5 minutes before `time`

    @property
    def minute_of_day(self) -> int:
        return self.time.hour * 60 + self.time.minute

    @staticmethod
    def batch(time: datetime, cgm_mgdl: Any, **others: Any) -> "Observation[FloatArray]":
        """Build a batch by hand, as for a test: no wearable and nothing else, unless given."""
        cgm = np.array(cgm_mgdl, dtype=np.float64, ndmin=1)
        values: dict[str, Any] = dict.fromkeys(OBSERVED_SIGNALS, 0.0)
        values |= {"cgm_mgdl": cgm, "heart_rate_bpm": math.nan, "last_steps": math.nan, **others}
        arrays = {name: np.full(cgm.shape, each, np.float64) for name, each in values.items()}
        return Observation(time=time, **arrays)

    def split(self: "Observation[FloatArray]") -> list["Observation[float]"]:
        """The one-patient observations of a batch."""
        columns = [getattr(self, name).tolist() for name in OBSERVED_SIGNALS]
        return [
            Observation(time=self.time, **dict(zip(OBSERVED_SIGNALS, row, strict=True)))
            for row in zip(*columns, strict=True)
        ]


@dataclass(frozen=True, kw_only=True, slots=True)
class Dose(Generic[Value]):
    """Insulin for the next 5 minutes. In a batch, a plain number applies to every patient."""

    basal_u_per_h: Value | float
    bolus_u: Value | float = 0.0
    # Each entry, a number or a text, becomes a column of the traces.
    diagnostics: Mapping[str, Any] = field(default_factory=dict)


OBSERVED_SIGNALS = tuple(each.name for each in fields(Observation) if each.name != "time")
_THERAPY_NUMBERS = tuple(each.name for each in fields(Therapy) if each.name != "patient")
