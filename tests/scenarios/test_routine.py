import numpy as np
import pandas as pd
import pytest

from glucoloop import InputError
from glucoloop.scenarios import preset
from glucoloop.scenarios.routine import Routine
from glucoloop.scenarios.streams import Streams


def weeks(scenario, count, **person):
    person = {"weight_kg": 100, "is_adult": True, **person}
    routine = Routine(scenario, Streams(1, "someone", 0, ""), **person)
    meals, bouts = zip(*(routine.next_week() for _ in range(count)), strict=True)
    return (pd.DataFrame([each for week in kind for each in week]) for kind in (meals, bouts))


def test_meals_vary_as_in_montaser():
    meals, _ = weeks(preset("montaser-normal"), 200)
    lunches = meals.iloc[1::3]
    minute = lunches["step"] % 288 * 5
    assert (minute.mean(), minute.std()) == pytest.approx((14 * 60, 20), abs=1.5)
    assert (lunches["carbs_g"].mean(), lunches["carbs_g"].std()) == pytest.approx((90, 9), abs=0.7)
    error = meals["announced_g"] / meals["carbs_g"] - 1
    assert (error.min(), error.mean(), error.max()) == pytest.approx((-0.3, -0.1, 0.1), abs=0.006)


def test_an_abnormal_week_has_one_missed_bolus_and_three_bouts():
    meals, bouts = weeks(preset("montaser-abnormal"), 50)
    assert ((meals["announced_g"] == 0).to_numpy().reshape(50, 21).sum(axis=1) == 1).all()
    assert list(bouts["step"] // 288 % 7) == [1, 3, 5] * 50
    assert bouts["steps"].mean() == pytest.approx(12, abs=0.3)


def test_training_misses_are_two_weeks_apart():
    meals, _ = weeks(preset("montaser-train"), 100)
    gaps_days = np.diff(meals["step"][meals["announced_g"] == 0]) / 288
    assert 14 <= gaps_days.min() < gaps_days.mean() < 16.5


def test_missing_boluses_leaves_the_meals_as_they_were():
    (announced, _), (missed, _) = (weeks(preset(n), 3) for n in ("montaser-normal", "unannounced"))
    assert announced[["step", "carbs_g"]].equals(missed[["step", "carbs_g"]])
    assert not missed["announced_g"].any()


def test_meals_scale_to_weight_outside_adults():
    (adult, _), (child, _) = (
        weeks(preset("nominal"), 1, weight_kg=35, is_adult=each) for each in (True, False)
    )
    assert (list(adult["carbs_g"][:3]), list(child["carbs_g"][:3])) == ([40, 90, 60], [20, 45, 30])


def test_extending_changes_only_what_is_named():
    scenario = preset("montaser-normal", meal_variation={"time_sd_min": 45})
    assert (scenario.meal_variation.time_sd_min, scenario.meal_variation.size_cv_pct) == (45, 10)
    with pytest.raises(InputError, match=r"meals\[1\].carbs_g"):
        preset("nominal", meals=[{"time": "07:00", "carbs_g": -4}])
