"""The consensus targets for most people with type 1 diabetes (Battelino 2019)."""

import operator

import pandas as pd

from glucoloop.analysis.paired import patient_means

TARGETS = {
    "tir_pct": (">", 70),
    "below_70_pct": ("<", 4),
    "below_54_pct": ("<", 1),
    "above_180_pct": ("<", 25),
    "above_250_pct": ("<", 5),
    "cv_pct": ("\N{LESS-THAN OR EQUAL TO}", 36),
}
_COMPARISONS = {">": operator.gt, "<": operator.lt, "\N{LESS-THAN OR EQUAL TO}": operator.le}
_DIGITS = 9  # rounding in a mean must not carry a patient across a limit


def meets_targets(summary: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    """By arm and patient: 1 or 0 for each target, for `both` of the first two, and for `all`.

    A patient is judged by their mean over replicates, and is NaN if that is unknown.
    """
    means = patient_means(summary[["arm", "patient", *(prefix + name for name in TARGETS)]])
    means = means.set_axis(list(TARGETS), axis="columns").round(_DIGITS)
    met = pd.DataFrame(
        {name: _COMPARISONS[sign](means[name], limit) for name, (sign, limit) in TARGETS.items()}
    )
    met = met.astype(float).where(means.notna())
    both = met[["tir_pct", "below_70_pct"]].prod(axis="columns", skipna=False)
    return met.assign(both=both, all=met.prod(axis="columns", skipna=False))
