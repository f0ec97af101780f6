"""What a user's controller is told of its arm's models, and the forms that it may take."""

import functools
import inspect
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

from glucoloop import Arm, Detection, Dose, Forecast, InputError, PluginError, Trial, run_trial
from glucoloop.controllers import PID
from glucoloop.scenarios import preset
from glucoloop.testing import check_controller

WEEK = {"days": 7}
TWO = ["adult#001", "adult#007"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr("glucoloop.trials.run.write_report", lambda folder: None)

    def run(*arms, **changes):
        settings = {"days": 1, "patients": TWO, "scenario": "montaser-normal"} | changes
        return run_trial(Trial(arms=list(arms), **settings), tmp_path, workers=1, overwrite=True)

    return run


def usual(observation, therapy, extra_u=0.0):
    """Usual therapy, with more at 03:00. It reports what it is told, for one patient or a batch."""
    told = {}
    if forecast := observation.forecast:
        told |= {f"in_{5 * (1 + n)}": forecast.forecast_mgdl[..., n] for n in (0, 11, 35, 47)}
        told |= {"normality": forecast.normality, "unit": forecast.unit_effect_mgdl[..., 35]}
    if detection := observation.detection:
        told |= {"chance": detection.meal_probability, "alarm": detection.meal_alarm}
    bolus_u = observation.carbs_g / therapy.carb_ratio_g_per_u
    return Dose(
        basal_u_per_h=therapy.basal_u_per_h,
        bolus_u=bolus_u + extra_u * (observation.minute_of_day == 180),
        diagnostics={name: each * 1.0 for name, each in told.items()},
    )


class Batched:
    batched = True

    def reset(self, therapy):
        self.therapy = therapy

    def step(self, observation):
        return usual(observation, self.therapy)


def test_one_patient_and_batched_controllers_are_told_the_same(run):
    keys = {"predictor": "arx", "detectors": ["rate-of-rise"], "run_in": WEEK, "detector_days": 7}
    results = run(Arm(usual, **keys), Arm(Batched, **keys), Arm(usual, name="none"))
    single, batched, none = (results.traces(arm=each) for each in ("usual", "Batched", "none"))
    pd.testing.assert_frame_equal(single.drop(columns="arm"), batched.drop(columns="arm"))
    assert single[["in_60", "normality", "chance"]].notna().mean().min() > 0.6
    assert single["alarm"].equals(single["meal_alarm"])
    assert single["alarm"].any()
    assert none[["in_60", "chance"]].isna().all(axis=None)


def test_the_forecast_counts_the_controllers_own_insulin_once(run):
    """The simulator says what two extra units do. `last-value` knows nothing of insulin."""
    keys = {"predictor": "last-value", "run_in": {"days": 30, "scenario": "montaser-normal"}}
    arms = Arm(usual, **keys), Arm(usual, name="more", options={"extra_u": 2}, **keys)
    fast = preset("nominal", meals=[], rescue={"enabled": False})
    results = run(*arms, scenario=fast, patients="adult#001")
    plain, more = (results.traces(arm=each.label) for each in arms)
    true_mgdl = more["true_glucose_mgdl"] - plain["true_glucose_mgdl"]
    told_mgdl = more["in_180"] - plain["in_180"]
    assert true_mgdl[72] < -10
    assert 2 * plain["unit"][36] == pytest.approx(true_mgdl[72], rel=0.3)
    assert told_mgdl[36] == 0
    for row in (37, 48, 60):
        assert told_mgdl[row] == pytest.approx(true_mgdl[row + 36], rel=0.3)


def test_the_oracle_knows_the_future_under_usual_therapy_across_weeks(run):
    keys = {"predictor": "oracle", "run_in": WEEK}
    arms = (
        Arm(usual, **keys),
        Arm(usual, name="none"),
        Arm(usual, name="more", options={"extra_u": 1}, **keys),
    )
    results = run(*arms, scenario="faults", days=15)
    assert list(results.summary["oracle"]) == [True, True, False, False, True, True]
    assert results.manifest["oracle_arms"] == ["usual", "more"]
    told, none, more = (results.traces(arm=each.label, patient=TWO[1]) for each in arms)
    assert told["true_glucose_mgdl"].equals(none["true_glucose_mgdl"])
    assert told["normality"].notna().mean() > 0.8
    for steps in (1, 12, 48):
        future_mgdl = told["true_glucose_mgdl"][steps:]
        np.testing.assert_array_equal(told[f"in_{5 * steps}"][:-steps], future_mgdl)
    assert more["in_180"][36] == told["in_180"][36] > more["true_glucose_mgdl"][72]
    assert more["in_180"][37] == more["true_glucose_mgdl"][73]


def test_the_oracle_errs_as_much_as_it_is_told_to_and_is_marked(tmp_path, cli):
    (tmp_path / "told.py").write_text(f"from glucoloop import Dose\n{inspect.getsource(usual)}")
    (tmp_path / "trial.toml").write_text(
        'days = 7\nscenario = "montaser-normal"\npatients = ["adult#001", "adult#007"]\n'
        'replicates = 2\n[[arms]]\nname = "seer"\ncontroller = "told:usual"\npredictor = "oracle"\n'
        "predictor_options = {error_mgdl = 20}\nrun_in = {days = 7}"
    )
    _, printed, warned = cli("run", tmp_path / "trial.toml", "--out", tmp_path / "out")
    assert "seer [oracle]" in printed
    assert "true future to: seer" in warned
    assert "seer [oracle]" in (tmp_path / "out/report.html").read_text("utf-8")
    traces = pd.read_parquet(tmp_path / "out/traces")
    truth = traces.groupby(["patient", "replicate"])["true_glucose_mgdl"]
    for steps, rmse_mgdl in ((1, 20 / 12**0.5), (12, 20), (48, 20)):
        errors_mgdl = traces[f"in_{5 * steps}"] - truth.shift(-steps)
        assert (errors_mgdl**2).mean() ** 0.5 == pytest.approx(rmse_mgdl, rel=0.1)


class Learner:
    calls: ClassVar[list] = []

    def learn(self, record, therapy):
        self.calls.append((record, therapy))
        self.rate = record["basal_u"].quantile(0.25) * 12

    def reset(self, therapy):
        self.rate += 0

    def step(self, observation):
        return Dose(basal_u_per_h=self.rate)


class BatchedLearner(Learner):
    batched = True


def test_learn_gets_the_usual_life_without_the_truth_before_reset(run):
    Learner.calls.clear()
    arms = Arm(Learner, run_in=WEEK), Arm(BatchedLearner, run_in=WEEK)
    results = run(*arms, scenario=preset("faults", missed_boluses={"probability": 1}), replicates=2)
    *singles, (batch, therapies) = Learner.calls
    assert [therapy.patient for _, therapy in singles] == [TWO[0]] * 2 + [TWO[1]] * 2
    record, therapy = singles[0]
    assert not [name for name in record if name.startswith("true_")]
    assert (len(record), len(batch), len(therapies.patient)) == (7 * 288, 2 * 7 * 288, 4)
    assert record["cgm_mgdl"].notna().all()
    assert (record["carbs_g"] > 0).sum() >= 15
    assert therapy.response.insulin_mgdl_per_u > 0
    stored = results.manifest["trial"]["arms"][0]["run_in"]["scenario"]
    assert (stored["sensor"], stored["missed_boluses"]["probability"]) == ("dexcom-g6", 0)


def test_the_run_in_is_on_other_days_even_under_the_trials_seed(run):
    Learner.calls.clear()
    traces = run(Arm(Learner, run_in={"days": 7, "seed": 1}), patients=TWO[0]).traces()
    eaten = [set(each["carbs_g"]) for each in (traces, Learner.calls[0][0])]
    assert eaten[0] & eaten[1] == {0}


def test_an_arm_takes_a_name_a_class_an_instance_or_a_function(run):
    instance = Learner()
    instance.rate, instance.learn = 0.5, None
    results = run(
        Arm("pid", options={"target_mgdl": 100}),
        Arm(PID(target_mgdl=100), name="built-in instance"),
        Arm(instance),
        Arm(lambda observation: Dose(basal_u_per_h=0.5)),
        Arm(functools.partial(usual, extra_u=1)),
        Arm(usual, options={"extra_u": 1}),
    )
    first, second, *_ = arms = results.manifest["trial"]["arms"]
    assert second == first | {"name": "built-in instance"}
    assert arms[2]["controller"].startswith("an instance of")
    means_mgdl = results.summary["mean_mgdl"].to_numpy().reshape(3, 2, -1)
    np.testing.assert_array_equal(means_mgdl[:, 0], means_mgdl[:, 1])
    assert len(set(means_mgdl[:, 0, 0])) == 3


class Counting:
    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return Dose(basal_u_per_h=self.calls / 288)


def test_each_patient_gets_their_own_copy_of_a_callable_object(run):
    summary = run(Arm(Counting()), scenario="nominal").summary
    assert list(summary["basal_u_per_day"]) == pytest.approx([289 / 24] * 2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"controller": 3}, "an instance or a function"),
        ({"controller": PID(), "options": {"gain": 1}}, "takes no options"),
        ({"controller": usual, "options": {"extra": 1}}, "did you mean 'extra_u'"),
        ({"controller": lambda: None}, "too many positional"),
        ({"controller": usual, "predictor": "orakle"}, "did you mean 'oracle'"),
    ],
)
def test_a_wrong_arm_is_named(run, keys, message):
    with pytest.raises(InputError, match=message):
        run(Arm(**keys))


