import pytest

from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.scenarios import preset
from glucoloop.trials.loop import simulate


@pytest.mark.parametrize("name", CONTROLLERS.built_in)
def test_a_patient_gets_the_same_doses_alone_as_in_a_batch(name):
    def own_rows(patients):
        controller, scenario = CONTROLLERS.load(name), preset("free-living")
        record = simulate(controller, scenario, patients, days=1, seed=2)
        return record.set_index("patient").loc["child#003"].reset_index(drop=True)

    assert own_rows("all").equals(own_rows("child#003"))
