import copy
import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from glucoloop import Arm, InputError, Trial, run_trial
from glucoloop.controllers import BasalBolus
from glucoloop.scenarios import preset
from glucoloop.sim.patients import samples_like, select_patients
from glucoloop.sim.patients.hovorka_population import PARAMETERS
from glucoloop.sim.patients.probe import Probe
from glucoloop.sim.physiologies import hovorka
from glucoloop.sim.physiologies.seam import undisturbed

ADULTS = {"sample": 24, "model": "hovorka"}
ONE = "hovorka-adult#s1-000002"
FASTING = preset("nominal", meals=[], rescue={"enabled": False})
REST_MGDL = 6.5 * 18.016


def mean_adult(renal_clearance_per_min=0.01):
    """The means of Wilinska 2010, at 70 kg and 6.5 mmol/L."""
    values = {key: median for key, (median, _) in PARAMETERS.items()}
    values |= {"weight_kg": 70.0, "renal_clearance_per_min": renal_clearance_per_min}
    body = hovorka.Body(*map(values.get, hovorka.Body._fields))
    (patient,) = select_patients(ONE)
    return replace(
        patient,
        basal_glucose_mgdl=REST_MGDL,
        body=body,
        absorption=hovorka.Absorption(*map(values.get, hovorka.Absorption._fields)),
        therapy=replace(patient.therapy, basal_u_per_h=hovorka.basal_u_per_h(body, REST_MGDL)),
    )


def response(patient, hours, bolus_u=0.0, carbs_g=0.0, basal_share=1.0):
    boluses, meals = np.zeros((2, 12 * hours, 1))
    boluses += (basal_share - 1) * patient.therapy.basal_u_per_h / 12
    boluses[0] += bolus_u
    meals[0] = carbs_g
    return Probe([patient]).response_mgdl(boluses, meals)[:, 0]


def test_the_mean_adult_gives_the_check_values():
    """They were computed elsewhere, with instant doses. Ours take 5 minutes, or 10 for 50 g."""
    patient = mean_adult()
    assert patient.therapy.basal_u_per_h == pytest.approx(0.806, abs=0.0005)
    fall = response(patient, 8, bolus_u=1)
    assert fall.min() == pytest.approx(90.8, abs=0.06)
    assert 5 * (fall.argmin() + 1) == pytest.approx(248 + 2.5, abs=3)
    rise = response(patient, 8, carbs_g=50)
    assert rise.max() == pytest.approx(264.1, abs=0.3)
    assert 5 * (rise.argmax() + 1) == pytest.approx(113 + 5, abs=3)
    assert response(patient, 48, basal_share=0)[-1] == pytest.approx(217, abs=0.6)
    assert response(mean_adult(0.003), 48, basal_share=0)[-1] == pytest.approx(330, abs=5)


def by_scipy(patient, record):
    """The papers' equations in their own symbols, with a basal rate found by root-finding."""
    bw, vg, egp0, f01, k12, ka1, ka2, ka3, sit, sid, sie, vi, ke, rcl, rth, ksc = patient.body
    kg, ag, ki = patient.absorption

    def change(_, y, u, d):
        s1, s2, i, x1, x2, x3, d1, d2, q1, q2, c = y
        g = q1 / vg
        fc, fr = f01 * g / (0.85 * (g + 1)), rcl * vg * max(g - rth, 0)
        return [
            *(u - ki * s1, ki * (s1 - s2), ki * s2 / vi - ke * i),
            *(ka1 * (sit * i - x1), ka2 * (sid * i - x2), ka3 * (sie * i - x3)),
            *(ag * d - kg * d1, kg * (d1 - d2)),
            egp0 * max(1 - x3, 0) + kg * d2 - fc - fr - x1 * q1 + k12 * q2,
            *(x1 * q1 - (k12 + x2) * q2, ksc * (g - c)),
        ]

    def at_rest(u, g=patient.basal_glucose_mgdl / 18.016):
        i = u / (ke * vi)
        q2 = sit * i * g * vg / (k12 + sid * i)
        return [u / ki, u / ki, i, sit * i, sid * i, sie * i, 0, 0, g * vg, q2, g]

    y = at_rest(brentq(lambda u: change(0, at_rest(u), u, 0)[8], 0, 2, xtol=1e-14))
    states, left_g = [], 0.0
    for row in record.itertuples():
        states.append(y)
        left_g += row.true_carbs_g
        eaten_g = min(left_g, 25)  # the meals are multiples of what 5 minutes hold
        left_g -= eaten_g
        inputs = (row.basal_u + row.bolus_u) * 1000 / 5 / bw, eaten_g / 5 / 0.18016 / bw
        y = solve_ivp(change, (0, 5), y, args=inputs, rtol=1e-9, atol=1e-11).y[:, -1]
    return 18.016 * np.array(states)[:, [8, 10]] / [vg, 1]


