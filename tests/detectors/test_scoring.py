import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from glucoloop.detectors.alarms import Debouncer, alarms_of
from glucoloop.detectors.askari import classes
from glucoloop.detectors.events import Events
from glucoloop.detectors.labels import labelled_histories
from glucoloop.detectors.scores import binary_scores, event_scores, tally_alarms


def diary(rows=288, **entries):
    table = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=rows, freq="5min")})
    table = table.assign(patient="a", cgm_mgdl=100.0, carbs_g=0.0, exercise_min=0.0)
    for name, values in entries.items():
        table[name] = [float(values.get(row, 0)) for row in range(rows)]
    return labelled_histories(table)["a"]


def scores_of(history, kind, alarm_rows):
    events = Events.of(history, kind, np.ones(len(history), bool))
    is_alarm = np.isin(np.arange(len(history)), alarm_rows)
    return event_scores(tally_alarms(history, kind, events, is_alarm))


def test_the_truth_labels_a_simulation_and_rescue_carbs_are_no_meal():
    history = diary(carbs_g={5: 30}, true_carbs_g={7: 50, 90: 15}, true_rescue_g={90: 15})
    assert history["label_meal_g"][history["label_meal_g"] > 0].to_dict() == {7: 50}
    assert not any(name.startswith("true_") for name in history)


def test_an_announced_bout_lasts_for_its_length_rounded_up():
    assert np.flatnonzero(diary(exercise_min={10: 12})["label_exercise"]).tolist() == [10, 11, 12]


def test_meal_alarms_are_scored_as_worked_by_hand():
    history = diary(carbs_g={10: 30, 12: 30, 100: 50, 200: 20}, exercise_min={240: 30})
    # One finds the first meal and one repeats it; one is 95 minutes late; one is in the bout.
    scores = scores_of(history, "meal", [16, 24, 119, 218, 243])
    assert (scores["events"], scores["large_events"]) == (3, 2)
    assert scores["found_pct"] == pytest.approx(200 / 3)
    assert (scores["large_found_pct"], scores["large_median_delay_min"]) == (50, 30)
    assert scores["false_alarms_per_day"] == 3
    assert scores["bouts_taken_for_meals_pct"] == 100


def test_an_alarm_before_a_bout_is_false_and_a_missed_bout_is_not_prompt():
    scores = scores_of(diary(exercise_min={10: 30, 100: 30, 200: 30}), "exercise", [9, 102, 204])
    assert (scores["median_delay_min"], scores["false_alarms_per_day"]) == (15, 1)
    assert scores["found_in_10_min_pct"] == pytest.approx(100 / 3)


def test_a_flickering_probability_raises_one_alarm():
    probability = np.array([0, 0.6, 0.4, 0.7, np.nan, 0.9, 0, 0, 0, 0, 0.5])
    assert np.flatnonzero(alarms_of(probability, 0.5, "meal")).tolist() == [1, 10]


@given(st.lists(st.sampled_from([0.0, 0.0, 0.0, 0.5, np.nan]), min_size=1, max_size=60))
def test_alarms_are_the_same_streamed(values):
    debouncer = Debouncer(np.array([0.5]), "meal")
    streamed = [debouncer.step(np.array([each]))[0] for each in values]
    assert streamed == alarms_of(np.array(values), 0.5, "meal").tolist()


def test_row_scores_agree_with_scikit_learn():
    generator = np.random.default_rng(0)
    is_true = generator.random(500) < 0.2
    score = np.round(0.3 * is_true + 0.7 * generator.random(500), 1)
    said = score >= 0.5
    assert binary_scores(is_true, said, score) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(is_true, said),
            "precision": metrics.precision_score(is_true, said),
            "recall": metrics.recall_score(is_true, said),
            "specificity": metrics.recall_score(~is_true, ~said),
            "f1": metrics.f1_score(is_true, said),
            "auc": metrics.roc_auc_score(is_true, score),
        }
    )


def test_class_scores_agree_with_scikit_learn():
    actual, predicted = np.random.default_rng(0).choice(4, (2, 400), p=[0.7, 0.1, 0.15, 0.05])
    scores = classes.class_scores(classes.confusion_of(actual, predicted))
    weighted = metrics.precision_recall_fscore_support(actual, predicted, average="weighted")[:3]
    assert [scores[f"weighted_{n}"] for n in ("precision", "recall", "f1")] == pytest.approx(
        weighted
    )
    assert scores["macro_f1"] == pytest.approx(metrics.f1_score(actual, predicted, average="macro"))


def test_the_classes_of_equation_11_are_told_one_step_back():
    history = diary(12, carbs_g={1: 20, 8: 20}, exercise_min={3: 10, 7: 15})
    assert classes.one_step_back(history).tolist() == [0, 0, 2, 0, 1, 1, 0, 0, 3, 3, 3, 0]


def test_daily_probabilities_are_shares_of_days():
    history = diary(576, carbs_g={96: 40, 97: 10, 288 + 144: 40}, exercise_min={96: 60, 384: 30})
    shares = classes.daily_probabilities(history).set_index("hour")
    assert shares.loc[[8.0, 8.5, 12.0]].to_numpy().tolist() == [
        [0.5, 1, 0.5],
        [0, 0.5, 0],
        [0.5, 0, 0],
    ]
