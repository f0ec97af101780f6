import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glucoloop
from glucoloop import Detection, InputError
from glucoloop.data.record import write_record
from glucoloop.detectors import detect_record
from glucoloop.testing import check_detector

HERE = Path(__file__).parent
RULES = ["rate-of-rise", "clock", "rate-of-fall", "pulse", "steps"]


def scores_of(model, record):
    return glucoloop.evaluate(model, record).scores.set_index("detector")


@pytest.mark.parametrize("name", ["meal", "activity", *RULES])
def test_a_built_in_keeps_the_contract(name):
    check_detector(name)


def test_the_example_keeps_the_contract(capsys):
    example = HERE.parents[1] / "examples/my_detector.py"
    runpy.run_path(example, run_name="__main__")
    assert "keeps the contract" in capsys.readouterr().out


class Forgetless:
    seen = 0

    def fit(self, record): ...

    def reset(self): ...

    def step(self, observation):
        self.seen += 1
        return Detection(meal_probability=min(self.seen / 1000, 1))


class Overconfident(Forgetless):
    def step(self, observation):
        return Detection(meal_probability=2.0)


class Peeking:
    batched = True

    def fit(self, record): ...

    @classmethod
    def stream(cls, models): ...

    def detect(self, record):
        return Detection(exercise_probability=(record["steps"] > 600).to_numpy(float))


@pytest.mark.parametrize(
    ("detector", "complaint"),
    [(Forgetless, "reset"), (Overconfident, "impossible meal"), (Peeking, "comes after")],
)
def test_the_contract_catches(detector, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_detector(detector)


def test_ours_beat_the_rules_on_unseen_days(trained, record):
    meal, activity = scores_of(trained["meal"], record), scores_of(trained["activity"], record)
    assert meal.loc["meal", "days"] == pytest.approx(14)
    assert meal.loc["meal", "auc"] > meal.loc["rate-of-rise", "auc"] + 0.05
    assert meal.loc["meal", "large_found_pct"] > 50
    assert meal.loc["meal", "false_alarms_per_day"] < 1.5
    assert activity.loc["activity", "f1"] > activity["f1"].drop("activity").max()
    assert activity.loc["always neither", ["f1", "auc"]].tolist() == [0, 0.5]


def test_meal_is_blind_to_announcements_and_insulin(trained, record):
    silent = record.assign(carbs_g=0.0, bolus_u=0.0, basal_u=np.nan, event=None)
    pd.testing.assert_frame_equal(*(glucoloop.detect(trained["meal"], e) for e in (record, silent)))


def test_no_label_reaches_a_detector_at_work(history):
    class Spy(Peeking):
        def detect(self, record):
            assert not any(name.startswith(("label_", "true_")) for name in record)
            return super().detect(record)

    assert detect_record(Spy(), history)["exercise_alarm"].any()


@pytest.mark.parametrize("lost", [["steps"], ["heart_rate_bpm"], ["steps", "heart_rate_bpm"]])
def test_a_wearable_that_drops_out_degrades_the_detectors(trained, record, lost):
    record = record.copy()
    record.loc[len(record) // 2 :, lost] = np.nan
    for name, model in trained.items():
        scores = scores_of(model, record).loc[name]
        assert scores["answered_pct"] == 100
        assert scores["auc"] > 0.65


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("meal", {"carbs_g": np.nan}, "no meals are labelled.*carbs_g"),
        ("meal", {"carbs_g": 5.0}, "every row is labelled"),
        ("activity", {"exercise_min": 0.0}, "no bouts of exercise.*exercise_min"),
        ("activity", {"exercise_min": 5.0}, "every row is labelled"),
        ("activity", {"heart_rate_bpm": np.nan, "steps": np.nan}, "no heart_rate_bpm and no steps"),
        ("steps", {"steps": np.nan}, "has no steps"),
    ],
)
def test_what_a_record_lacks_is_named(record, name, changes, message):
    with pytest.raises(InputError, match=message):
        glucoloop.train(name, record.filter(regex="^(?!true_)").assign(**changes))


def test_what_is_lacking_later_is_named_too(trained, record):
    with pytest.raises(InputError, match="no heart_rate_bpm and no steps"):
        glucoloop.detect(trained["activity"], record.assign(heart_rate_bpm=np.nan, steps=np.nan))
    with pytest.raises(InputError, match="no meal is labelled"):
        glucoloop.evaluate(trained["meal"], record[["patient", "time", "cgm_mgdl"]])
    with pytest.raises(InputError, match="trained on all"):
        glucoloop.evaluate(trained["meal"], record.iloc[:2000])
    with pytest.raises(InputError, match="a predictor is needed"):
        glucoloop.forecast(trained["meal"], record)


def test_train_detect_and_evaluate_from_the_command_line(record, tmp_path, cli):
    data, model, out = tmp_path / "data.parquet", tmp_path / "model", tmp_path / "found.csv"
    write_record(record, data)
    assert cli("train", "meal", data, "--out", model, "--hold-back", 0.5)[0] == 0
    assert cli("detect", model, data, "--out", out)[0] == 0
    found = pd.read_csv(out)
    assert len(found) == len(record)
    assert found["meal_g"].notna().equals(found["meal_alarm"])
    assert 42 < found["meal_alarm"].sum() < 5 * 42
    assert found["exercise_probability"].isna().all()
    assert cli("detect", model, data, "--out", out)[0] == 2
    status, text, notes = cli("evaluate", model, data)
    assert (status, "rate-of-rise" in text, "Left out 6,048 rows" in notes) == (0, True, True)
    assert json.loads(cli("evaluate", model, data, "--json")[1])["scores"][0]["days"] == 21
    assert "activity" in cli("list")[1]


def test_a_stored_model_opens_and_finds_a_steep_rise():
    cgm_mgdl = np.interp(np.arange(200), [150, 162], [110, 220])
    time = pd.date_range("2030-01-01", periods=200, freq="5min")
    day = pd.DataFrame({"patient": "adult#002", "time": time, "cgm_mgdl": cgm_mgdl})
    (row,) = np.flatnonzero(glucoloop.detect(HERE / "stored_model", day)["meal_alarm"])
    assert 150 < row <= 158
