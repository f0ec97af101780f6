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
    """Each arm of a trial's `summary` less `reference`, with a 95% interval, for each scenario.

    By default the reference is the first arm, and `metrics` are all columns of numbers. `p_value`
    is below 0.05 just when the interval leaves out zero. `p_holm` is corrected for the number of
    arms compared, in each metric and scenario.
    """
    arms = list(summary["arm"].unique())
    reference = arms[0] if reference is None else reference
    require_known("arm", [reference], arms)
    if "" not in (parts := by_scenario(summary)):
        tables = {
            name: paired_differences(each, reference, metrics) for name, each in parts.items()
        }
        return pd.concat(tables, names=["scenario"]).reset_index("scenario").reset_index(drop=True)
    means = patient_means(summary)
    require_known("metric", metrics or (), list(means.columns))
    means, rows = means[list(metrics or means.columns)], []
    for arm in arms:
        if arm != reference:
            differences = pd.DataFrame(means.loc[arm] - means.loc[reference])
            for metric, each in zip(means, differences.to_numpy(np.float64).T, strict=True):
                known = each[~np.isnan(each)]
                mean = known.mean() if len(known) else math.nan
                rows.append((arm, reference, metric, len(known), mean, *mean_interval(known)))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    by_arm = table["p_value"].to_numpy(np.float64).reshape(len(arms) - 1, len(means.columns))
    return table.assign(p_holm=holm(by_arm).ravel())


def by_scenario(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each scenario, without that column; or all under "", if it lists none."""
    if "scenario" in summary:
        # A swept option may have this name too, and then no arm has every value.
        values = summary.groupby("arm")["scenario"].nunique()
        if values.max() == summary["scenario"].nunique(dropna=False):
            groups = summary.groupby("scenario", sort=False)
            return {str(name): rows.drop(columns="scenario") for name, rows in groups}
    return {"": summary}


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's (1979) correction down each column. An unknown p-value counts as a comparison."""
    order = np.argsort(p_values, axis=0)
    remaining = np.arange(len(p_values), 0, -1)[:, np.newaxis]
    stepped = np.maximum.accumulate(np.take_along_axis(p_values, order, 0) * remaining)
    return np.take_along_axis(np.minimum(stepped, 1), np.argsort(order, axis=0), 0)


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
