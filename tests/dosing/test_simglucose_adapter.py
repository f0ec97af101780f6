import subprocess
import sys
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from simglucose.controller.basal_bolus_ctrller import BBController
from simglucose.controller.pid_ctrller import PIDController
from simglucose.simulation.env import risk_diff

from glucoloop import Arm, InputError, Trial, run_trial

Action = namedtuple("Action", ["basal", "bolus"])


def test_bbcontroller_doses_as_our_basal_bolus(simulate):
    run = {"scenario": "montaser-normal", "patients": ["adult#004", "child#001"], "days": 1}
    theirs, ours = simulate(**run, controller=BBController), simulate(**run)
    pd.testing.assert_frame_equal(theirs, ours, atol=1e-6)
    assert (ours["bolus_u"] > 0).sum() == 6


def test_pidcontroller_is_an_arm_with_options(tmp_path):
    gains = {"P": 4e-4, "I": 1e-7, "D": 0.1, "target": 120}
    arm = Arm(controller="simglucose.controller.pid_ctrller:PIDController", options=gains)
    scenario = {"extends": "nominal", "sensor": "johnson"}
    run_trial(Trial(days=1, patients="adult#001", scenario=scenario, arms=[arm]), tmp_path)
    traces = pd.read_parquet(tmp_path / "traces")
    cgm = traces["cgm_mgdl"].to_numpy()
    integral = 5 * (np.cumsum(cgm - 120) - (cgm - 120))
    u_per_min = 4e-4 * (cgm - 120) + 1e-7 * integral + 0.1 * np.diff(cgm, prepend=0) / 5
    assert u_per_min.min() < 0
    np.testing.assert_allclose(traces["basal_u"], 5 * np.clip(u_per_min, 0, 0.5), atol=1e-9)


def test_a_policy_gets_held_readings_and_never_the_truth(simulate):
    calls = []

    class Listener:
        def policy(self, observation, reward, done, **info):
            calls.append({"cgm": observation.CGM, "reward": reward, **info})
            return Action(np.array([0.02]), 0)

    scenario = {"extends": "montaser-normal", "faults": {"dropouts_per_week": 100}}
    record = simulate(scenario, "adult#001", days=1, controller=Listener)
    told = pd.DataFrame(calls)
    assert record["cgm_mgdl"].isna().any()
    assert list(told["cgm"]) == list(told["bg"]) == list(record["cgm_mgdl"].ffill())
    np.testing.assert_allclose(told["meal"] * told["sample_time"], record["carbs_g"])
    rewards = [risk_diff(list(told["cgm"][: step + 1])) for step in range(288)]
    np.testing.assert_allclose(told["reward"], rewards, atol=1e-9)
    assert told["patient_state"].isna().all()


@pytest.mark.parametrize(
    ("arm", "named"),
    [
        (Arm(controller=BBController), "no prescription for 'adult#s1-000001'"),
        (Arm(controller=PIDController, options={"traget": 1}), "did you mean 'target'"),
    ],
)
def test_a_mistake_is_named(arm, named, tmp_path):
    with pytest.raises(InputError, match=named):
        run_trial(Trial(days=1, patients={"sample": 1}, scenario="nominal", arms=[arm]), tmp_path)


def test_the_adapter_does_not_import_simglucose():
    code = "import sys, glucoloop.trials.arms; sys.exit('simglucose' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
