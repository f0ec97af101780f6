import numpy as np
import pandas as pd
import pytest

from glucoloop import Event
from glucoloop.scenarios import preset
from glucoloop.scenarios.routine import Routine
from glucoloop.scenarios.streams import Streams
from glucoloop.scenarios.week import STEPS_PER_WEEK, Spells


def life(scenario, person="someone", seed=1, weeks=40, weight_kg=70):
    routine = Routine(scenario, Streams(seed, person, 0, ""), weight_kg=weight_kg, is_adult=True)
    drawn = zip(*(routine.next_week() for _ in range(weeks)), strict=True)
    return [pd.DataFrame([each for week in kind for each in week]) for kind in drawn]


def breakfast_min(meals):
    steps = meals.loc[meals["event"] == Event.BREAKFAST, "step"]
    return (steps % 288 * 5).groupby(steps // 288 % 7 >= 5).median().to_numpy()


def test_habits_belong_to_the_person_and_weekends_start_later():
    minutes = np.array(
        [
            [breakfast_min(life(preset("free-living"), str(person), seed)[0]) for seed in (1, 2)]
            for person in range(15)
        ]
    )
    weekdays, weekends = minutes[..., 0], minutes[..., 1]
    assert np.abs(weekdays[:, 0] - weekdays[:, 1]).max() <= 15
    assert weekdays[:, 0].std() > 25
    assert (weekends - weekdays).mean() == pytest.approx(75, abs=20)


def test_events_come_as_often_as_the_settings_say():
    scenario = preset(
        "free-living",
        habits={"frequency_cv_pct": 0},
        variability={"illnesses_per_year": 0},
        workouts={"snack_probability": 0},
    )
    meals, bouts = life(scenario, weeks=300)
    per_day = meals["event"].value_counts() / 2100
    assert per_day[Event.LUNCH] == pytest.approx(0.92, abs=0.02)
    assert per_day[Event.MEAL] == pytest.approx(3 * 0.92 * 0.06, abs=0.03)
    assert per_day[Event.SNACK] == pytest.approx(1.3, abs=0.07)
    main = meals[meals["event"] <= Event.DINNER]
    delay_min = 5 * main["bolus_delay_steps"]
    shares = (main["announced_g"] == 0).mean(), (delay_min < 0).mean(), (delay_min > 0).mean()
    assert shares == pytest.approx((0.06, 0.2, 0.15), abs=0.015)
    assert (delay_min.min(), delay_min.max()) == (-30, 75)
    assert len(bouts) / 300 == pytest.approx(3.5, abs=0.2)
    assert bouts["announced"].mean() == pytest.approx(0.5, abs=0.05)
    assert bouts["kind"].nunique() == 5


def test_the_unannounced_life_is_the_same_life():
    (meals, bouts), (silent_meals, silent_bouts) = (
        life(preset(name)) for name in ("free-living", "free-living-unannounced")
    )
    assert meals[["step", "carbs_g"]].equals(silent_meals[["step", "carbs_g"]])
    assert bouts.drop(columns="announced").equals(silent_bouts.drop(columns="announced"))
    assert not silent_meals["announced_g"].any()
    assert not silent_bouts["announced"].any()


def test_all_food_scales_with_weight():
    light, heavy = (life(preset("free-living"), weight_kg=kg, weeks=4)[0] for kg in (50, 100))
    np.testing.assert_allclose(heavy["carbs_g"], 2 * light["carbs_g"])


def test_a_spell_runs_on_into_the_next_week():
    spells = Spells(np.random.default_rng(0), 30, lambda rng: np.arange(1.0, 6.0))
    only_last = np.arange(STEPS_PER_WEEK) == STEPS_PER_WEEK - 1
    first, second = spells.next_week(only_last), spells.next_week(only_last & False)
    assert [*first[-2:], *second[:5]] == [0, 1, 2, 3, 4, 5, 0]


def test_an_ill_timed_bolus_moves_the_announcement_and_not_the_meal(simulate):
    timing = {"early_probability": 0.4, "late_probability": 0.4}
    record = simulate(preset("nominal", bolus_timing=timing), "adult#001")
    eaten = record[record["true_carbs_g"] > record["true_rescue_g"]]
    told = record[record["carbs_g"] > 0]
    assert set(eaten["time"].dt.strftime("%H:%M")) == {"07:00", "14:00", "21:00"}
    delay = pd.to_timedelta(eaten["true_bolus_delay_min"], "min")
    assert list(told["time"]) == list(eaten["time"] + delay)
    assert list(told["event"]) == list(eaten["true_event"])
    assert set(np.sign(eaten["true_bolus_delay_min"])) == {-1, 0, 1}
    assert list(record.index[record["bolus_u"] > 0]) == list(told.index)


def test_glucose_rises_at_dawn(simulate):
    dawn = {"dawn_pct": preset("free-living").variability.dawn_pct}
    record = simulate(preset("nominal", meals=[], variability=dawn), days=3)
    by_hour = record.groupby(record["time"].dt.hour)["true_glucose_mgdl"].mean()
    assert 6 <= by_hour.idxmax() <= 9
    assert by_hour.max() - by_hour[2] > 10


def test_sensitivity_drifts_without_jumps(simulate):
    scenario = preset("nominal", meals=[], variability={"drift_sd_pct": 12})
    logs = np.log(simulate(scenario, days=42)["true_sensitivity"].to_numpy().reshape(10, -1))
    midnights = logs[:, ::288]
    assert midnights.std() == pytest.approx(0.12, abs=0.02)
    following = np.corrcoef(midnights[:, 1:].ravel(), midnights[:, :-1].ravel())[0, 1]
    assert following == pytest.approx(0.7, abs=0.1)
    assert np.abs(np.diff(logs)).max() < 0.002


def test_illness_raises_glucose_and_pulse_and_stops_workouts(simulate):
    record = simulate(preset("free-living", variability={"illnesses_per_year": 40}), days=28)
    means = record.groupby("true_sick")[["true_glucose_mgdl", "heart_rate_bpm"]].mean()
    assert (means.loc[True] - means.loc[False] > [10, 3]).all()
    starts = record["true_exercise_intensity"].diff() > 0
    assert starts.sum() > 50
    assert not record.loc[starts, "true_sick"].any()


def test_the_fullest_scenario_stays_finite(simulate):
    scenario = preset(
        "faults",
        meals=[{"time": f"{hour}:55", "carbs_g": 300, "label": "dinner"} for hour in range(24)],
        meal_variation={"time_sd_min": 120},
        habits={"time_sd_min": 90, "frequency_cv_pct": 100, "weekend_delay_min": 180},
        irregular_meals={
            "skip_probability": 0,
            "late_probability": 1,
            "second_helping_probability": 1,
        },
        snacks={"per_day": 4},
        exercise=[{"time": "23:55", "duration_min": 360, "intensity": 1, "duration_cv_pct": 50}],
        workouts={"per_week": 7, "snack_probability": 1},
        variability={"dawn_pct": 45, "drift_sd_pct": 30, "illnesses_per_year": 100},
        faults={key: 200 for key, _ in preset("faults").faults},
    )
    record = simulate(scenario, "all", days=15)
    assert np.isfinite(record["true_glucose_mgdl"]).all()
    assert record["true_sensitivity"].min() > 0
    assert record["heart_rate_bpm"].dropna().between(35, 210).all()
    assert record.groupby("patient")["cgm_mgdl"].nth(0).notna().all()