class Faulty:
    """Answers well, except for the second patient at 02:00."""

    def __init__(self, answer):
        self.answer = answer

    def fit(self, record):
        self.is_faulty = record["patient"].iloc[0] == TWO[1]

    def reset(self):
        pass

    def step(self, observation):
        is_due = self.is_faulty and observation.minute_of_day == 120
        return NONSENSE[self.answer]() if is_due else self.sense()

    def sense(self):
        return Detection(meal_probability=0.0)


class FaultyPredictor(Faulty):
    horizon_min = 10

    def sense(self):
        return Forecast(forecast_mgdl=[120, 120], normality=1.0)


NONSENSE = {
    "ZeroDivisionError": lambda: 1 / 0,
    "returned a NoneType": lambda: None,
    "of shape": lambda: Forecast(forecast_mgdl=[120]),
    "could not convert": lambda: Forecast(forecast_mgdl=["high", "low"]),
    "forecast_mgdl inf": lambda: Forecast(forecast_mgdl=[120, np.inf]),
    "forecast -5 mg/dL": lambda: Forecast(forecast_mgdl=[-5, -5]),
    "normality 7": lambda: Forecast(forecast_mgdl=[120, 120], normality=7),
    "lower_mgdl above": lambda: Forecast(
        forecast_mgdl=[9, 9], lower_mgdl=[9, 9], upper_mgdl=[9, 1]
    ),
    "meal_probability 50": lambda: Detection(meal_probability=50),
    "KeyError": lambda: {}["x"],
}


