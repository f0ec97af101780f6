import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.stats import johnsonsu, kstest

from glucoloop.sim.sensors import DexcomG6Sensor, JohnsonSensor


def errors(sensor_class, weeks):
    sensor = sensor_class(np.random.default_rng(3))
    return np.hstack([np.broadcast_arrays(*sensor.next_errors(2016)) for _ in range(weeks)])


def test_johnson_errors_have_the_published_distribution():
    sd = 0.7 / np.sqrt(1 - 0.7**2)
    published = johnsonsu(-0.5444 / sd, 1.6898 / sd, -5.47, 15.9574)
    independent = errors(JohnsonSensor, 100)[1, ::60]
    assert kstest(independent, published.cdf).pvalue > 0.01


def test_johnson_errors_are_one_cubic_spline_across_weeks():
    offsets = errors(JohnsonSensor, 2)[1]
    steps = np.arange(len(offsets))
    spline = CubicSpline(steps[::3], offsets[::3])
    np.testing.assert_allclose(offsets[60:-60], spline(steps[60:-60]), atol=0.01)


def test_dexcom_sensors_are_renewed_every_ten_days_around_the_published_means():
    gain, offset = (each.reshape(-1, 2880) for each in errors(DexcomG6Sensor, 500))
    assert np.abs(np.diff(gain, axis=1)).max() < 0.002
    assert gain[:, 0].mean() == pytest.approx(0.942, abs=0.02)
    assert gain[:, 0].std() == pytest.approx(np.sqrt(0.9 * 0.013246), rel=0.12)
    assert offset.mean() == pytest.approx(6.38, abs=1.2)
    assert offset.std(axis=1).max() < 12
