"""A controller's options, in the form that a kernel takes."""

from functools import cache

import numpy as np

from glucoloop.settings import Settings


def packed(options: Settings) -> np.ndarray:
    """One record of floats. numba takes it much faster than a named tuple."""
    return np.array([tuple(dict(options).values())], _record_of(tuple(type(options).model_fields)))


@cache
def _record_of(names: tuple[str, ...]) -> np.dtype:
    """Always the same object, or numba would compare it field by field at every call."""
    return np.dtype([(name, "f8") for name in names])
