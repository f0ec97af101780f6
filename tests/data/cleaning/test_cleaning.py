import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hankel
from scipy.stats import multivariate_normal

import glucoloop
from glucoloop.data.cleaning.ppca import Ppca
from glucoloop.data.cleaning.smoothing import denoise
from glucoloop.data.record import as_record
from glucoloop.data.signals import Observation

NAN = np.nan


def record_of(cgm_mgdl, patient="a", **columns):
    times = pd.date_range("2024-01-01", periods=len(cgm_mgdl), freq="5min")
    return as_record(
        pd.DataFrame({"patient": patient, "time": times, "cgm_mgdl": cgm_mgdl, **columns})
    )


def waves(days, seed=1):
    steps = np.arange(288 * days)
    truth = 150 + 50 * np.sin(steps / 9) + 30 * np.sin(steps / 23 + seed)
    return truth, truth + np.random.default_rng(seed).normal(0, 2, len(steps))


def rough(days, seed, patient="a"):
    random, cgm = np.random.default_rng(seed), waves(days, seed)[1]
    cgm += 70 * (random.random(len(cgm)) < 0.01)
    basal, bolus = random.uniform(0, 0.2, len(cgm)), 1.0 * (random.random(len(cgm)) < 0.01)
    for values in (cgm, basal, bolus):
        for start in random.integers(len(cgm), size=4 * days):
            values[start : start + random.integers(1, 35)] = NAN
    return record_of(cgm, patient, basal_u=basal, bolus_u=bolus, carbs_g=20 * bolus)


def test_ppca_matches_the_gaussian_that_it_stands_for():
    random = np.random.default_rng(1)
    loadings = random.normal(0, 3, (8, 2))
    rows = random.normal(size=(1500, 2)) @ loadings.T + 5 + random.normal(0, 0.5, (1500, 8))
    rows[random.random(rows.shape) < 0.45] = NAN
    model = Ppca.fit(rows, 2)
    covariance = model.loadings @ model.loadings.T + model.noise_variance * np.eye(8)
    assert model.noise_variance == pytest.approx(0.25, rel=0.15)
    assert_allclose(covariance, loadings @ loadings.T + 0.25 * np.eye(8), atol=2.5)

    row = rows[0]
    known, missing = ~np.isnan(row), np.isnan(row)
    gain = covariance[missing][:, known] @ np.linalg.inv(covariance[known][:, known])
    means, variances = model.reconstruct(row[None], slice(8))
    assert_allclose(means[0, missing], model.mean[missing] + gain @ (row - model.mean)[known])
    left = covariance[missing][:, missing] - gain @ covariance[known][:, missing]
    assert_allclose(variances[0, missing], np.diag(left))
    reference = multivariate_normal(model.mean[known], covariance[known][:, known])
    assert model._posterior(row[None]).log_likelihood == pytest.approx(reference.logpdf(row[known]))


def test_gaps_of_25_are_filled_better_than_by_a_line_and_longer_ones_stay():
    truth, cgm = waves(5)
    cgm[285:310] = cgm[700:726] = cgm[:3] = NAN
    cleaned = glucoloop.clean(record_of(cgm), parts=["gaps"])
    assert np.flatnonzero(cleaned["cgm_change"].notna()).tolist() == list(range(285, 310))
    assert np.abs(cleaned["cgm_mgdl"] - truth)[285:310].max() < 5
    assert np.abs(pd.Series(cgm).interpolate() - truth)[285:310].max() > 15


def test_a_slow_sensor_s_empty_rows_are_no_gaps():
    truth, cgm = waves(5)
    cgm[np.arange(len(cgm)) % 3 > 0] = cgm[300] = cgm[303] = NAN
    cleaned = glucoloop.clean(record_of(cgm, cgm_interval_min=15))
    assert np.flatnonzero(cleaned["cgm_change"] == "imputed").tolist() == [300, 303]
    assert cleaned["cgm_mgdl"].count() == len(cgm) / 3
    assert_allclose(cleaned["cgm_mgdl"][[300, 303]], truth[[300, 303]], atol=8)


@pytest.mark.parametrize(
    ("value", "column", "steps_before", "amount", "rejected"),
    [
        (131, "carbs_g", 10, 20, [12]),
        (130, "carbs_g", 10, 20, []),
        (131, "carbs_g", 9, 20, [13]),  # the rise is explained, and the fall back is not
        (69, "bolus_u", 7, 1, [12]),
        (69, "bolus_u", 6, 1, [13]),
        (69, "exercise_min", 10, 30, [13]),
        (69, "exercise_min", 10, 15, [12]),
        (401, "carbs_g", 0, 20, [12]),
        (100, "fingerstick_mgdl", 0, 119, [12]),
        (100, "fingerstick_mgdl", 0, 118, []),
    ],
)
def test_algorithm_1(value, column, steps_before, amount, rejected):
    record = record_of(np.full(16, 100.0), **{column: NAN})
    record.loc[12, "cgm_mgdl"], record.loc[12 - steps_before, column] = value, amount
    cleaned = glucoloop.clean(record, parts=["outliers"])
    assert np.flatnonzero(cleaned["cgm_change"] == "rejected").tolist() == rejected


