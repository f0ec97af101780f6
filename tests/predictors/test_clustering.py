import numpy as np
import pytest

from glucoloop.predictors.seasonal.clustering import cluster, squared_distances


def test_the_partial_distance_has_its_factor_outside_the_root():
    one, other = np.array([[1, 2, np.nan, 4, 5]]), np.array([[4, 6, 9, np.nan, 5]])
    assert squared_distances(one, other).item() == pytest.approx((5 / 3 * 5) ** 2)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_planted_clusters_with_blanks_are_recovered(count):
    random, hours = np.random.default_rng(count), np.arange(80) / 12
    shapes = np.array([100 + 25 * k + 60 * np.sin(hours * (1 + k % 3) / 2) for k in range(count)])
    shapes = shapes[np.argsort(shapes.mean(axis=1))]
    planted = np.arange(300) % count
    series = shapes[planted] + random.normal(0, 8, (300, 80))
    series[np.arange(80) >= random.integers(45, 90, 300)[:, None]] = np.nan
    series[random.random(series.shape) < 0.1] = np.nan
    found = cluster(series)
    np.testing.assert_array_equal(found.labels, planted)
    assert np.abs(found.prototypes - shapes).mean() < 2
    np.testing.assert_allclose(found.memberships.sum(axis=1), 1)


def test_few_or_identical_series_make_one_cluster():
    few = np.random.default_rng(0).normal(120, 30, (8, 20))
    np.testing.assert_allclose(cluster(few).prototypes, few.mean(axis=0, keepdims=True))
    assert len(cluster(np.full((100, 20), 120.0)).prototypes) == 1
