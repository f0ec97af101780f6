"""The model against the real simglucose package, which these tests need and never skip."""

import numpy as np
import pytest
from simglucose.patient.t1dpatient import Action, T1DPatient

from glucoloop.scenarios import preset
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.patients import published_patients

STEPS = 12 * 12
# The second meal arrives on a full stomach, and the third has no bolus.
SCENARIO = preset(
    "nominal",
    meals=[
        {"time": "01:00", "carbs_g": 62},
        {"time": "02:30", "carbs_g": 23},
        {"time": "08:00", "carbs_g": 40},
    ],
    rescue={"enabled": False},
)


@pytest.mark.parametrize("name", published_patients())
def test_plasma_glucose_is_within_half_a_unit_of_simglucose(name):
    patient, reference = published_patients()[name], T1DPatient.withName(name)
    cohort, therapy = Cohort.started(SCENARIO, [(patient, 0)], seed=1), patient.therapy
    rate_shares = np.random.default_rng(0).uniform(0, 2, STEPS // 6).repeat(6)
    ours, theirs = [], []
    for step in range(STEPS):
        carbs_g = cohort.now["true_carbs_g"][0]
        rate_u_per_h = therapy.basal_u_per_h * rate_shares[step]
        bolus_u = carbs_g / therapy.carb_ratio_g_per_u if step < 90 else 0.0
        cohort.step(np.array([rate_u_per_h]), np.array([bolus_u]))
        for minute in range(5):
            reference.step(Action(0 if minute else carbs_g, rate_u_per_h / 60 + bolus_u / 5))
        ours.append(cohort.now["true_glucose_mgdl"][0])
        theirs.append(reference.state[3] / reference._params.Vg)
    assert np.ptp(theirs) > 25
    np.testing.assert_allclose(ours, theirs, atol=0.5, rtol=0)


@pytest.mark.parametrize("name", published_patients())
def test_steady_state_and_basal_rate_are_simglucoses(name):
    patient, reference = published_patients()[name], T1DPatient.withName(name)
    np.testing.assert_allclose(patient.steady_state, reference.state, rtol=1e-4, atol=1e-6)
    basal_u_per_min = reference._params.u2ss * reference._params.BW / 6000
    assert patient.therapy.basal_u_per_h == pytest.approx(60 * basal_u_per_min)