def test_the_causal_rule_rejects_a_spike_but_follows_a_steep_rise():
    cgm = [100, 100, 160, 100, 100, 100, 120, 155, 195, 230.0]
    cleaned = glucoloop.clean(record_of(cgm), parts=["outliers"], causal=True)
    assert np.flatnonzero(cleaned["cgm_mgdl"].isna()).tolist() == [2]


@pytest.mark.parametrize("spread", [1, 60])
def test_algorithm_2_against_a_literal_version(spread):
    block = np.random.default_rng(1).normal(150, spread, 13)
    left, values, right = np.linalg.svd(hankel(block[:8], block[7:]), full_matrices=False)
    kept = max((values.cumsum() / values.sum() <= 0.95).sum(), 1)
    flipped = (left[:, :kept] @ np.diag(values[:kept]) @ right[:kept])[::-1]
    assert_allclose(denoise(block[None])[0], [flipped.diagonal(i).mean() for i in range(-7, 6)])


def test_smoothing_brings_noisy_readings_nearer_to_the_truth():
    truth, cgm = waves(2)
    cleaned = glucoloop.clean(record_of(cgm), parts=["smoothing"])
    assert np.std(cleaned["cgm_mgdl"] - truth) < 0.9 * np.std(cgm - truth)


def test_basal_is_held_for_two_hours_and_then_taken_from_the_day_before():
    basal = np.arange(600) / 1000
    basal[10:34] = basal[400:425] = NAN
    bolus = np.where(np.isnan(basal), NAN, np.arange(600) % 50 == 0)
    cleaned = glucoloop.clean(record_of(np.full(600, 100.0), basal_u=basal, bolus_u=bolus))
    assert_allclose(cleaned["basal_u"][10:34], 0.009)
    assert_allclose(cleaned["basal_u"][400:425], np.arange(112, 137) / 1000)
    assert (cleaned["bolus_u"][np.isnan(bolus)] == 0).all()
    assert cleaned["carbs_g"].isna().all()


@pytest.mark.parametrize("causal", [False, True])
def test_every_change_is_marked_and_people_do_not_mix(causal):
    record = pd.concat([rough(3, 1), rough(3, 2, "b")], ignore_index=True)
    before = record.copy()
    cleaned = glucoloop.clean(record, causal=causal)
    pd.testing.assert_frame_equal(record, before)
    marks = {"cgm_mgdl": cleaned["cgm_change"].notna()}
    marks |= {f"{name}_u": cleaned[f"{name}_imputed"] for name in ("basal", "bolus")}
    for column, is_marked in marks.items():
        assert is_marked.any()
        assert (is_marked == (cleaned[column].fillna(-1) != record[column].fillna(-1))).all()
    assert_allclose(cleaned["cgm_raw_mgdl"], record["cgm_mgdl"])
    alone = glucoloop.clean(rough(3, 2, "b"), causal=causal)
    assert_allclose(cleaned["cgm_mgdl"][-len(alone) :], alone["cgm_mgdl"])
    with pytest.raises(glucoloop.InputError, match="already"):
        glucoloop.clean(cleaned)


def test_causal_cleaning_sees_neither_the_future_nor_the_labels():
    record = rough(4, 1)
    blind = record[:700].assign(carbs_g=0.0, exercise_min=30.0, event="lunch")
    columns = ["cgm_mgdl", "basal_u", "bolus_u"]
    whole, part = (glucoloop.clean(each, causal=True)[columns] for each in (record, blind))
    assert_allclose(whole[:700], part)


def test_step_by_step_gives_what_the_whole_record_gives():
    records = [rough(15, 1), rough(15, 2)]
    records[1].loc[records[1].index % 3 > 0, "cgm_mgdl"] = NAN

    def signals(tables):
        columns = [[t["cgm_mgdl"], t["basal_u"].shift(), t["bolus_u"].shift()] for t in tables]
        return np.array(columns).T

    cleaner, streamed, imputed = glucoloop.CausalCleaner(2), [], []
    for time, (cgm, basal, bolus) in zip(records[0]["time"], signals(records), strict=True):
        seen = cleaner.step(Observation.batch(time, cgm, last_basal_u=basal, last_bolus_u=bolus))
        streamed.append([seen.cgm_mgdl, seen.last_basal_u, seen.last_bolus_u])
        imputed.append(cleaner.is_imputed[0])
    whole = [glucoloop.clean(each, causal=True) for each in records]
    assert_allclose(streamed, signals(whole), rtol=1e-8)
    assert imputed == whole[0]["cgm_change"].isin(["imputed", "replaced"]).tolist()


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("cgm", [[], [NAN] * 9, [100.0], [100.0] * 400 + [NAN, 100.0]])
def test_short_empty_and_flat_records(cgm, causal):
    cleaned = glucoloop.clean(record_of(np.array(cgm)), causal=causal)
    assert_allclose(cleaned["cgm_mgdl"], pd.Series(cgm, dtype=float).ffill())