@pytest.mark.parametrize("name", [ONE, "hovorka-adult#s9-000001"])
def test_a_day_agrees_with_an_independent_integration(simulate, name):
    meals = [{"time": t, "carbs_g": g} for t, g in [("01:00", 50), ("06:00", 150), ("15:00", 75)]]
    record = simulate(FASTING.updated(meals=meals), name, days=1)
    expected = by_scipy(select_patients(name)[0], record)
    assert expected.max() > 200
    np.testing.assert_allclose(record[["true_glucose_mgdl", "cgm_mgdl"]], expected, atol=0.01)


def test_the_integrator_converges_at_fourth_order():
    patient = mean_adult()
    inputs = patient.body, patient.absorption, undisturbed(0.05), 500.0
    start = patient.steady_state._replace(plasma_insulin_mu_per_l=40.0)

    def change(_, values):
        return hovorka.derivative(hovorka.State(*values), *inputs)

    exact = solve_ivp(change, (0, 8), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    errors = []
    for minutes in (1.0, 0.5):
        state = start
        for _ in range(round(8 / minutes)):
            state = hovorka.runge_kutta_step(state, *inputs, minutes)
        errors.append(np.abs(state - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


def by_patient(record, column="true_glucose_mgdl"):
    return record[column].to_numpy().reshape(record["patient"].nunique(), -1)


def test_sampled_adults_rest_and_take_the_doses_of_real_ones(simulate):
    patients = select_patients(ADULTS)
    resting = [[each.basal_glucose_mgdl] for each in patients]
    assert np.abs(by_patient(simulate(FASTING, ADULTS, days=1)) - resting).max() < 1e-6
    doses = pd.DataFrame([each.therapy for each in patients]).median(numeric_only=True)
    assert 0.4 < doses["total_daily_u"] / doses["weight_kg"] < 0.8
    assert 1300 < doses["total_daily_u"] * doses["correction_mgdl_per_u"] < 2400
    assert 300 < doses["total_daily_u"] * doses["carb_ratio_g_per_u"] < 600
    glucose = simulate("nominal", ADULTS, days=3)["true_glucose_mgdl"]
    assert glucose.between(70, 180).mean() > 0.75


def test_a_name_gives_the_same_patient_alone_and_in_a_mixed_batch(simulate):
    assert select_patients(ONE) == select_patients(ADULTS)[1:2]
    mixed = simulate("faults", ["adult#001", ADULTS, "children"], days=8)
    for name in (ONE, "adult#001", "child#010"):
        own = mixed[mixed["patient"] == name].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, simulate("faults", name, days=8), check_exact=True)


@pytest.mark.parametrize(
    ("changes", "least_mgdl", "most_mgdl"),
    [
        ({"exercise": [{"time": "01:00", "duration_min": 60}]}, -60, -10),
        ({"variability": {"dawn_pct": 35}}, 10, 80),
        ({"variability": {"illnesses_per_year": 100}}, 30, 200),
        ({"faults": {"occlusions_per_week": 7}}, 25, 200),
    ],
)
def test_what_befalls_a_person_moves_glucose(simulate, changes, least_mgdl, most_mgdl):
    glucose = by_patient(simulate(FASTING.updated(**changes), ADULTS, days=3))
    change = glucose - glucose[:, :1]
    furthest = change.max(axis=1) if least_mgdl > 0 else change[:, :48].min(axis=1)
    assert least_mgdl < np.median(furthest) < most_mgdl


@pytest.mark.parametrize("switch", ["meal_absorption", "insulin_kinetics"])
def test_meals_differ_with_variability(simulate, switch):
    record = simulate(preset("nominal", variability={switch: True}), ONE, days=9)
    peaks = by_patient(record).reshape(9, -1).max(axis=1)[3:]
    assert np.ptp(peaks) > 5


@pytest.mark.parametrize("basal_pct", [0, 400])
def test_glucose_stays_a_number_at_any_dose(basal_pct):
    scenario = preset(
        "montaser-abnormal",
        meals=[{"time": f"{hour}:00", "carbs_g": 300} for hour in range(6)],
        pump={"max_basal_u_per_h": 100, "max_bolus_u": 100},
        exercise=[{"time": "02:00", "duration_min": 360, "intensity": 1}],
    )
    arm = Arm("basal-bolus", options={"basal_pct": basal_pct, "carb_ratio_pct": 10})
    traces = run_trial(Trial(patients=ADULTS, scenario=scenario, days=2, arms=[arm])).traces()
    assert traces["true_glucose_mgdl"].between(0, 1e4).all()


@pytest.mark.parametrize(
    ("selection", "named"),
    [
        (ADULTS | {"group": "children"}, "adults only, not for the group 'children'"),
        (ADULTS | {"group": "all"}, "adults only"),
        ("hovorka-child#s1-000001", "adults only"),
        (ADULTS | {"model": "hovorca"}, "did you mean 'hovorka'"),
        ("hovorka", "is a model; sample its patients"),
    ],
)
def test_what_has_no_parameters_is_refused(selection, named):
    with pytest.raises(InputError, match=named):
        select_patients(selection)


def test_a_tuning_samples_the_trials_own_models():
    others = select_patients(samples_like(select_patients([ONE, "children"]), 4, 5))
    kinds = [(each.model, each.group) for each in others]
    assert kinds == [("hovorka", "adult")] * 2 + [("uva-padova", "child")] * 2


def test_an_environment_changes_model_between_episodes_and_can_be_copied():
    def rewards(env):
        return [env.step(np.array([0.3], np.float32))[1] for _ in range(150)]

    env = gymnasium.make("glucoloop/T1D-v0", patients=["adult#001", ONE])
    for name in ("adult#001", ONE, "adult#001"):
        env.reset(seed=3, options={"patient": name})
        alone = gymnasium.make("glucoloop/T1D-v0", patients=name)
        alone.reset(seed=3)
        twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
        assert rewards(env) == rewards(alone) == rewards(twins[0]) == rewards(twins[1])


def test_the_vector_environment_equals_single_ones():
    settings = {"patients": ["adult#001", ONE], "scenario": "real-life", "days": 1}
    envs = [gymnasium.make_vec("glucoloop/T1D-v0", 3, mode, **settings) for mode in (None, "sync")]
    assert data_equivalence(*(each.reset(seed=3) for each in envs), exact=True)
    for _ in range(300):
        actions = np.full((3, 1), 0.3, np.float32)
        assert data_equivalence(*(each.step(actions) for each in envs), exact=True)


def test_a_data_set_from_the_command_line(cli, tmp_path):
    out = tmp_path / "data.parquet"
    options = "--sample", 2, "--sample-model", "hovorka", "--days", 1
    assert cli("dataset", "faults", *options, "--out", out)[0] == 0
    assert pd.read_parquet(out)["patient"].iloc[-1] == ONE


def test_the_oracle_knows_the_future_of_either_model():
    class Told(BasalBolus):
        def step(self, observation):
            ahead = {"in_an_hour_mgdl": observation.forecast.forecast_mgdl[:, 11]}
            return replace(super().step(observation), diagnostics=ahead)

    arm = Arm(Told, options={"correct_at_meals": False}, predictor="oracle", run_in={"days": 7})
    trial = Trial(patients=[ONE, "adult#001"], scenario="free-living", days=2, arms=[arm])
    traces = run_trial(trial).traces()
    told, true = by_patient(traces, "in_an_hour_mgdl"), by_patient(traces)
    np.testing.assert_allclose(told[:, :-12], true[:, 12:], atol=1e-3)
