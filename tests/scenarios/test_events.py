import gymnasium
import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop import InputError
from glucoloop.scenarios import Scenario, preset
from glucoloop.scenarios.presets import usual_life

WHO = ["adult#001", "adult#005"]
MEAL = {"kind": "meal", "day": 3, "time": "12:00", "carbs_g": 100}
OCCLUSION = {"kind": "occlusion", "day": 2, "time": "02:00", "until": "08:00"}
DAY_2 = {"day": 2, "duration_days": 1}


@pytest.fixture
def run(simulate):
    def run(*events, base="nominal", days=4):
        record = simulate(preset(base, events=list(events)), WHO[:1], days=days)
        return record.set_index("time")

    return run


def at(day, time):
    return pd.Timestamp(f"2024-01-{day:02} {time}")


def test_an_unannounced_meal_is_eaten_and_not_told(run):
    record, plain = run(MEAL | {"announced": False}), run()
    extra_g = record["true_carbs_g"] - plain["true_carbs_g"]
    assert extra_g[: at(3, "13:00")].loc[lambda g: g != 0].to_dict() == {at(3, "12:00"): 100}
    assert record["carbs_g"].equals(plain["carbs_g"])
    assert record.loc[at(3, "12:00"), "true_missed_bolus"]
    rise_mgdl = record["true_glucose_mgdl"] - plain["true_glucose_mgdl"]
    assert not rise_mgdl[: at(3, "12:00")].any()
    assert rise_mgdl[at(3, "13:30")] > 40


def test_a_meal_follows_the_scenario_unless_it_says_otherwise(run):
    assert run(MEAL).loc[at(3, "12:00"), "carbs_g"] == 100
    assert run(MEAL, base="unannounced")["carbs_g"].sum() == 0
    told = run(MEAL | {"announced_g": 70, "bolus_delay_min": -15}, base="unannounced")["carbs_g"]
    assert told[told > 0].to_dict() == {at(3, "11:45"): 70}


def test_a_meal_can_take_the_place_of_the_scenarios_own(run):
    eaten_g = run(MEAL | {"clears_min": 120}).loc["2024-01-03"].query("true_rescue_g == 0")
    assert eaten_g["true_carbs_g"].loc[lambda g: g > 0].tolist() == [40, 100, 60]


def test_a_bolus_comes_exactly_30_minutes_late(run):
    late = {"kind": "late-bolus", "day": 2, "time": "13:00", "until": "15:00"}
    record = run(late | {"bolus_delay_min": 30}).loc["2024-01-02"]
    times = record.index[record["bolus_u"] > 0].strftime("%H:%M").tolist()
    assert times == ["07:00", "14:30", "21:00"]
    assert record.loc[at(2, "14:00"), ["true_carbs_g", "true_bolus_delay_min"]].tolist() == [90, 30]


def test_sensitivity_is_halved_for_two_days_across_a_weeks_end(run):
    halved = {"kind": "sensitivity", "day": 7, "time": "06:00", "duration_days": 2, "factor": 0.5}
    record, plain = run(halved, base="free-living", days=10), run(base="free-living", days=10)
    is_inside = (record.index >= at(7, "06:00")) & (record.index < at(9, "06:00"))
    ratio = record["true_sensitivity"] / plain["true_sensitivity"]
    np.testing.assert_allclose(ratio, np.where(is_inside, 0.5, 1))
    assert (record["true_glucose_mgdl"] - plain["true_glucose_mgdl"])[is_inside].mean() > 30


def test_an_occlusion_stops_insulin_from_two_to_eight(run):
    record = run(OCCLUSION)
    stopped = record.index[record["true_insulin_u"] == 0]
    assert stopped.equals(pd.date_range(at(2, "02:00"), at(2, "07:55"), freq="5min", unit="us"))
    assert record.index[record["true_occlusion"]].equals(stopped)
    assert (record["basal_u"] > 0).all()


@pytest.mark.parametrize(
    ("event", "column", "share"),
    [
        ({"kind": "fast"}, "carbs_g", 0),
        ({"kind": "missed-bolus"}, "bolus_u", 0),
        ({"kind": "portions", "factor": 2, "announced_factor": 1.5}, "carbs_g", 1.5),
    ],
)
def test_a_stretch_changes_the_meals_of_its_own_day(run, event, column, share):
    ratio = run(event | DAY_2)[column].resample("D").sum() / run()[column].resample("D").sum()
    assert ratio.tolist()[:2] == pytest.approx([1, share])


def test_faults_and_exercise_have_the_size_that_is_asked_for(run):
    record = run(
        {"kind": "set-failure", "day": 1, "duration_min": 60, "lost_pct": 55},
        {"kind": "cgm-drift", "day": 1, "duration_min": 30, "factor": 1.2},
        {"kind": "cgm-dropout", "day": 1, "time": "01:00", "duration_min": 20},
        {"kind": "compression-low", "day": 1, "time": "03:00", "until": "04:00", "lost_pct": 40},
        {"kind": "exercise", "day": 2, "time": "17:00", "duration_min": 45, "announced": True},
        {"kind": "illness", "day": 3, "duration_days": 1},
    )
    assert record["true_insulin_u"].iloc[0] == pytest.approx(0.45 * record["basal_u"].iloc[0])
    gain = record["cgm_mgdl"] / record["true_glucose_mgdl"]
    assert gain[[at(1, "00:10"), at(1, "03:30")]].tolist() == pytest.approx([1.2, 0.6], abs=0.01)
    assert record["cgm_mgdl"].isna().sum() == 4
    assert record.loc[at(2, "17:00"), "exercise_min"] == 45
    assert record["true_unreported_exercise"].sum() == 0
    assert record.loc[record["true_sick"], "true_sensitivity"].tolist() == [0.55] * 288


