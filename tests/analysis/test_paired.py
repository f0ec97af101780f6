import numpy as np
import pandas as pd
import pytest
from scipy import stats

from glucoloop import InputError
from glucoloop.analysis import paired_differences
from glucoloop.analysis.paired import mean_interval


def summary_of(values):
    index = pd.MultiIndex.from_product(
        [["a", "b"], range(values.shape[1]), range(values.shape[2])],
        names=["arm", "patient", "replicate"],
    )
    return pd.DataFrame({"tir_pct": values.ravel()}, index).reset_index()


def test_the_patient_is_the_unit_and_rows_are_paired_by_name():
    values = np.random.default_rng(3).normal(80, 5, (2, 7, 3))
    row = paired_differences(summary_of(values).sample(frac=1, random_state=1), "a").iloc[0]
    differences = values[1].mean(axis=1) - values[0].mean(axis=1)
    # The number of patients over their kurtosis is the number that carry the variance.
    freedom = 0.75 * 7 / stats.kurtosis(differences, fisher=False)
    expected = stats.t(freedom, differences.mean(), stats.sem(differences))
    assert row["patients"] == 7
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(expected.interval(0.95))
    assert row["p_value"] == pytest.approx(2 * min(expected.cdf(0), expected.sf(0)))


@pytest.mark.parametrize(("patients", "share_with_lows"), [(10, 0.5), (30, 0.2), (100, 0.1)])
def test_the_interval_holds_on_rare_lows_where_students_does_not(patients, share_with_lows):
    random, shape = np.random.default_rng(patients), (3000, patients)
    trials = random.exponential(size=shape) * (random.random(shape) < share_with_lows)
    trials = trials[trials.any(axis=1)]

    def coverage(low, high, *_):
        return np.mean((low <= share_with_lows) & (share_with_lows <= high))

    assert coverage(*stats.ttest_1samp(trials, 0, axis=1).confidence_interval()) < 0.9
    assert coverage(*np.transpose([mean_interval(each) for each in trials])) > 0.94


@pytest.mark.parametrize(("patients", "most_times_as_wide"), [(2, 1), (100, 1.1), (10_000, 1.001)])
def test_on_normal_outcomes_the_interval_is_little_wider_than_students(
    patients, most_times_as_wide
):
    differences = np.random.default_rng(1).normal(size=patients)
    low, high, _ = mean_interval(differences)
    ratio = (high - low) / np.ptp(stats.ttest_1samp(differences, 0).confidence_interval())
    assert 1 <= round(ratio, 9) <= most_times_as_wide


def test_a_trial_without_a_low_does_not_claim_that_the_arms_are_equal():
    row = paired_differences(summary_of(np.zeros((2, 10, 1)))).iloc[0]
    assert row["difference"] == 0
    assert row[["ci_low", "ci_high", "p_value"]].isna().all()


def test_one_patient_gives_no_interval_however_many_replicates():
    row = paired_differences(summary_of(np.arange(10.0).reshape(2, 1, 5))).iloc[0]
    assert row["difference"] == 5
    assert row[["ci_low", "ci_high", "p_value"]].isna().all()


def test_an_unknown_reference_is_named():
    with pytest.raises(InputError, match="unknown arm 'c'"):
        paired_differences(summary_of(np.zeros((2, 2, 1))), "c")
