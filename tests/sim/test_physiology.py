"""The scenario table `physiology`: exercise, fatty meals and lows."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from glucoloop import Arm, Dose, InputError, Trial, run_trial
from glucoloop.controllers.usual_care import UsualCare
from glucoloop.scenarios import preset
from glucoloop.scenarios.presets import PRESETS
from glucoloop.scenarios.week import STEPS_PER_WEEK
from glucoloop.sim import lows, step
from glucoloop.sim.bodies import PHYSIOLOGIES
from glucoloop.sim.cohort import Cohort
from glucoloop.sim.exercise import FITS, TYPE_OF_KIND
from glucoloop.sim.patients import select_patients
from glucoloop.sim.physiologies import hovorka, uva_padova
from glucoloop.sim.physiologies.seam import undisturbed

HOVORKA = "hovorka-adult#s1-000002"
ONE_OF_EACH = ["adult#001", HOVORKA]
FASTING = preset("nominal", meals=[], rescue={"enabled": False})
ALL_ON = {"exercise": "t1dexi", "slow_meal_probability": 0.5, "counter_regulation": True}
each_model = pytest.mark.parametrize("model", PHYSIOLOGIES)


def steady(basal_share):
    class Steady:
        batched = True

        def reset(self, therapy):
            self.rate = basal_share * therapy.basal_u_per_h

        def step(self, observation):
            return Dose(basal_u_per_h=self.rate)

    return Steady


@pytest.fixture
def glucose(simulate):
    """Of one day, as [person, step]."""

    def run(scenario, patients, basal_share=None, **physiology):
        controller = {} if basal_share is None else {"controller": steady(basal_share)}
        record = simulate(scenario.updated(physiology=physiology), patients, days=1, **controller)
        return record["true_glucose_mgdl"].to_numpy().reshape(-1, 288)

    return run


def plans(scenario, weeks=2):
    cohort = Cohort.started(scenario, [(*select_patients("adult#001"), 0)], seed=1)
    rows = [cohort.plans[0].copy()]
    for _ in range(weeks - 1):
        cohort.timelines[0].fill_next_week(cohort.plans[0], cohort.absorption[0])
        rows.append(cohort.plans[0].copy())
    return np.concatenate(rows)


def test_only_the_lifelike_presets_use_the_table():
    off = preset("nominal").physiology
    assert not any([off.slow_meal_probability, off.counter_regulation, off.s2013_risk])
    using = {name for name, each in PRESETS.items() if each.physiology != off}
    assert using == {"real-life", "real-life-unannounced", "routine-breaks"}


def test_uptake_and_release_are_in_the_same_units_in_both_models():
    uva, other = select_patients(ONE_OF_EACH)

    def gain_mg_per_kg_min(patient, **changes):
        module, food = (hovorka, 0.0) if patient is other else (uva_padova, uva_padova.Intake(0, 0))
        rest = undisturbed(0.02)
        usual, changed = (
            module.derivative(patient.steady_state, patient.body, patient.absorption, drive, food)
            for drive in (rest, rest._replace(**changes))
        )
        return np.subtract(changed, usual).sum() * (180.16 if patient is other else 1)

    volumes_dl_per_kg = uva.body.glucose_volume_dl_per_kg, 10 * other.body.glucose_volume_l_per_kg
    for patient, volume in zip((uva, other), volumes_dl_per_kg, strict=True):
        assert gain_mg_per_kg_min(patient, release_mg_per_kg_min=1.5) == pytest.approx(1.5)
        taken = 0.02 * volume * patient.basal_glucose_mgdl
        assert gain_mg_per_kg_min(patient, uptake_per_min=0.02) == pytest.approx(-taken)


@each_model
def test_bouts_change_glucose_as_in_t1dexi(simulate, model):
    """On people and a seed that the fit has not seen. The margins are 3 standard errors."""
    scenario = preset("real-life", workouts={"per_week": 7})
    record = simulate(scenario, {"sample": 64, "seed": 11, "model": model}, 21, 11, UsualCare)
    cgm, is_active = record["cgm_mgdl"], record["true_exercise_intensity"] > 0
    starts = is_active & ~is_active.shift(1, fill_value=False) & is_active.shift(-5)
    changes = (cgm.shift(-6) - cgm)[starts].groupby(record["true_activity"].map(TYPE_OF_KIND))
    published = {"aerobic": (-18, 39), "interval": (-14, 32), "resistance": (-9, 36)}
    for name, (mean, sd) in published.items():
        assert changes.mean()[name] == pytest.approx(mean, abs=9)
        assert changes.std()[name] == pytest.approx(sd, abs=7)


@each_model
def test_an_evening_run_lowers_the_night_and_some_bouts_raise_glucose(glucose, model):
    adults = {"sample": 32, "model": model}
    scenario = FASTING.updated(exercise=[{"time": "01:00", "duration_min": 45, "intensity": 0.6}])
    new, simple = (glucose(scenario, adults, exercise=each) for each in ("t1dexi", "simple"))
    assert np.mean(new[:, 13 * 12] - simple[:, 13 * 12]) < -3
    assert 0.05 < np.mean(new[:, 18] > new[:, 12]) < 0.45


def test_a_bout_and_a_meal_carry_over_the_end_of_a_week():
    def laid_out(day):
        events = [
            {"kind": "exercise", "day": day, "time": "23:40", "duration_min": 180},
            {"kind": "meal", "day": day, "time": "23:00", "carbs_g": 50},
        ]
        scenario = FASTING.updated(events=events, physiology=ALL_ON | {"slow_meal_probability": 1})
        return plans(scenario)[288 * day - 12 : 288 * (day + 1)]

    midweek, weekend = laid_out(3), laid_out(7)
    np.testing.assert_array_equal(midweek["exercise_excess"], weekend["exercise_excess"])
    usual_per_min = 0.5 * FITS["uva-padova"].aerobic.mean_per_min
    own = weekend["exercise_uptake_per_min"][8:44] - usual_per_min
    assert own[:6] == pytest.approx([own[0]] * 6)
    assert abs(own[-1]) < 0.001 * abs(own[0])
    for rows in (midweek, weekend):
        assert 30 <= rows["emptying_lost_pct"][0] == rows["emptying_lost_pct"][30] <= 60
        assert not rows["emptying_lost_pct"][72:].any()
        assert -0.25 <= rows["sensitivity_excess"][60] <= -0.125
        assert not rows["sensitivity_excess"][120:].any()


def test_events_move_no_draw_of_the_table():
    events = [
        {"kind": "meal", "day": 1, "time": "02:00", "carbs_g": 50},
        {"kind": "exercise", "day": 1, "time": "01:00", "duration_min": 30},
        {"kind": "fast", "day": 1, "time": "06:00", "until": "00:00"},
        {"kind": "rest", "day": 1, "time": "05:00", "until": "00:00"},
        {"kind": "shift", "day": 2, "duration_days": 1, "delay_min": 60},
    ]
    scenario = preset("real-life", physiology=ALL_ON, workouts={"per_week": 7})
    plain, scripted = (
        plans(each)[3 * 288 :] for each in (scenario, scenario.updated(events=events))
    )
    for name in ("emptying_lost_pct", "sensitivity_excess", "exercise_uptake_per_min"):
        assert plain[name].any()
        np.testing.assert_array_equal(plain[name], scripted[name])


def test_the_table_moves_no_other_draw():
    off, on = (plans(preset("faults", physiology=each)) for each in ({}, ALL_ON))
    moved = {n for n in off.dtype.names if not np.array_equal(off[n], on[n], equal_nan=True)}
    own = {"exercise_excess", "exercise_uptake_per_min", "emptying_lost_pct", "sensitivity_excess"}
    assert moved == own


def test_meals_are_slow_as_often_as_asked_and_snacks_never():
    meals = [
        {"time": "01:00", "carbs_g": 50},
        {"time": "12:00", "carbs_g": 20, "label": "snack"},
    ]
    rows = plans(FASTING.updated(meals=meals, physiology={"slow_meal_probability": 0.3}), weeks=60)
    is_slow = rows["emptying_lost_pct"].reshape(-1, 288) > 0
    assert len(rows) == 60 * STEPS_PER_WEEK
    assert is_slow[:, 12].mean() == pytest.approx(0.3, abs=0.06)
    assert not is_slow[:, 144].any()


@each_model
def test_a_fatty_meal_lowers_the_early_rise_and_raises_the_late_one(glucose, model):
    scenario = FASTING.updated(meals=[{"time": "00:00", "carbs_g": 70}])
    adults = {"sample": 16, "model": model}
    extra = glucose(scenario, adults, slow_meal_probability=1) - glucose(scenario, adults)
    assert (extra[:, 12] < -5).all()
    assert (extra[:, 7 * 12] > 5).all()


def test_the_defence_follows_its_equation():
    person = np.zeros(1, step.PERSON)[0]
    person["most_defence_mg_per_kg_min"] = 0.2
    for level_mgdl in (50.0, 65.0, 75.0, 5000.0):
        target = 0.2 / (1 + np.exp(min(level_mgdl - 65, 500) / 5))
        start = [person["defence_mg_per_kg_min"]]
        exact = solve_ivp(
            lambda _, y, t=target: (t - y) / 15, (0, 20), start, rtol=1e-9, atol=1e-12
        )
        found = [lows.defend(person, level_mgdl) for _ in range(4)]
        assert found[-1] == pytest.approx(exact.y[0, -1])
    strengths = np.log([lows.most_defence_mg_per_kg_min(str(name)) for name in range(2000)])
    assert np.exp(np.median(strengths)) == pytest.approx(0.137, rel=0.05)
    assert strengths.std() == pytest.approx(0.5, abs=0.05)


def test_the_defence_lifts_a_low_and_leaves_rest_alone(glucose):
    plain, defended = (
        glucose(FASTING, ONE_OF_EACH, 2, counter_regulation=c) for c in (False, True)
    )
    assert (plain[:, -1] < 65).all()
    assert (defended[:, -1] > plain[:, -1] + 1).all()
    assert np.ptp(glucose(FASTING, ONE_OF_EACH, 1, counter_regulation=True), axis=1).max() < 0.01


@pytest.mark.parametrize(
    ("basal_mgdl", "glucose_mgdl", "factor"),
    [(120, 80, 1.88), (120, 60, 3.61), (120, 20, 3.61), (140, 60, 4.9), (120, 150, 1), (0, 50, 1)],
)
def test_the_risk_term_gives_the_check_values(basal_mgdl, glucose_mgdl, factor):
    found = lows.risk_sensitivity(float(basal_mgdl), float(glucose_mgdl))
    assert found == pytest.approx(factor, rel=0.005)


def test_the_risk_term_deepens_lows_and_leaves_highs_alone(glucose):
    low, high = (
        [glucose(FASTING, "adults", share, s2013_risk=on) for on in (False, True)]
        for share in (1.6, 0)
    )
    assert (low[1][:, -1] < low[0][:, -1] - 3).all()
    np.testing.assert_allclose(high[1], high[0], atol=1e-3)


def test_with_the_risk_term_the_tissues_make_no_glucose():
    (patient,) = select_patients("adult#001")
    suspended = patient.steady_state._replace(insulin_action_pmol_per_l=-100.0)
    drive = undisturbed(0.0)._replace(risk_sensitivity=4.0)
    assert uva_padova._tissue_uptake_mg_per_kg_min(suspended, patient.body, drive) == 0


def test_the_risk_term_is_refused_on_hovorka_before_anything_runs(tmp_path):
    scenario = preset("nominal", physiology={"s2013_risk": True})
    problem = f"s2013_risk is for UVA/Padova only, and {HOVORKA} has"
    with pytest.raises(InputError, match=problem):
        run_trial(Trial(patients=ONE_OF_EACH, scenario=scenario, arms=[Arm("pid")]), tmp_path / "a")
    assert not list(tmp_path.iterdir())
    for make in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises(InputError, match=problem):
            make("glucoloop/T1D-v0", patients=ONE_OF_EACH, scenario=scenario)


def test_a_patient_is_the_same_alone_and_in_a_batch(simulate):
    scenario = preset("routine-breaks", physiology=ALL_ON)
    mixed = simulate(scenario, ["children", *ONE_OF_EACH], days=8)
    for name in ONE_OF_EACH:
        own = mixed[mixed["patient"] == name].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, simulate(scenario, name, days=8), check_exact=True)


@pytest.mark.parametrize("basal_share", [0, 50])
@each_model
def test_glucose_stays_a_number_at_the_extremes(glucose, model, basal_share):
    scenario = FASTING.updated(
        exercise=[{"time": f"{h}:00", "duration_min": 360, "intensity": 1} for h in (0, 6, 12, 18)]
    )
    table = ALL_ON | {"s2013_risk": PHYSIOLOGIES[model].has_risk_term}
    found = glucose(scenario, {"sample": 32, "model": model}, basal_share, **table)
    assert 0 <= found.min() < found.max() < 1000
