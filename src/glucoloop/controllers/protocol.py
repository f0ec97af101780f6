"""What a controller has to offer, and may ask for."""

from typing import Any, Protocol

from pydantic import Field

from glucoloop.data.signals import Dose, Observation, Therapy
from glucoloop.settings import Settings


class Controller(Protocol):
    """Decides the insulin for each 5 minutes. A trial arm's options go to its constructor.

    It may add the method `learn(record, therapy)`, which gets the run-in before `reset`, and these
    class attributes:

    - `batched = True`: one instance serves all patients, and each signal is an array. Otherwise
      each patient gets an instance, and each signal is a plain number.
    - `safety = True`, or `SafetyLimits`: the safety layer is on, unless the arm says otherwise.
    - `uses_response = True`: the arm has a run-in in any case, which gives `therapy.response`.
    - `ranges`: by option, the values that tuning searches. A pair of numbers is an interval, a
      sequence of bools or strings is a choice, and a dict has `low`, `high` and perhaps `log`.
    """

    def reset(self, therapy: Therapy[Any]) -> None:
        """Forget what was observed, and take the prescription `therapy`."""

    def step(self, observation: Observation[Any]) -> Dose[Any]:
        """The dose from `observation.time` on. Called every 5 minutes, also in a CGM gap."""


class SafetyLimits(Settings):
    """The settings of the safety layer.

    Attributes:
        suspend_below_mgdl: Below this reading, only a meal's bolus is given.
        suspend_ahead_min: The same if the trend gets there within this time.
        max_rate_times_basal: The highest rate, as a multiple of the prescribed one.
        max_hourly_pct_of_daily: The most in any hour, beyond the prescribed basal rate and the
            boluses for announced carbs.
        reduced_basal_in_gap_min: For this long into a CGM gap, less than basal may be given.
    """

    suspend_below_mgdl: float = Field(default=70.0, ge=0, le=150)
    suspend_ahead_min: float = Field(default=30.0, ge=0, le=60)
    max_rate_times_basal: float = Field(default=10.0, ge=1, le=100)
    max_hourly_pct_of_daily: float = Field(default=20.0, ge=0, le=100)
    reduced_basal_in_gap_min: float = Field(default=0.0, ge=0, le=240)
