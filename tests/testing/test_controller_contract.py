import numpy as np
import pytest

from glucoloop import Dose
from glucoloop.controllers.registry import CONTROLLERS
from glucoloop.testing import check_controller


@pytest.mark.parametrize("name", CONTROLLERS.built_in)
def test_built_in_controllers_keep_the_contract(name):
    check_controller(name)


class Scaled:
    """The basal rate times `share(self, observation)`."""

    batched = True

    def __init__(self, share):
        self.share, self.steps = share, 0

    def reset(self, therapy):
        self.basal_u_per_h = therapy.basal_u_per_h

    def step(self, observation):
        self.steps += 1
        return Dose(basal_u_per_h=self.basal_u_per_h * self.share(self, observation))


@pytest.mark.parametrize(
    ("share", "message"),
    [
        (lambda own, seen: np.random.default_rng().random(), "seed any randomness"),
        (lambda own, seen: 1 / own.steps, "forget all that it observed"),
        (lambda own, seen: seen.cgm_mgdl.mean() / 200, "other patients"),
        (lambda own, seen: seen.cgm_mgdl / 200, "impossible dose basal_u_per_h = nan"),
        (lambda own, seen: 100 * (seen.cgm_mgdl > 300), "a day's insulin"),
        (lambda own, seen: 1.1, "at 50 mg/dL"),
    ],
)
def test_each_broken_promise_is_named(share, message):
    with pytest.raises(AssertionError, match=message):
        check_controller(Scaled, share=share)
