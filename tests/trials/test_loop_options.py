from typing import ClassVar

import numpy as np
import pytest

from glucoloop import Arm, Dose, Forecast, InputError, Trial, run_trial
from glucoloop.trials.plan import plan_trial


class Level:
    horizon_min = 5
    loop_options: ClassVar = {"level_mgdl": 120, "rise_mgdl": 3}

    def __init__(self, level_mgdl=100, rise_mgdl=0):
        self.asked_mgdl = level_mgdl + rise_mgdl

    def fit(self, record):
        self.mgdl = self.asked_mgdl

    def reset(self):
        pass

    def step(self, observation):
        return Forecast(forecast_mgdl=[self.mgdl])


def reporter(observation, therapy):
    mgdl = observation.forecast.forecast_mgdl
    told = {"next_mgdl": mgdl[0], "horizon_steps": len(mgdl)}
    return Dose(basal_u_per_h=therapy.basal_u_per_h, diagnostics=told)


def trial(predictor, controller=reporter, patients="adult#001", **options):
    arm = Arm(controller, predictor=predictor, predictor_options=options, run_in={"days": 7})
    return Trial(arms=[arm], days=1, patients=patients, scenario="montaser-normal")


def test_loop_options_lie_under_the_arms_own_and_are_in_the_caches_key(monkeypatch):
    assert run_trial(trial(Level)).traces()["next_mgdl"][0] == 123
    results = run_trial(trial(Level, rise_mgdl=7))
    assert results.traces()["next_mgdl"][0] == 127
    recorded = results.manifest["trial"]["arms"][0]["predictor_options"]
    assert recorded == {"level_mgdl": 120, "rise_mgdl": 7}
    monkeypatch.setattr(Level, "loop_options", {"level_mgdl": 150})
    assert run_trial(trial(Level)).traces()["next_mgdl"][0] == 150


@pytest.mark.parametrize(
    ("declared", "message"), [(["light"], "should be a dict"), ({"level": 1}, "'level_mgdl'")]
)
def test_wrong_loop_options_are_named(monkeypatch, declared, message):
    monkeypatch.setattr(Level, "loop_options", declared)
    with pytest.raises(InputError, match=message):
        run_trial(trial(Level))


@pytest.mark.parametrize(("options", "steps"), [({}, 72), ({"light": False}, 48)])
def test_default_is_light_in_a_loop_unless_the_arm_says_otherwise(options, steps):
    traces = run_trial(trial("default", **options)).traces()
    assert (traces["horizon_steps"] == steps).all()
    assert np.corrcoef(traces["next_mgdl"][:-1], traces["cgm_mgdl"][1:])[0, 1] > 0.95


@pytest.mark.parametrize(("predictor", "runs"), [("default", 15), ("oracle", 15), (Level, 5)])
def test_a_batched_predictor_gets_large_shards(predictor, runs):
    everyone = trial(predictor, "pid", "all")
    assert len(plan_trial(everyone, renews_cache=False).shards[0][0].shards[0].runs) == runs