@pytest.mark.parametrize("answer", NONSENSE)
def test_a_faulty_model_is_named_with_the_patient_and_the_time(run, answer):
    keys = {"predictor": FaultyPredictor, "predictor_options": {"answer": answer}}
    if answer in ("meal_probability 50", "KeyError"):
        options = {f"{__name__}:Faulty": {"answer": answer}}
        keys = {"detectors": [Faulty], "detector_options": options, "detector_days": 7}
    with pytest.raises(PluginError, match=rf"^Faulty.*{answer}.* adult#007 at 2024-01-01 02:00$"):
        run(Arm("basal-bolus", run_in=WEEK, **keys))


class FollowsForecast(Batched):
    def step(self, observation):
        is_high = (observation.forecast.forecast_mgdl[:, 5] > 150) & (observation.cgm_mgdl > 70)
        return Dose(basal_u_per_h=self.therapy.basal_u_per_h * (1 + is_high))


class PassesOnNan(Batched):
    def step(self, observation):
        return Dose(basal_u_per_h=observation.forecast.normality * 0)


class ForgetsItsLesson(Learner):
    def step(self, observation):
        self.rate *= 0.999
        return super().step(observation)


class LearnsByChance(Learner):
    def learn(self, record, therapy):
        self.rate = np.random.default_rng().random() / 10


class RemembersTheLastRun(Batched):
    """Doses by the highest reading that the run before had, once there has been an unusual one."""

    def reset(self, therapy):
        highest = getattr(self, "highest", [])
        self.usual = getattr(self, "usual", None) or max(highest, default=None)
        self.rate, self.highest = 0.1 * (bool(highest) and max(highest) > self.usual), []

    def step(self, observation):
        self.highest.append(observation.cgm_mgdl.max())
        return Dose(basal_u_per_h=self.rate)


def test_controllers_that_learn_or_use_models_can_keep_the_contract():
    check_controller(Learner)
    check_controller(FollowsForecast, predictor="arx")
    check_controller(Arm(usual, predictor="last-value", detectors=["rate-of-rise"]))


@pytest.mark.parametrize(
    ("arm", "promise"),
    [
        (Arm(FollowsForecast), "'NoneType' object has no attribute 'forecast_mgdl'"),
        (Arm(FollowsForecast, predictor="oracle"), "what comes after it"),
        (Arm(PassesOnNan, predictor="arx"), "impossible dose"),
        (Arm(ForgetsItsLesson), "keep what it learned"),
        (Arm(LearnsByChance), "same run-in"),
        (Arm(BatchedLearner), "other patients"),
        (Arm(RemembersTheLastRun), "what came after it"),
    ],
)
def test_the_contract_covers_learning_and_the_models(arm, promise):
    with pytest.raises(AssertionError, match=promise):
        check_controller(arm)
