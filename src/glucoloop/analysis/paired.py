"""Paired differences between the arms of a trial. The patient is the unit."""

import math
from collections.abc import Sequence

import pandas as pd

from glucoloop.errors import InputError, unknown_name

CONFIDENCE = 0.95
_COLUMNS = ["arm", "reference", "metric", "patients", "difference", "ci_low", "ci_high", "p_value"]


def patient_means(summary: pd.DataFrame) -> pd.DataFrame:
    """Each patient's mean over replicates, indexed by arm and patient."""
    numbers = summary.drop(columns="replicate", errors="ignore").set_index(["arm", "patient"])
    return numbers.select_dtypes("number").groupby(["arm", "patient"], sort=False).mean()


def paired_differences(
    summary: pd.DataFrame, reference: str | None = None, metrics: Sequence[str] | None = None
) -> pd.DataFrame:
    """Each arm less `reference` (the first arm by default), with Student's 95% interval."""
    arms = list(summary["arm"].unique())
    reference = arms[0] if reference is None else reference
    if reference not in arms:
        raise InputError(unknown_name("arm", reference, arms))
    means = patient_means(summary)
    for metric in metrics or ():
        if metric not in means:
            raise InputError(unknown_name("metric", metric, means.columns))
    rows = []
    for arm in arms:
        if arm != reference:
            differences = pd.DataFrame(means.loc[arm] - means.loc[reference])
            for metric in metrics or list(means.columns):
                known = differences[metric].dropna()
                rows.append((arm, reference, metric, len(known), known.mean(), *_interval(known)))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _interval(differences: pd.Series) -> tuple[float, float, float]:
    """The interval's ends and the two-sided p-value; NaN where the data cannot tell."""
    from statsmodels.stats.weightstats import DescrStatsW

    if len(differences) < 2:
        return math.nan, math.nan, math.nan
    if differences.nunique() == 1:
        return differences.iloc[0], differences.iloc[0], math.nan
    sample = DescrStatsW(differences.to_numpy())
    low, high = sample.tconfint_mean(alpha=1 - CONFIDENCE)
    return low, high, sample.ttest_mean()[1]
