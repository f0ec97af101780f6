"""Paired randomness: each purpose has its own stream, and nobody else draws from it."""

from dataclasses import dataclass, field

import numpy as np

from glucoloop.runtime.chance import keyed_generator


@dataclass(frozen=True, slots=True)
class Streams:
    """The random streams of one run of one patient."""

    seed: int
    patient: str
    replicate: int
    scenario_stream: str
    _opened: dict[str, np.random.Generator] = field(default_factory=dict, compare=False)

    def for_run(self, purpose: str) -> np.random.Generator:
        """The stream of `purpose`, from where its last draw left it."""
        if purpose not in self._opened:
            key = (int(self.seed), self.patient, int(self.replicate), self.scenario_stream)
            self._opened[purpose] = keyed_generator(*key, purpose)
        return self._opened[purpose]

    def for_added(self, purpose: str, step: int) -> np.random.Generator:
        """For a meal or a bout that an event adds at `step`, so that it moves no other's draws."""
        key = (int(self.seed), self.patient, int(self.replicate), self.scenario_stream)
        return keyed_generator(*key, purpose, step)


def trait_generator(patient: str, purpose: str) -> np.random.Generator:
    """For what lasts: the same person must turn up under every seed."""
    return keyed_generator(patient, purpose)
