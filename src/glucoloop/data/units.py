"""The time grid, and the array types that the packages share."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]

STEP_MIN = 5
STEPS_PER_HOUR = 60 // STEP_MIN
MINUTES_PER_DAY = 24 * 60
STEPS_PER_DAY = MINUTES_PER_DAY // STEP_MIN
