import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from glucoloop import InputError
from glucoloop.analysis import paired_differences


def summary_of(values):
    index = pd.MultiIndex.from_product(
        [["a", "b"], range(values.shape[1]), range(values.shape[2])],
        names=["arm", "patient", "replicate"],
    )
    return pd.DataFrame({"tir_pct": values.ravel()}, index).reset_index()


def test_the_patient_is_the_unit_and_rows_are_paired_by_name():
    values = np.random.default_rng(3).normal(80, 5, (2, 7, 3))
    row = paired_differences(summary_of(values).sample(frac=1, random_state=1), "a").iloc[0]
    expected = ttest_rel(values[1].mean(axis=1), values[0].mean(axis=1))
    assert row["patients"] == 7
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(tuple(expected.confidence_interval()))
    assert row["p_value"] == pytest.approx(expected.pvalue)


def test_one_patient_gives_no_interval_however_many_replicates():
    row = paired_differences(summary_of(np.arange(10.0).reshape(2, 1, 5))).iloc[0]
    assert row["difference"] == 5
    assert row[["ci_low", "ci_high", "p_value"]].isna().all()


def test_an_unknown_reference_is_named():
    with pytest.raises(InputError, match="unknown arm 'c'"):
        paired_differences(summary_of(np.zeros((2, 2, 1))), "c")
