"""Kovatchev's risk function, which makes lows and highs comparable."""

import numpy as np

from glucoloop.data.units import FloatArray


def signed_risk(glucose_mgdl: FloatArray) -> FloatArray:
    """10 f^2 with the sign of f: -100 at 20 mg/dL, 0 at 112.5 and 100 at 600."""
    symmetric = 1.509 * (np.log(np.maximum(glucose_mgdl, 1.0)) ** 1.084 - 5.381)
    risk: FloatArray = 10 * symmetric * np.abs(symmetric)
    return risk
