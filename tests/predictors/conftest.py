import pytest

import glucoloop
from glucoloop.controllers import BasalBolus
from glucoloop.scenarios.presets import preset
from glucoloop.trials import loop


@pytest.fixture(scope="package")
def simulate():
    def record(scenario, days, patients=("adult#001", "adult#006")):
        table = loop.simulate(
            BasalBolus, preset(scenario), patients, days=days, seed=7, correct_at_meals=False
        )
        return table.assign(event=table["true_event"])

    return record


@pytest.fixture(scope="package")
def training(simulate):
    return simulate("montaser-train", 30)


@pytest.fixture(scope="package")
def normal(simulate):
    return simulate("montaser-normal", 10)


@pytest.fixture(scope="package")
def seasonal(training):
    return glucoloop.train("seasonal", training, workers=1)
