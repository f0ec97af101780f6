"""A seed gives the same days under every controller, and a model has to know them again."""

import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop.controllers import PID
from glucoloop.data.record import write_record
from glucoloop.learning.keras_runtime import has_keras
from glucoloop.predictors.tables import walk_forward

WHO, DAY = ["adult#001"], 288


def nominal(**changes):
    return {"extends": "nominal", **changes}


def seen_days(model, record, **options):
    return sum(is_seen.sum() for *_, is_seen in model.paired_for_scoring(record, **options)) / DAY


@pytest.mark.parametrize(
    ("scenario", "days"),
    [
        ("montaser-normal", 1),
        ("free-living-unannounced", 3),
        ("faults", 3),
        (nominal(sensor="johnson"), 1),
        (nominal(sensor="dexcom-g6"), 3),
        (nominal(meal_variation={"size_cv_pct": 2}), 2),
        (nominal(meal_variation={"count_error_max_pct": 1}), 2),
        (nominal(meal_variation={"time_sd_min": 10}), 10),
    ],
)
def test_a_seed_is_known_under_another_controller_and_no_other_is(simulate, scenario, days):
    model = glucoloop.train("last-value", simulate(scenario, WHO, days))
    assert seen_days(model, simulate(scenario, WHO, days + 2, controller=PID)) == days
    for seed in range(2, 6):
        assert seen_days(model, simulate(scenario, WHO, days + 2, seed)) == 0


@pytest.mark.parametrize("days", [1, 7, 10])
def test_meals_that_follow_a_plan_make_no_day_seen(simulate, days):
    meals = [
        {"time": "08:00", "carbs_g": 40},
        {"time": "13:00", "carbs_g": 70},
        {"time": "19:00", "carbs_g": 55, "days": ["tue"]},
    ]
    scenario = nominal(meals=meals, variability={"meal_absorption": True})
    first, other = (simulate(scenario, ["child#001"], days, seed) for seed in (1, 2))
    model = glucoloop.train("last-value", first)
    assert (seen_days(model, first), seen_days(model, other)) == (days, 0)


def test_they_are_known_however_they_arrive(simulate, tmp_path, caplog):
    glucoloop.train("last-value", simulate("free-living", WHO, 3)).save(tmp_path / "model")
    model = glucoloop.load_model(tmp_path / "model")
    arms = [glucoloop.Arm(controller="pid")]
    trial = glucoloop.Trial(
        seed=1, days=4, patients=WHO, scenario="free-living", replicates=2, arms=arms
    )
    results = glucoloop.run_trial(trial, tmp_path / "results", workers=1)
    again = results.traces(replicate=0)
    observed = again[[name for name in again if not name.startswith("true_")]]
    write_record(again, tmp_path / "again.csv")
    other_sensor = {"extends": "free-living-unannounced", "sensor": "ideal"}
    for data in (
        again,
        tmp_path / "again.csv",
        observed.round({"cgm_mgdl": 0, "carbs_g": 0}),
        observed.assign(cgm_mgdl=observed["cgm_mgdl"].where(np.arange(len(again)) % 3 == 0)),
        glucoloop.clean(again, parts=["smoothing"]),
        simulate(other_sensor, WHO, 4),
    ):
        assert glucoloop.evaluate(model, data, horizons_min=[30]).rows_left_out == 3 * DAY
    assert "under every controller" in caplog.text
    assert seen_days(model, again.iloc[2 * DAY :]) == 1
    assert seen_days(model, again.assign(patient="x"), model_of=WHO[0]) == 3
    assert seen_days(model, results.traces(replicate=1)) == 0
    assert walk_forward(model, again)["time"].min() == pd.Timestamp("2024-01-04")
    with pytest.raises(glucoloop.InputError, match="another seed"):
        glucoloop.evaluate(model, again.iloc[: 2 * DAY])


def test_a_detector_is_scored_on_the_new_days_alone(simulate):
    scenario = {"extends": "unannounced", "sensor": "ideal"}
    model = glucoloop.train("clock", simulate(scenario, WHO, 6), hold_back=0.5)
    scores = glucoloop.evaluate(model, simulate(scenario, WHO, 5, controller=PID))
    assert (scores.rows_left_out, scores.scores["days"][0]) == (3 * DAY, 2)


def test_days_cut_out_of_the_training_data_are_new(simulate):
    record = simulate("montaser-normal", WHO, 5)
    model = glucoloop.train("last-value", record[record["time"].dt.day != 3])
    assert seen_days(model, record) == 4


@pytest.mark.skipif(not has_keras(), reason="needs the neural extra")
def test_a_network_knows_everyone_that_it_was_pretrained_on(simulate, tmp_path):
    people = ["adult#001", "adult#002", "adult#003"]
    options = {"epochs": 0, "units": 2}
    pooled = glucoloop.pretrain("tcn", simulate("free-living", people[:2], 3), options=options)
    pooled.save(tmp_path / "pooled")
    own = simulate("free-living", people, 3, seed=2)
    options["pretrained"] = str(tmp_path / "pooled")
    glucoloop.train("tcn", own, options=options, workers=1).save(tmp_path / "tuned")
    again = simulate("free-living", people, 4, controller=PID)
    for model, model_of in ((pooled, "pooled"), (glucoloop.load_model(tmp_path / "tuned"), None)):
        seen = [rows.sum() for *_, rows in model.paired_for_scoring(again, model_of)]
        assert seen == [3 * DAY, 3 * DAY, 0]
