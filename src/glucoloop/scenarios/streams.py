"""Paired randomness: each purpose has its own stream, and nobody else draws from it."""

import hashlib
from dataclasses import dataclass, field

import numpy as np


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
            self._opened[purpose] = _generator(*key, purpose)
        return self._opened[purpose]


def trait_generator(patient: str, purpose: str) -> np.random.Generator:
    """For what lasts: the same person must turn up under every seed."""
    return _generator(patient, purpose)


def _generator(*key: int | str) -> np.random.Generator:
    digest = hashlib.blake2b("\0".join(map(str, key)).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.PCG64(np.frombuffer(digest, dtype="<u4")))
