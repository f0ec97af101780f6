import gymnasium
import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop.errors import InputError
from glucoloop.scenarios import preset
from glucoloop.scenarios.fields import BREAK_KINDS
from glucoloop.sim.patients import select_patients
from glucoloop.sim.prescription import as_prescribed

PEOPLE = {"sample": 40}
CALM = {"rescue": {"enabled": False}}


def announced_share(record):
    """By patient, of the meals that were announced at once."""
    meals = record.query("carbs_g > 0 and true_carbs_g > 0")
    return (meals["carbs_g"] / meals["true_carbs_g"]).groupby(meals["patient"])


def test_people_count_carbs_with_a_lasting_bias(simulate):
    counting = {"bias_pct": -10, "bias_cv_pct": 15, "error_cv_pct": 20}
    scenario = preset("nominal", carb_counting=counting, **CALM)
    one, other = (announced_share(simulate(scenario, PEOPLE, seed=seed)) for seed in (1, 2))
    assert one.mean().mean() == pytest.approx(0.9, abs=0.05)
    assert (one.std() / one.mean()).mean() == pytest.approx(0.2, abs=0.02)
    assert one.mean().corr(other.mean()) > 0.85


def test_large_meals_are_undercounted(simulate):
    meals = [{"time": f"{hour}:00", "carbs_g": g} for hour, g in ((7, 25), (12, 50), (18, 200))]
    scenario = preset("nominal", meals=meals, carb_counting={"loss_per_doubling_pct": 10})
    told_g = simulate(scenario, "adult#001", days=1)["carbs_g"]
    assert told_g[told_g > 0].tolist() == pytest.approx([25, 50, 200 * 0.81])


def test_some_people_always_bolus_later_than_others(simulate):
    scenario = preset(
        "nominal", bolus_timing={"late_probability": 1, "lateness_cv_pct": 40}, **CALM
    )
    one, other = (
        simulate(scenario, PEOPLE, days=7, seed=seed)
        .query("true_carbs_g > 0")
        .groupby("patient")["true_bolus_delay_min"]
        .mean()
        for seed in (1, 2)
    )
    assert one.mean() == pytest.approx(45, abs=6)
    assert one.corr(other) > 0.85


def test_a_wrong_prescription_reaches_trials_run_ins_and_environments():
    errors = {"basal_pct": 80, "basal_cv_pct": 20, "bolus_pct": 125}
    scenario, told = preset("nominal", prescription=errors), {}

    class Listener:
        def learn(self, record, therapy):
            told[therapy.patient] = therapy, record["carbs_g"].sum() / record["bolus_u"].sum()

        def reset(self, therapy):
            assert therapy.basal_u_per_h == told[therapy.patient][0].basal_u_per_h

        def step(self, observation):
            return glucoloop.Dose(basal_u_per_h=1.0)

    arm = glucoloop.Arm(Listener, run_in={"days": 7})
    glucoloop.run_trial(glucoloop.Trial(days=1, scenario=scenario, arms=[arm]), workers=1)
    shares = []
    for patient in select_patients("adults"):
        therapy, run_in_g_per_u = told[patient.name]
        shares.append(therapy.basal_u_per_h / patient.therapy.basal_u_per_h)
        assert run_in_g_per_u == pytest.approx(therapy.carb_ratio_g_per_u, rel=0.13)
        assert therapy.carb_ratio_g_per_u == pytest.approx(
            patient.therapy.carb_ratio_g_per_u / 1.25
        )
    assert np.mean(shares) == pytest.approx(0.8, abs=0.1)
    assert np.std(shares) > 0.07
    env = gymnasium.make("glucoloop/T1D-v0", scenario=scenario, patients="adult#002")
    env.reset(seed=1)
    assert env.unwrapped.therapy.basal_u_per_h == told["adult#002"][0].basal_u_per_h


def nightly_false_lows(simulate, reading_share, time="02:00", **rescue):
    """By patient and day, the minute and the grams of the first bite in an hour of low readings."""
    events = [
        {"kind": "cgm-drift", "day": day, "time": time, "duration_min": 60, "factor": reading_share}
        for day in range(1, 15)
    ]
    scenario = preset("nominal", meals=[], events=events, rescue=rescue)
    record = simulate(scenario, ["adult#001", "adult#002", "adult#004", "adult#008"], days=14)
    record = record[record["true_cgm_drift"]]
    lows = record.groupby(["patient", record["time"].dt.day])
    assert (lows["cgm_mgdl"].first() < 70).all()
    eaten = record[record["true_rescue_g"] > 0]
    first = eaten.groupby(["patient", eaten["time"].dt.day]).first().reindex(lows.size().index)
    return first["time"].dt.minute, first["true_rescue_g"], lows["cgm_mgdl"].min()