def test_a_shift_moves_meals_and_sleep(run):
    shift = {"kind": "shift", "time": "03:30", "delay_min": 180} | DAY_2
    shifted, plain = (run(*each, base="free-living").loc["2024-01-02"] for each in ([shift], []))

    def first(rows):
        return rows.idxmax()

    later = pd.Timedelta(hours=3)
    assert first(shifted["carbs_g"] > 0) == first(plain["carbs_g"] > 0) + later
    assert first(shifted["true_activity"] != "asleep") == (
        first(plain["true_activity"] != "asleep") + later
    )


@pytest.mark.parametrize("base", ["faults", "routine-breaks"])
def test_events_disturb_no_draw(simulate, base):
    events = [
        MEAL | {"day": 1, "time": "02:00"},
        {"kind": "fast", "day": 1, "time": "06:00", "until": "00:00"},
        {"kind": "rest", "day": 1, "duration_days": 3},
        {"kind": "exercise", "day": 4, "time": "05:00", "duration_min": 60},
        {"kind": "shift", "delay_min": 240} | DAY_2,
        {"kind": "illness", "day": 3, "duration_days": 1},
        OCCLUSION,
    ]
    # Without rescue carbs the body forgets, so only a moved draw can show days later.
    scenario = preset(
        base, rescue={"enabled": False}, workouts={"per_week": 7}, pump={"increment_u": 0}
    )
    plain, scripted = (
        simulate(each, WHO, days=15, controller=BasalOnly).query("time >= '2024-01-07 12:00'")
        for each in (scenario, scenario.updated(events=events))
    )
    assert plain["true_exercise_intensity"].any()
    # A trace of the changed exercise is left, as its effect fades over 10 hours.
    pd.testing.assert_frame_equal(scripted, plain, atol=0.1, rtol=0)


class BasalOnly:
    batched = True

    def reset(self, therapy):
        self.rate = therapy.basal_u_per_h

    def step(self, observation):
        return glucoloop.Dose(basal_u_per_h=self.rate)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([MEAL | {"day": 15}], r"events\[1\]: the meal on day 15 at 12:00 begins after the run"),
        ([OCCLUSION | {"day": 14, "time": "22:00", "name": "x"}], "occlusion 'x'.* ends after"),
        ([MEAL | {"day": 14, "time": "23:45", "bolus_delay_min": 30}], "set days to 15"),
        (
            [MEAL, {"kind": "fast", "day": 3, "duration_days": 1}],
            r"fast on day 3.*contra.*meal|meal.*contra.*fast",
        ),
        ([OCCLUSION, OCCLUSION | {"time": "07:55"}], r"events\[2\]: .*contradicts events\[1\]"),
        ([OCCLUSION, {"kind": "set-failure", "lost_pct": 50} | DAY_2], "contradicts"),
        ([MEAL | {"day": 2, "announced": True}, {"kind": "missed-bolus"} | DAY_2], "contradicts"),
        ([MEAL | {"announced": False, "bolus_delay_min": 30}], "is not announced"),
        ([MEAL | {"day": 1, "time": "00:10", "bolus_delay_min": -15}], "before the run"),
        ([MEAL | {"day": 0}], r"events\[1\].day"),
        ([MEAL | {"time": "12:02"}], "multiple of 5"),
        ([MEAL | {"factor": 2}], r"events\[1\].factor: the kind 'meal' has no such key"),
        ([MEAL | {"kind": "meel"}], "did you mean 'meal'"),
        ([{"kind": "meal", "day": 1, "carbs_g": 5}], r"events\[1\].time"),
        ([{"kind": "sensitivity"} | DAY_2], "factor: the kind 'sensitivity' needs"),
        ([OCCLUSION | {"duration_min": 60}], "exactly one of"),
        ([{"kind": "exercise"} | DAY_2], "limit of 360 minutes"),
        ([{"kind": "cgm-dropout", "day": 1, "until": "01:00"}], "begins with a reading"),
        ([MEAL | {"time": f"{h}:{m}0"} for h in range(13) for m in (0, 3)], "limit of 24"),
    ],
)
def test_an_impossible_event_is_refused_by_name(events, message):
    with pytest.raises(InputError, match=message):
        scenario = {"extends": "nominal", "events": events}
        glucoloop.Trial(days=14, scenario=scenario, arms=[glucoloop.Arm("pid")])


def test_events_that_touch_are_no_contradiction(run):
    assert (
        run(OCCLUSION, OCCLUSION | {"time": "08:00", "until": "09:00"})["true_occlusion"].sum()
        == 84
    )


def test_an_environment_refuses_an_event_after_its_episodes():
    with pytest.raises(InputError, match="begins after the run"):
        gymnasium.make("glucoloop/T1D-v0", scenario=preset("nominal", events=[MEAL]), days=2)


def test_a_protocol_is_stored_whole_and_kept_out_of_the_run_in():
    scenario = preset("routine-breaks", events=[MEAL, OCCLUSION])
    assert Scenario(**scenario.model_dump(mode="json")) == scenario
    assert usual_life(scenario) == usual_life(preset("real-life"))
