"""What a controller has to offer."""

from typing import Any, Protocol

from glucoloop.data.signals import Dose, Observation, Therapy


class Controller(Protocol):
    """Decides the insulin for each 5 minutes. A trial arm's options go to its constructor.

    Two optional class attributes change how it is run:

    - `batched = True`: one instance serves all patients, and each signal is an array. Otherwise
      each patient gets an instance, and each signal is a plain number.
    - `safety = True`: the shared safety layer is on, unless the arm says otherwise.
    """

    def reset(self, therapy: Therapy[Any]) -> None:
        """Forget everything, and take a new prescription."""

    def step(self, observation: Observation[Any]) -> Dose[Any]:
        """The dose from `observation.time` on. Called every 5 minutes, also in a CGM gap."""
