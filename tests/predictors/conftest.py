import pytest

import glucoloop
from glucoloop.controllers import BasalBolus
from glucoloop.controllers.supervised import Supervised
from glucoloop.scenarios.presets import preset
from glucoloop.sim.patients import select_patients
from glucoloop.trials.loop import close_loop, prescription


@pytest.fixture(scope="package")
def simulate():
    def record(scenario, days, patients=("adult#001", "adult#006")):
        runs = [(patient, 0) for patient in select_patients(patients)]
        therapy = Supervised(BasalBolus, prescription(runs), options={"correct_at_meals": False})
        table = close_loop(therapy, preset(scenario), runs, days=days, seed=7)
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
