from datetime import datetime

import numpy as np
import pytest

from glucoloop import Dose, Observation, Therapy
from glucoloop.controllers.protocol import SafetyLimits
from glucoloop.dosing.safety import SafetyLayer

THERAPY = Therapy(
    patient="someone",
    basal_u_per_h=1.0,
    carb_ratio_g_per_u=10.0,
    correction_mgdl_per_u=40.0,
    total_daily_u=50.0,
    weight_kg=70.0,
)


def limited(readings_mgdl, rate_u_per_h, bolus_u=0.0, carbs_g=0.0):
    """(rate, bolus, limit) for each reading, when the same dose is asked for every time."""
    layer, rows = SafetyLayer(SafetyLimits(), Therapy.stack([THERAPY])), []
    for cgm_mgdl in readings_mgdl:
        observation = Observation.batch(datetime(2024, 1, 1), cgm_mgdl, carbs_g=carbs_g)
        asked = Dose(basal_u_per_h=np.array([rate_u_per_h]), bolus_u=np.array([bolus_u]))
        dose = layer.limit(observation, asked)
        rows.append((dose.basal_u_per_h[0], dose.bolus_u[0], dose.diagnostics["safety_limit"][0]))
    return rows


def test_a_modest_dose_passes():
    assert limited([150], 2.0, 1.0) == [(2, 1, None)]


def test_a_low_suspends_all_but_the_meal_bolus():
    assert limited([69], 2.0, 7.0, carbs_g=50) == [(0, 5, "low")]


def test_a_fall_towards_a_low_suspends():
    assert limited([130, 120, 110, 100], 1.0)[-2:] == [(1, 0, None), (0, 0, "low")]


def test_without_cgm_it_gives_basal_but_keeps_a_suspension_for_half_an_hour():
    assert limited([200, np.nan], 5.0, 1.0)[-1] == (1, 0, "no_cgm")
    assert [row[0] for row in limited([60] + [np.nan] * 7, 5.0)] == [0] * 7 + [1]


def test_rate_and_hourly_insulin_are_capped():
    assert limited([300], 50.0) == [(10, 0, "max_rate")]
    extra_u = [(rate - 1) / 12 + bolus for rate, bolus, _ in limited([300] * 48, 8.0, 3.0)]
    assert np.convolve(extra_u, np.ones(12)).max() == pytest.approx(0.2 * 50)
