"""Paired differences between the arms of a trial. The patient is the unit."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from glucoloop.data.units import FloatArray
from glucoloop.errors import require_known

CONFIDENCE = 0.95
_FREEDOM_PER_CARRIER = 0.75  # chosen on the draw of `benchmarks/intervals.py 100`
_COLUMNS = ["arm", "reference", "metric", "patients", "difference", "ci_low", "ci_high", "p_value"]


def patient_means(summary: pd.DataFrame) -> pd.DataFrame:
    """Each patient's mean over replicates, indexed by arm and patient."""
    numbers = summary.drop(columns="replicate", errors="ignore").set_index(["arm", "patient"])
    return numbers.select_dtypes("number").groupby(["arm", "patient"], sort=False).mean()


def paired_differences(
    summary: pd.DataFrame, reference: str | None = None, metrics: Sequence[str] | None = None
) -> pd.DataFrame:
    """Each arm of a trial's `summary` less `reference`, with a 95% interval.

    By default the reference is the first arm, and `metrics` are all columns of numbers.
    """
    arms = list(summary["arm"].unique())
    reference = arms[0] if reference is None else reference
    require_known("arm", [reference], arms)
    means = patient_means(summary)
    require_known("metric", metrics or (), list(means.columns))
    rows = []
    for arm in arms:
        if arm != reference:
            differences = pd.DataFrame(means.loc[arm] - means.loc[reference])
            for metric in metrics or list(means.columns):
                known = differences[metric].dropna()
                interval = mean_interval(known.to_numpy(np.float64))
                rows.append((arm, reference, metric, len(known), known.mean(), *interval))
    return pd.DataFrame(rows, columns=_COLUMNS)


def mean_interval(differences: FloatArray) -> tuple[float, float, float]:
    """The interval's ends and the two-sided p-value; NaN where the data cannot tell.

    It is Student's, with fewer degrees of freedom the fewer patients carry the variance. Where one
    or two do, as with rare lows, the sample says little about the patients that it missed.
    """
    count = len(differences)
    if count < 2 or np.ptp(differences) == 0:
        return math.nan, math.nan, math.nan
    mean = differences.mean()
    squares = (differences - mean) ** 2
    carriers = 1 / np.sum((squares / squares.sum()) ** 2)  # Satterthwaite's count
    freedom = min(max(_FREEDOM_PER_CARRIER * carriers, 1), count - 1)
    standard_error = math.sqrt(squares.mean() / (count - 1))
    half_width = stdtrit(freedom, (1 + CONFIDENCE) / 2) * standard_error
    return mean - half_width, mean + half_width, 2 * stdtr(freedom, -abs(mean) / standard_error)
