import runpy
from pathlib import Path

import numpy as np
import pytest

from glucoloop import Forecast
from glucoloop.predictors.baselines import LastValue
from glucoloop.predictors.training import PREDICTORS
from glucoloop.studies.bhimireddy.experiment import NETWORKS
from glucoloop.testing import check_predictor


@pytest.mark.parametrize("name", [n for n in PREDICTORS.built_in if n not in NETWORKS])
def test_built_in_predictors_keep_the_contract(name):
    check_predictor(name)


def test_seasonal_keeps_it_with_inputs():
    check_predictor("seasonal", inputs=["carbs_g", "bolus_u", "basal_u"])


def test_the_example_keeps_it(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/my_predictor.py"), run_name="__main__")
    assert "keeps the contract" in capsys.readouterr().out


class Smoother:
    horizon_min = 5

    def fit(self, record):
        self.level = record["cgm_mgdl"].mean()

    def reset(self):
        self.mean = self.level

    def step(self, observation):
        self.mean += 0.1 * np.nan_to_num(observation.cgm_mgdl - self.mean)
        return Forecast(forecast_mgdl=[self.mean])


class WithNamesOfItsOwn(Smoother):
    def fit(self, record):
        super().fit(record)
        self.state = "fitted"

    def forecast(self):
        return [self.mean]


def test_a_plain_class_may_use_the_names_of_optional_methods():
    check_predictor(WithNamesOfItsOwn)


class Unforgetting(Smoother):
    def reset(self):
        self.mean = getattr(self, "mean", self.level)


class PoisonedByGaps(Smoother):
    def step(self, observation):
        self.mean += 0.1 * (observation.cgm_mgdl - self.mean)
        return Forecast(forecast_mgdl=[self.mean])


class TooShort(Smoother):
    horizon_min = 30


class BadlySaved(Smoother):
    def state(self):
        return {"level": round(self.level)}


class Peeking(LastValue):
    def forecast(self, record):
        return super().forecast(record.assign(cgm_mgdl=record["cgm_mgdl"] + record["bolus_u"]))


class Crowded(LastValue):
    def predict(self, windows):
        rows = len(windows["cgm_mgdl"])
        return Forecast(forecast_mgdl=super().predict(windows).forecast_mgdl + (rows == 2))


@pytest.mark.parametrize(
    ("predictor", "promise"),
    [
        (Unforgetting, "reset has to forget"),
        (PoisonedByGaps, "after a CGM gap"),
        (TooShort, "horizon_min"),
        (BadlySaved, "once saved"),
        (Peeking, "what comes after it"),
        (Crowded, "other patients"),
    ],
)
def test_a_broken_promise_is_named(predictor, promise):
    with pytest.raises(AssertionError, match=promise):
        check_predictor(predictor)
