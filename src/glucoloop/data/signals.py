"""What a plug-in is told and what it answers.

For a one-patient plug-in each field is a plain number. For a batched one it is an array with an
entry for each patient, always in the same order. NaN means unknown and 0 means none.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from enum import IntEnum
from typing import Any, Generic, Self

import numpy as np
from typing_extensions import TypeVar

from glucoloop.data.answers import Detection, Forecast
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
    """The prescription: all that a controller knows of a patient beforehand.

    Attributes:
        patient: A name; in a batch, a tuple of names, which repeat across replicates.
        basal_u_per_h: The basal rate.
        carb_ratio_g_per_u: The carbs that one unit covers.
        correction_mgdl_per_u: The fall in glucose that one unit is taken to cause.
        total_daily_u: The usual daily dose.
        weight_kg: The body's weight.
        response: The `Response` fitted on the run-in, or None without one; in a batch, a tuple.
    """

    patient: Any
    basal_u_per_h: Value
    carb_ratio_g_per_u: Value
    correction_mgdl_per_u: Value
    total_daily_u: Value
    weight_kg: Value
    response: Any = None

    @staticmethod
    def stack(therapies: Sequence["Therapy[float]"]) -> "Therapy[FloatArray]":
        """Join the one-patient `therapies` into a batch."""
        numbers = {
            name: np.array([getattr(each, name) for each in therapies], dtype=np.float64)
            for name in _THERAPY_NUMBERS
        }
        names, responses = zip(*((each.patient, each.response) for each in therapies), strict=True)
        return Therapy(patient=names, response=responses if all(responses) else None, **numbers)

    def split(self: "Therapy[FloatArray]") -> list["Therapy[float]"]:
        """The one-patient prescriptions of a batch."""
        return [
            Therapy(
                patient=patient,
                response=self.response and self.response[i],
                **{n: float(getattr(self, n)[i]) for n in _THERAPY_NUMBERS},
            )
            for i, patient in enumerate(self.patient)
        ]


@dataclass(frozen=True, kw_only=True, slots=True)
class Observation(Generic[Value]):
    """What a real device would know.

    Attributes:
        time: The local clock, which a whole batch shares.
        cgm_mgdl: The reading; NaN in a gap.
        carbs_g: Announced now, as the person counted them; never rescue carbs.
        exercise_min: The length of a bout that is announced as starting now.
        event: What the person reports; it compares equal to a member of `Event`.
        heart_rate_bpm: From a wearable.
        last_basal_u: Delivered in the 5 minutes before `time`.
        last_bolus_u: Likewise.
        last_steps: Walked in the 5 minutes before `time`.
        forecast: For a controller, this step's `Forecast`; None if the arm has no predictor.
        detection: For a controller, this step's `Detection`; None if the arm has no detectors.
    """

    time: datetime
    cgm_mgdl: Value
    carbs_g: Value
    exercise_min: Value
    event: Value
    heart_rate_bpm: Value
    last_basal_u: Value
    last_bolus_u: Value
    last_steps: Value
    forecast: Forecast | None = None
    detection: Detection | None = None

    @property
    def minute_of_day(self) -> int:
        """Since midnight on the local clock."""
        return self.time.hour * 60 + self.time.minute

    @staticmethod
    def batch(time: datetime, cgm_mgdl: Any, **others: Any) -> "Observation[FloatArray]":
        """A batch with `cgm_mgdl` at `time`, as for a test; `others` are any further fields."""
        cgm = np.array(cgm_mgdl, dtype=np.float64, ndmin=1)
        values: dict[str, Any] = dict.fromkeys(OBSERVED_SIGNALS, 0.0)
        values |= {"cgm_mgdl": cgm, "heart_rate_bpm": math.nan, "last_steps": math.nan, **others}
        answers = {name: values.pop(name, None) for name in _ANSWERS}
        arrays: Any = {name: np.full(cgm.shape, each, np.float64) for name, each in values.items()}
        return Observation(time=time, **arrays, **answers)

    @classmethod
    def _of(cls, time: datetime, signals: Iterable[Any]) -> Self:
        """`signals` are the OBSERVED_SIGNALS. It takes half the time of the constructor."""
        observation = object.__new__(cls)
        for set_field, value in zip(_SETTERS, (time, *signals, None, None), strict=True):
            set_field(observation, value)
        return observation

    def _with(self, **changes: Any) -> Self:
        """`dataclasses.replace`, in a third of the time."""
        return type(self)(**{name: getattr(self, name) for name in self.__slots__} | changes)

    def split(self: "Observation[FloatArray]") -> list["Observation[float]"]:
        """The one-patient observations of a batch."""
        columns = {name: getattr(self, name).tolist() for name in OBSERVED_SIGNALS}
        columns |= {name: each._split() for name in _ANSWERS if (each := getattr(self, name))}
        return [
            Observation(time=self.time, **dict(zip(columns, row, strict=True)))
            for row in zip(*columns.values(), strict=True)
        ]


@dataclass(frozen=True, kw_only=True, slots=True)
class Dose(Generic[Value]):
    """Insulin for the next 5 minutes. In a batch, a plain number applies to every patient.

    Attributes:
        basal_u_per_h: The rate.
        bolus_u: Given on top of it.
        diagnostics: Each entry, a number or a text, becomes a column of the traces.
    """

    basal_u_per_h: Value | float
    bolus_u: Value | float = 0.0
    diagnostics: Mapping[str, Any] = field(default_factory=dict)


_ANSWERS = ("forecast", "detection")
OBSERVED_SIGNALS = tuple(e.name for e in fields(Observation) if e.name not in ("time", *_ANSWERS))
_SETTERS = [vars(Observation)[each.name].__set__ for each in fields(Observation)]
_THERAPY_NUMBERS = tuple(e.name for e in fields(Therapy) if e.name not in ("patient", "response"))
