import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from glucoloop.scenarios import preset
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.patients import published_patients, select_patients
from glucoloop.sim.physiologies.seam import undisturbed
from glucoloop.sim.physiologies.uva_padova import Intake, State, derivative, runge_kutta_step

FASTING = preset("nominal", meals=[])


def history(scenario, patients, steps, rate_share=1.0, bolus_u=None, seed=1):
    """What holds before each step, as [step, patient]. Announced meals get their bolus."""
    patients = select_patients(patients)
    cohort = Cohort.started(scenario, [(each, 0) for each in patients], seed)
    basal = np.array([each.therapy.basal_u_per_h for each in patients])
    ratio = np.array([each.therapy.carb_ratio_g_per_u for each in patients])
    rows = []
    for step in range(steps):
        rows.append(cohort.now.copy())
        bolus = cohort.now["carbs_g"] / ratio if bolus_u is None else basal * 0 + bolus_u(step)
        cohort.step(basal * rate_share, bolus)
    return np.array(rows)


def test_a_fasting_patient_stays_at_basal_glucose():
    glucose = history(FASTING, "all", 288)["true_glucose_mgdl"]
    expected = [each.basal_glucose_mgdl for each in published_patients().values()]
    np.testing.assert_allclose(glucose, np.tile(expected, (288, 1)), atol=0.01)


def test_the_integrator_converges_at_fourth_order():
    patient = published_patients()["adult#001"]
    inputs = patient.body, patient.absorption, undisturbed(0.05), Intake(0.0, 0.0)
    start = patient.steady_state._replace(gut_mg=5000.0)
    exact = solve_ivp(
        lambda _, y: derivative(State(*y), *inputs), (0, 8), start, "DOP853", rtol=1e-13, atol=1e-13
    ).y[:, -1]
    errors = []
    for minutes in (0.5, 0.25):
        state = start
        for _ in range(round(8 / minutes)):
            state = runge_kutta_step(state, *inputs, minutes)
        errors.append(np.abs(state - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


@given(st.sampled_from([0, 1, 1e3, 1e300]), st.lists(st.floats(0, 1e300), min_size=1, max_size=5))
def test_glucose_stays_a_number_at_any_dose(rate_share, boluses_u):
    scenario = preset(
        "montaser-abnormal",
        pump={"max_basal_u_per_h": 100, "max_bolus_u": 100},
        exercise=[{"time": "02:00", "duration_min": 360, "intensity": 1}],
    )
    rows = history(scenario, "all", 288, rate_share, lambda step: boluses_u[step % len(boluses_u)])
    for name in ("true_glucose_mgdl", "cgm_mgdl"):
        assert np.isfinite(rows[name]).all()
        assert rows[name].min() >= 0


def test_a_patient_is_the_same_alone_and_in_a_batch():
    scenario, steps = preset("montaser-abnormal"), 8 * 288
    alone = history(scenario, "adolescent#004", steps)[:, 0]
    assert alone.tobytes() == history(scenario, "all", steps)[:, 13].tobytes()


def test_the_pump_delivers_increments_and_carries_the_remainder():
    rows = history(preset("nominal", meals=[], pump={"increment_u": 0.05}), "child#001", 289)
    delivered_u = rows["last_basal_u"][1:, 0]
    np.testing.assert_allclose(delivered_u / 0.05, np.rint(delivered_u / 0.05), atol=1e-9)
    owed_u = 24 * published_patients()["child#001"].therapy.basal_u_per_h - delivered_u.sum()
    assert 0 <= owed_u < 0.05


def test_the_pump_keeps_its_limits():
    scenario = preset("nominal", pump={"max_basal_u_per_h": 3, "max_bolus_u": 7})
    after = history(scenario, "adult#001", 2, rate_share=100, bolus_u=lambda step: 50)[1, 0]
    assert (after["last_basal_u"], after["last_bolus_u"]) == (0.25, 7)


def test_rescue_follows_the_15_15_rule_with_one_event_a_low():
    rows = history(FASTING, "adult#001", 144, bolus_u=lambda step: 25 * (step == 0))[:, 0]
    eaten = np.flatnonzero(rows["true_rescue_g"])
    assert eaten[0] == np.argmax(rows["cgm_mgdl"] < 70)
    assert set(rows["true_rescue_g"][eaten]) == {15}
    assert (rows["cgm_mgdl"][eaten] < 70).all()
    assert np.diff(eaten).min() == 3
    assert np.count_nonzero(rows["event"]) == 1 + (np.diff(eaten) > 3).sum()
    assert not rows["carbs_g"].any()


@pytest.mark.parametrize(
    ("trigger", "watched", "ignored"),
    [("cgm", "cgm_mgdl", "true_glucose_mgdl"), ("true-glucose", "true_glucose_mgdl", "cgm_mgdl")],
)
def test_rescue_goes_by_its_trigger_alone(trigger, watched, ignored):
    scenario = preset("montaser-normal", rescue={"trigger": trigger, "wait_min": 5})
    rows = history(scenario, "adults", 3 * 288, rate_share=1.5)
    is_eating = rows["true_rescue_g"] > 0
    assert np.array_equal(is_eating, rows[watched] < 70)
    assert not np.array_equal(is_eating, rows[ignored] < 70)


def test_exercise_lowers_glucose_even_on_basal_insulin_alone():
    scenario = preset(
        "nominal",
        meals=[],
        exercise=[{"time": "01:00", "duration_min": 60}],
        rescue={"enabled": False},
    )
    glucose = history(scenario, "adults", 25)["true_glucose_mgdl"]
    assert (glucose[12] - glucose[24]).min() > 5


def test_evening_exercise_lowers_glucose_by_about_40_in_an_hour():
    rows = history(preset("montaser-abnormal"), "adults", 28 * 288)
    steps, patients = np.nonzero(np.diff(rows["true_exercise_intensity"], axis=0) > 0)
    glucose = rows["true_glucose_mgdl"]
    assert 30 < np.median(glucose[steps + 1, patients] - glucose[steps + 13, patients]) < 46


def test_the_circadian_rhythm_belongs_to_the_patient_and_not_the_seed():
    scenario = preset("nominal", meals=[], variability={"circadian_sensitivity": True})
    first, second = (history(scenario, "adults", 288, seed=seed) for seed in (1, 2))
    assert first.tobytes() == second.tobytes()
    assert pd.DataFrame(first["true_glucose_mgdl"]).std().min() > 1
