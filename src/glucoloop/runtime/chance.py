"""Random numbers that depend on a key alone, and so on no order of calls."""

import hashlib
import math
from functools import lru_cache

import numpy as np

MOST_SD = 2.0  # nobody's trait lies further from the mean


def keyed_generator(*key: int | str) -> np.random.Generator:
    digest = hashlib.blake2b("\0".join(map(str, key)).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.PCG64(np.frombuffer(digest, dtype="<u4")))


@lru_cache(maxsize=16_384)
def lasting_score(patient: str, trait: str) -> float:
    """Where a person stands in a trait, in standard deviations from the mean."""
    return min(max(keyed_generator(patient, trait).standard_normal(), -MOST_SD), MOST_SD)


def lasting_factor(patient: str, trait: str, cv_pct: float) -> float:
    """Log-normal over people, with a mean of 1."""
    log_variance = math.log1p((cv_pct / 100) ** 2)
    return math.exp(math.sqrt(log_variance) * lasting_score(patient, trait) - log_variance / 2)