def test_a_mild_low_may_be_slept_through_and_an_urgent_one_is_not(simulate):
    mild = {"below_mgdl": 110, "carbs_g": 1}
    minutes, _, lowest_mgdl = nightly_false_lows(simulate, 0.45, wake_probability=0.4, **mild)
    assert (lowest_mgdl > 54).all()
    assert 0.25 < minutes.notna().mean() < 0.55
    assert (nightly_false_lows(simulate, 0.3, wake_probability=0, **mild)[0] == 0).all()
    assert (nightly_false_lows(simulate, 0.45, "15:00", wake_probability=0, **mild)[0] == 0).all()


def test_a_low_is_noticed_late_and_sometimes_overtreated(simulate):
    habits = {"notice_probability": 0.225, "overtreat_probability": 0.3, "carbs_g": 1}
    minutes, eaten_g, _ = nightly_false_lows(simulate, 0.45, "15:00", **habits)
    assert (minutes <= 15).mean() == pytest.approx(0.64, abs=0.15)  # Savard 2016
    too_much_g = eaten_g[eaten_g > 1]
    assert len(too_much_g) / eaten_g.count() == pytest.approx(0.3, abs=0.15)
    assert too_much_g.between(1.5, 3.5).all()


def test_people_keep_their_own_portion(simulate):
    eaten_g = nightly_false_lows(simulate, 0.3, carbs_g=1, carbs_cv_pct=30)[1].groupby("patient")
    assert (eaten_g.nunique() == 1).all()
    assert eaten_g.first().nunique() == 4


@pytest.fixture(scope="module")
def days(simulate):
    """A row for each patient and day, with breaks and without."""

    def by_day(scenario):
        record = simulate(preset(scenario), {"sample": 16}, days=28)
        record["meals_g"] = record["true_carbs_g"] - record["true_rescue_g"]
        record["wakes_h"] = record["time"].dt.hour.where(record["true_activity"] != "asleep")
        record["wakes_h"] = record["wakes_h"].where(record["wakes_h"] > 4)
        groups = record.groupby(["patient", record["time"].dt.date])
        sums = ["meals_g", "true_sick", "true_unreported_exercise", "true_set_failure"]
        table = (
            groups[[*sums, "true_compression_low"]].sum().assign(wakes_h=groups["wakes_h"].min())
        )
        if "true_routine_break" in record:
            assert (groups["true_routine_break"].nunique(dropna=False) == 1).all()
            table["kind"] = groups["true_routine_break"].first()
        return table

    return by_day("routine-breaks"), by_day("real-life")


def test_one_day_in_four_is_a_break_and_the_others_are_those_of_real_life(days):
    broken, usual = days
    assert broken["kind"].notna().mean() == pytest.approx(0.25, abs=0.05)
    assert set(broken["kind"].dropna()) == set(BREAK_KINDS)
    is_plain = broken["kind"].isna() & (broken["kind"].shift() != "shifted-day")
    pd.testing.assert_frame_equal(broken[is_plain].drop(columns="kind"), usual[is_plain])


def test_each_break_is_what_its_label_says(days):
    broken, usual = days

    def of(kind, column):
        return broken[column][broken["kind"] == kind], usual[column][broken["kind"] == kind]

    assert of("fast", "meals_g")[0].max() < 1e-9
    assert np.divide(*of("feast", "meals_g")).min() > 1.49
    assert (of("illness", "true_sick")[0] == 288).all()
    assert np.subtract(*of("shifted-day", "wakes_h")).median() >= 2
    assert of("hike", "true_unreported_exercise")[0].between(36, 60).all()
    assert of("failing-set", "true_set_failure")[0].between(72, 144).all()
    assert (of("compression", "true_compression_low")[0] >= 15).all()


def test_a_prescription_may_be_wrong_in_another_way_on_each_physiology():
    people = select_patients(["adult#001", {"sample": 1, "model": "hovorka"}])

    def shares(basal_pct):
        errors = preset("nominal", prescription={"basal_pct": basal_pct}).prescription
        return [as_prescribed(p, errors).basal_u_per_h / p.therapy.basal_u_per_h for p in people]

    assert shares({"uva-padova": 70, "hovorka": 90}) == pytest.approx([0.7, 0.9])
    with pytest.raises(InputError, match="basal_pct has no value for hovorka"):
        shares({"uva-padova": 70})
    with pytest.raises(InputError, match="unknown physiology 'hovorca'"):
        shares({"uva-padova": 70, "hovorca": 90})
    with pytest.raises(InputError, match="basal_pct: should be a number from 25"):
        shares(7)
