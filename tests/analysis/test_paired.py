import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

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


def many_arms(seed, arms=6):
    random = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([[*"abcdef"][:arms], range(9)], names=["arm", "patient"])
    values = random.exponential(size=(len(index), 40)) + index.codes[0][:, None] * random.random(40)
    return pd.DataFrame(values, index).add_prefix("metric").reset_index()


def test_a_p_value_is_below_five_percent_just_when_the_interval_leaves_out_zero():
    table = paired_differences(many_arms(1))
    leaves_out_zero = table["ci_low"] * table["ci_high"] > 0
    assert 0.2 < leaves_out_zero.mean() < 0.8
    assert list(table["p_value"] < 0.05) == list(leaves_out_zero)


def test_holms_correction_is_that_of_statsmodels_and_counts_an_arm_without_a_p_value():
    summary = many_arms(2)
    summary.loc[summary["arm"].isin(["a", "c"]), "metric0"] = 0
    for _, rows in paired_differences(summary).groupby("metric"):
        expected = multipletests(rows["p_value"].fillna(1), method="holm")[1]
        np.testing.assert_allclose(
            rows["p_holm"], np.where(rows["p_value"].isna(), np.nan, expected)
        )


def test_scenarios_are_compared_apart_and_a_swept_option_of_that_name_is_no_scenario():
    parts = {"calm": many_arms(3, 3), "1": many_arms(4, 3)}
    table = paired_differences(pd.concat(parts, names=["scenario"]).reset_index("scenario"))
    for name, part in parts.items():
        own = table[table["scenario"] == name].drop(columns="scenario").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, paired_differences(part))
    swept = part.assign(scenario=part["arm"].map({"b": "x", "c": "x"}))
    pd.testing.assert_frame_equal(paired_differences(swept), paired_differences(part))
