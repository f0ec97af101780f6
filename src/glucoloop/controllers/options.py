"""A controller's options, in the form that a kernel takes."""

import numpy as np

from glucoloop.settings import Settings


def packed(options: Settings) -> np.ndarray:
    """One record of floats. numba takes it in a tenth of the time that a named tuple needs."""
    values = dict(options)
    return np.array([tuple(values.values())], [(name, "f8") for name in values])
